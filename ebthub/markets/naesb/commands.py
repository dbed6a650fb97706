"""NAESB partners, and what is agreed with them."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click

from ebthub.basics.errors import HubError
from ebthub.core.hub import Hub
from ebthub.core.node import run_once
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.naesb import terms
from ebthub.markets.naesb import worksheet as sheet
from ebthub.markets.naesb.files import dictionaries
from ebthub.markets.naesb.transport import sending
from ebthub.plugin.checks import Check, confirm_with
from ebthub.plugin.command_line import FILE, Command, actor, options, with_hub
from ebthub.plugin.party_commands import add_command, link_options, party_commands

_AGREEMENT = click.Choice(["optional", "required", "off"])


x12_id_options = options(
    click.option("--isa-id", help="Its id in X12's ISA; by default any that starts with its nine-digit DUNS."),
    click.option("--gs-id", help="Its id in X12's GS; by default any."),
)


SUBSCRIBER_OPTIONS = (click.option("--duns", help="Its DUNS number, for NAESB."), x12_id_options)


def _partner_options(required: bool) -> Callable[[Command], Command]:
    return options(
        link_options(required),
        x12_id_options,
        click.option("--version", type=click.Choice(terms.VERSIONS), help="By default any is taken, and 1.6 sent."),
        click.option("--usage", type=click.Choice(["test", "production", "either"]), help="What ISA15 must say."),
        click.option("--format", "formats", type=click.Choice(terms.FORMATS), multiple=True, help="By default all."),
        click.option("--signed-receipts", type=_AGREEMENT),
        click.option("--refnum", type=_AGREEMENT),
        click.option("--transaction-set", type=_AGREEMENT),
        click.option(
            "--transaction-set-value", "transaction_sets", multiple=True, help="An agreed value; the first is sent."
        ),
        click.option("--strict/--no-strict", default=None, help="A mismatch over signed receipts is an error."),
        click.option("--signed-notifications/--no-signed-notifications", default=None),
        click.option("--sign-headers/--no-sign-headers", default=None, help="Sign a report's header too (RFC 3156)."),
        click.option("--content-type-line/--no-content-type-line", default=None, help="Put one first in each file."),
    )


@click.group()
def naesb() -> None:
    """NAESB Internet Electronic Transport."""


partner = party_commands(
    Role.PARTNER, "Trading partners. A partner's ID is its DUNS number.", _partner_options, ("url",)
)
partner.add_command(add_command(Role.PARTNER, _partner_options))
naesb.add_command(partner)


@naesb.command()
@click.argument("partner_id", metavar="DUNS")
@click.option("--subscriber", metavar="ID", help="By default, each that has a DUNS number.")
@with_hub
def worksheet(hub: Hub, partner_id: str, subscriber: str | None) -> None:
    """Print the Technical Exchange Worksheet for a partner."""
    with hub.read() as tx:
        ours = [each for each in parties.every(tx, Role.SUBSCRIBER) if each.duns and subscriber in (None, each.id)]
        if not ours:
            raise HubError("no such subscriber has a DUNS number")
        click.echo(
            "\n\n".join(sheet.write(tx, each, parties.get(tx, partner_id, Role.PARTNER)) for each in ours), nl=False
        )


@naesb.command()
@click.argument("file", type=FILE)
@with_hub
def dictionary(hub: Hub, file: Path) -> None:
    """Install the data dictionary that flat files are checked against."""
    found = dictionaries.read(file)
    with hub.change(actor()) as tx:
        dictionaries.install(tx, found)
    click.echo(f"Installed, with {', '.join(found.root)}.")


def checks(hub: Hub, party: Party) -> Iterator[Check]:
    if party.role is Role.PARTNER:
        yield Check(
            f"login at {party.id}", partial(_try_login, hub, party), confirm_with("naesb partner edit", party.id)
        )


def _try_login(hub: Hub, party: Party) -> str:
    status = run_once(hub, lambda node: sending.try_login(node, party))
    return (
        "accepted"
        if status == 200
        else f"its certificate is trusted; a GET got {status}, which says nothing of the login"
    )
