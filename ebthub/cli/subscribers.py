"""The subscribers' commands."""

from pathlib import Path
from typing import Any

import click

from ebthub.basics.output import is_stream, written
from ebthub.core.hub import Hub
from ebthub.core.parties import invitations
from ebthub.core.parties.parties import Role
from ebthub.plugin import market
from ebthub.plugin.command_line import Decorator, actor, json_option, options, print_rows, with_hub
from ebthub.plugin.party_commands import add_command, party_commands


def _of_markets(_required: bool) -> Decorator:
    return options(*(option for each in market.every() for option in each.subscriber_options()))


subscriber = party_commands(Role.SUBSCRIBER, "The market participants that connect to this hub.", _of_markets)
subscriber.add_command(add_command(Role.SUBSCRIBER, _of_markets))


@subscriber.command()
@click.argument("party_id", metavar="ID")
@click.option("--name", required=True)
@click.option("--email", required=True, help="Where it is told of faults.")
@click.option(
    "--output", "-o", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The file to send."
)
@click.option(
    "--days", type=click.IntRange(1, 90), default=invitations.DAYS, show_default=True, help="How long it lasts."
)
@click.option("--test", "is_test", is_flag=True, help="Its documents may reach only test participants.")
@click.option("--url", help="The hub's address as the spoke reaches it, if not listen.url.")
@with_hub
def invite(hub: Hub, party_id: str, name: str, email: str, output: Path, **terms: Any) -> None:
    """Write an invitation, with which a spoke joins by itself, once."""
    with written(output) as file:
        file.write(invitations.issue(hub, actor(), party_id, name, email, **terms).encode())
    click.echo(f"Wrote {output}. Send it privately: whoever has it can join as {party_id}.", err=is_stream(output))


@subscriber.command("invitations")
@json_option
@with_hub
def list_invitations(hub: Hub, as_json: bool) -> None:
    """List the invitations."""
    with hub.read() as tx:
        print_rows(
            invitations.listing(tx), ("id", "name", "state", "expires", "fingerprint"), as_json, "There is none."
        )


@subscriber.command()
@click.argument("party_id", metavar="ID")
@with_hub
def withdraw(hub: Hub, party_id: str) -> None:
    """Withdraw an invitation that has not been used."""
    with hub.change(actor()) as tx:
        invitations.withdraw(tx, party_id)
    click.echo(f"Withdrew the invitation for {party_id}.")
