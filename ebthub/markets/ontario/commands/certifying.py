"""Set up the parties that exist for tests."""

from pathlib import Path

import click

from ebthub.core.hub import Hub
from ebthub.markets.ontario import practice as practising
from ebthub.markets.ontario.trials import trial_parties
from ebthub.plugin.command_line import FILE, actor, password, with_hub


@click.command()
@with_hub
def prepare(hub: Hub) -> None:
    """Set up this hub's standard test retailer and test distributor."""
    trial_parties.set_up(hub, actor())
    click.echo("Ready: {} and {}.".format(*trial_parties.standard_ids(hub.settings.hub.id)))


@click.command()
@click.argument("peer_id", metavar="PEER")
@click.option("--password-file", type=FILE)
@with_hub
def admit(hub: Hub, peer_id: str, password_file: Path | None) -> None:
    """Be the hub under test: give a certifying peer its test subscriber account."""
    account = trial_parties.admit(hub, actor(), peer_id, password(password_file, "A password for the account"))
    click.echo(f"Tell {peer_id} its password. The account's id and its user are both {account.id}.")
    click.echo(f"Afterwards, run: ebthub subscriber remove {account.id} --force")


@click.command()
@with_hub
def practice(hub: Hub) -> None:
    """Set up the practice distributor, which answers test participants' requests."""
    click.echo(f"{practising.set_up(hub, actor())} now answers requests from subscribers that have --test.")
