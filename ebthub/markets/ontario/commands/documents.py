"""Schema sets, and the samples made from them."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

from ebthub.basics.errors import HubError
from ebthub.config import Limits
from ebthub.core.hub import Hub
from ebthub.documents import judgement, proof, reading
from ebthub.documents.acknowledgement import Author
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet, load_bundled
from ebthub.markets.ontario import catalogue
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.plugin.command_line import (
    FOLDER,
    actor,
    home_option,
    json_option,
    print_rows,
    with_hub,
    write_bytes,
)

further_sets = click.option("--schemas", "folders", type=FOLDER, multiple=True, help="A further schema set's folder.")


@contextmanager
def sets_in(home: Path | None, folders: tuple[Path, ...] = ()) -> Iterator[tuple[list[SchemaSet], Limits]]:
    with ExitStack() as stack:
        hub = stack.enter_context(Hub.open(home)) if home else None
        if hub:
            with hub.read() as tx:
                present = Catalogue(Path(stack.enter_context(tempfile.TemporaryDirectory()))).sets(tx)
        else:
            present = [load_bundled()]
        given = [_usable(folder, hub) for folder in folders]
        for new in given:
            # A draft of a set that is there may be tried in its place, though it cannot be installed beside it.
            if rival := next((each for each in present if catalogue.overlap(new, each)), None):
                click.echo(f"{new.folder} is used in place of the set {rival.name}.", err=True)
            else:
                catalogue.require_room(new, present)
        yield [*given, *present], hub.settings.limits if hub else Limits()


def _usable(folder: Path, hub: Hub | None) -> SchemaSet:
    new = SchemaSet(folder)
    proof.prove(new, Author(hub.settings.hub.id, hub.settings.hub.title, is_hub=True) if hub else None)
    return new


@click.group()
def schemas() -> None:
    """The schema sets that documents are validated against."""


@schemas.command()
@click.argument("folder", type=FOLDER)
@with_hub
def install(hub: Hub, folder: Path) -> None:
    """Compile a set offline, prove its acknowledgements, and put it to use."""
    new = _usable(folder, hub)
    with tempfile.TemporaryDirectory() as scratch:
        installed = Catalogue(Path(scratch))
        # Compiled ahead, so that other writers do not wait for it.
        with hub.read() as tx:
            installed.sets(tx)
        with hub.change(actor()) as tx:
            installed.install(tx, new)
    click.echo(f"Installed schema set {new.name}.")


@schemas.command("list")
@home_option(required=False)
@json_option
def list_all(home: Path | None, as_json: bool) -> None:
    """List the sets: the bundled one, and those installed in a hub."""
    with sets_in(home) as (sets, _):
        rows = [
            {
                **each.manifest.model_dump(include={"name", "title", "namespace", "version"}),
                "root": ", ".join(part.root for part in each.documents),
            }
            for each in sets
        ]
    print_rows(rows, ("name", "namespace", "version", "root", "title"), as_json, "")


@click.command()
@click.argument("kind", metavar="TYPE", required=False)
@click.option("--count", type=click.IntRange(1), default=1, show_default=True, help="How many transactions.")
@click.option("--invalid", is_flag=True, help="Spoil every transaction.")
@click.option("--spoil", type=click.IntRange(1), multiple=True, metavar="N", help="Spoil the Nth; may be repeated.")
@click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same document.")
@click.option("--sender")
@click.option("--recipient")
@click.option("--reference")
@click.option("--set", "set_name", help="Which schema set; by default the first --schemas, or the bundled one.")
@further_sets
@home_option(required=False)
def sample(
    kind: str | None,
    count: int,
    invalid: bool,
    spoil: tuple[int, ...],
    seed: int,
    set_name: str | None,
    folders: tuple[Path, ...],
    home: Path | None,
    **values: str | None,
) -> None:
    """Print a generated document. With no TYPE, list the types."""
    if any(number > count for number in spoil):
        raise HubError(f"--spoil {max(spoil)} needs --count {max(spoil)} or more")
    with sets_in(home, folders) as (sets, limits):
        chosen = [each for each in sets if set_name in (None, each.name)]
        if not chosen:
            raise HubError(f"there is no schema set {set_name}; there is {', '.join(each.name for each in sets)}")
        sampler = Sampler(chosen[0])
        if kind is None:
            click.echo("\n".join(sampler.types))
            return
        spoiled = range(count) if invalid else {number - 1 for number in spoil}
        content = sampler.document([kind] * count, invalid=spoiled, seed=seed, values=values).content
        judged = judgement.judge(reading.read(io.BytesIO(content), chosen, limits), io.BytesIO)
    if judged.problems and not spoiled:
        raise HubError(f"the schemas refuse the result: {judged.problems[0].text}")
    write_bytes(content)
