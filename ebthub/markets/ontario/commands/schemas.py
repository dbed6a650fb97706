"""Draft, install, date and list schema sets."""

import tempfile
import time
from datetime import datetime
from pathlib import Path

import click

from ebthub.basics.errors import HubError
from ebthub.core.hub import Hub
from ebthub.documents import idle_keys, proof
from ebthub.documents.acknowledgement import Author
from ebthub.documents.schema_set import SchemaSet
from ebthub.documents.terms import Term
from ebthub.markets.ontario import schema_terms
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.commands.documents import sets_in
from ebthub.plugin.command_line import FOLDER, actor, home_option, json_option, options, print_rows, with_hub

_EXISTING = click.Path(exists=True, path_type=Path)
_DAY = click.DateTime(["%Y-%m-%d"])
_days = options(
    click.option("--from", "first", type=_DAY, metavar="DAY", help="The first day on which it is accepted."),
    click.option("--until", "last", type=_DAY, metavar="DAY", help="The last day on which it is accepted."),
)


@click.group()
def schemas() -> None:
    """The schema sets that documents are validated against."""


@schemas.command()
@click.argument("xsds", type=_EXISTING)
@click.option("--sample", "samples", type=_EXISTING, multiple=True, required=True, help="A document; may be repeated.")
@click.option("--acknowledgement", "answers", type=_EXISTING, multiple=True, help="May be repeated, or left out.")
@click.option("--output", type=FOLDER, required=True, help="A new folder for the set.")
@click.option("--name", help="The set's name; by default its folder's.")
@click.option("--choose", "choices", multiple=True, metavar="KEY=VALUE", help="Settle what it cannot tell by itself.")
def draft(
    xsds: Path,
    samples: tuple[Path, ...],
    answers: tuple[Path, ...],
    output: Path,
    name: str | None,
    choices: tuple[str, ...],
) -> None:
    """Write a set from a folder or zip of XSDs, and samples."""
    from ebthub.drafting.draft import write

    if not all("=" in each for each in choices):
        raise click.UsageError("--choose takes KEY=VALUE")
    report = write(xsds, samples, answers, output, name, dict(each.split("=", 1) for each in choices))
    click.echo("\n".join(report.lines))
    _warn(report.warnings)
    click.echo(f"Wrote {output}. Read the guesses in its set.toml, and then run: ebthub schemas install {output}")


@schemas.command()
@click.argument("folder", type=FOLDER)
@_days
@with_hub
def install(hub: Hub, folder: Path, first: datetime | None, last: datetime | None) -> None:
    """Compile a set offline, try it, and put it to use."""
    new = SchemaSet(folder)
    warnings = proof.prove(new, Author(hub.settings.hub.id, hub.settings.hub.title, is_hub=True))
    warnings += proof.unsampled(new) + idle_keys.of(new)
    with tempfile.TemporaryDirectory() as scratch:
        installed = Catalogue(Path(scratch))
        # Unpacked ahead, so that other writers do not wait for it.
        with hub.read() as tx:
            is_replacement = new.name in [each.name for each in installed.sets(tx)]
        with hub.change(actor()) as tx:
            term = _changed(schema_terms.every(tx).get(new.name), first, last)
            installed.install(tx, new, term)
    _warn(warnings)
    click.echo(f"Installed schema set {new.name}" + (", in place of the one of that name." if is_replacement else "."))
    if term != Term():
        click.echo(f"It is accepted {term}.")


@schemas.command()
@click.argument("name")
@_days
@click.option("--always", is_flag=True, help="First take away the days that it has.")
@with_hub
def schedule(hub: Hub, name: str, first: datetime | None, last: datetime | None, always: bool) -> None:
    """Give a set a first or a last day, and tell the parties."""
    if not (first or last or always):
        raise HubError("give --from, --until or --always")
    with tempfile.TemporaryDirectory() as scratch:
        # The sets are unpacked before the transaction, because all other writers wait for it.
        with hub.read() as tx:
            (installed := Catalogue(Path(scratch))).sets(tx)
        with hub.change(actor()) as tx:
            term = _changed(None if always else schema_terms.every(tx).get(name), first, last)
            installed.schedule(tx, name, term)
    click.echo(f"The schema set {name} is accepted {term}. Subscribers and peers are told of any change by e-mail.")
    if term.is_over(time.time()):
        _warn([f"that day has passed, so documents in {name} are rejected from now on"])


@schemas.command("list")
@home_option(required=False)
@json_option
def list_all(home: Path | None, as_json: bool) -> None:
    """List the sets: the bundled one, and those installed in a hub."""
    with sets_in(home) as found:
        rows = [each.summary | found.term(each).days for each in found.sets]
    print_rows(rows, ("name", "namespace", "version", "from", "until", "root", "title"), as_json, "")


def _changed(term: Term | None, first: datetime | None, last: datetime | None) -> Term:
    before = term or Term()
    return Term(first.date() if first else before.first, last.date() if last else before.last)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}.", err=True)
