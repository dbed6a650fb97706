"""Set up the parties that exist for tests."""

from collections.abc import Sized
from functools import partial
from pathlib import Path

import click

from ebthub.core.hub import Hub
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet
from ebthub.markets.ontario import practice as practising
from ebthub.markets.ontario.trials import trial_parties
from ebthub.plugin.command_line import FILE, FOLDER, actor, password, with_hub


@click.command()
@with_hub
def prepare(hub: Hub) -> None:
    """Set up this hub's standard test retailer and test distributor."""
    pairs = trial_parties.for_each_set(hub, partial(trial_parties.standard_ids, hub.settings.hub.id))
    for ids, names in pairs.items():
        trial_parties.set_up(hub, actor(), ids)
        click.echo(f"Ready: {ids[0]} and {ids[1]}{_for(names, pairs)}.")


@click.command()
@click.argument("peer_id", metavar="PEER")
@click.option("--password-file", type=FILE)
@click.option("--schemas", type=FOLDER, help="The schema set that it will test with, if not the bundled one.")
@with_hub
def admit(hub: Hub, peer_id: str, password_file: Path | None, schemas: Path | None) -> None:
    """Be the hub under test: give a certifying peer its test subscriber account."""
    sampler = Sampler(SchemaSet(schemas)) if schemas else None
    account = trial_parties.admit(hub, actor(), peer_id, password(password_file, "A password for the account"), sampler)
    click.echo(f"Tell {peer_id} its password. The account's id and its user are both {account.id}.")
    click.echo(f"Afterwards, run: ebthub subscriber remove {account.id} --force")


@click.command()
@with_hub
def practice(hub: Hub) -> None:
    """Set up the practice distributor, which answers test participants' requests."""
    served = practising.set_up(hub, actor())
    for name in trial_parties.for_each_set(hub, lambda sampler: bool(sampler.schemas.manifest.requests)).get(False, ()):
        click.echo(f"Warning: the schema set {name} has no [requests], so its documents get no reply.", err=True)
    for party_id, names in served.items():
        click.echo(f"{party_id} now answers requests from subscribers that have --test{_for(names, served)}.")


def _for(names: list[str], every: Sized) -> str:
    return f", for documents in {', '.join(names)}" if len(every) > 1 else ""
