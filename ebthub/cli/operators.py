"""Who may use the console and the API."""

from pathlib import Path

import click

from ebthub.basics.stamps import DAY
from ebthub.console import second_factors
from ebthub.core.hub import Hub
from ebthub.core.parties import operators, passwords
from ebthub.core.parties.operators import Rank, Ticket
from ebthub.plugin import console_address
from ebthub.plugin.command_line import FILE, actor, json_option, password, print_rows, with_hub

_name = click.argument("name")
_password_file = click.option("--password-file", type=FILE)


@click.group()
def operator() -> None:
    """Who may use the console and the API."""


@operator.command()
@_name
@click.option("--role", type=click.Choice(list(map(str, Rank))), default="viewer", show_default=True)
@click.option("--party", "party_id", metavar="ID", help="The one party that a participant may see.")
@_password_file
@with_hub
def add(hub: Hub, name: str, role: str, party_id: str | None, password_file: Path | None) -> None:
    """Add an operator. A viewer can look; an administrator can also act, and read documents."""
    hashed = passwords.hashed(password(password_file, "Password"))
    with hub.change(actor()) as tx:
        operators.add(tx, name, Rank(role), hashed, party_id)
    click.echo(f"Added {role} {name}.")


@operator.command("password")
@_name
@_password_file
@with_hub
def change_password(hub: Hub, name: str, password_file: Path | None) -> None:
    """Change an operator's password, and end their sessions."""
    hashed = passwords.hashed(password(password_file, "New password"))
    with hub.change(actor()) as tx:
        operators.set_password(tx, name, hashed)
    click.echo(f"Changed the password of {name}.")


@operator.command()
@_name
@with_hub
def remove(hub: Hub, name: str) -> None:
    """Remove an operator, with their sessions and tokens."""
    with hub.change(actor()) as tx:
        operators.remove(tx, name)
    click.echo(f"Removed {name}.")


@operator.command("list")
@json_option
@with_hub
def list_all(hub: Hub, as_json: bool) -> None:
    """List the operators."""
    with hub.read() as tx:
        print_rows(
            operators.listing(tx),
            ("name", "role", "tokens", "party", "second_factor", "last_login", "failed_logins"),
            as_json,
            "There is no operator yet.",
        )


@operator.command()
@_name
@click.option("--days", type=click.IntRange(1), help="How long it lasts; by default, until it is revoked.")
@with_hub
def token(hub: Hub, name: str, days: int | None) -> None:
    """Print a new API token with this operator's role. It is shown only now."""
    with hub.change(actor()) as tx:
        secret = operators.issue(tx, name, Ticket.TOKEN, days and days * DAY)
    click.echo(secret)


@operator.command()
@_name
@with_hub
def link(hub: Hub, name: str) -> None:
    """Print a link that logs this operator in, once, within 15 minutes."""
    with hub.change(actor()) as tx:
        printed = console_address.one_time_link(tx, name)
    click.echo(printed)


@operator.command()
@_name
@with_hub
def revoke(hub: Hub, name: str) -> None:
    """End all of an operator's tokens, links and sessions."""
    with hub.change(actor()) as tx:
        operators.revoke_all(tx, name)
    click.echo("Revoked.")


@operator.command("reset-second-factor")
@_name
@with_hub
def reset_second_factor(hub: Hub, name: str) -> None:
    """For an operator who has lost both telephone and recovery codes."""
    with hub.change(actor()) as tx:
        second_factors.reset(tx, operators.get(tx, name).id)
    click.echo(f"{name} can log in with a password alone, and set up a new one.")
