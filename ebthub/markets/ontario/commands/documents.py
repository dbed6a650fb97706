"""The schema sets that a command works with, and the samples made from them."""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import click

from ebthub.basics.errors import HubError
from ebthub.config import Limits
from ebthub.core.hub import Hub
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet, folders_of, load_bundled
from ebthub.documents.terms import Term
from ebthub.markets.ontario import catalogue, schema_terms
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.plugin.command_line import FOLDER, home_option, write_bytes

further_sets = click.option(
    "--schemas", "folders", type=FOLDER, multiple=True, help="A further schema set's folder, or a folder of sets."
)


class Sets(NamedTuple):
    # Those that were given as folders come first.
    sets: list[SchemaSet]
    given: list[SchemaSet]
    terms: Mapping[str, Term]
    limits: Limits

    def term(self, schemas: SchemaSet) -> Term:
        return Term() if schemas in self.given else self.terms.get(schemas.name, Term())

    @property
    def in_order(self) -> list[SchemaSet]:
        return sorted(self.sets, key=lambda each: self.term(each).rank(time.time()))


@contextmanager
def sets_in(home: Path | None, folders: tuple[Path, ...] = ()) -> Iterator[Sets]:
    with ExitStack() as stack:
        hub, terms = stack.enter_context(Hub.open(home)) if home else None, {}
        if hub:
            with hub.read() as tx:
                present = Catalogue(Path(stack.enter_context(tempfile.TemporaryDirectory()))).sets(tx)
                terms = schema_terms.every(tx)
        else:
            present = [load_bundled()]
        given = [SchemaSet(folder) for folder in folders_of(folders)]
        for new in given:
            # A draft of a set that is there may be tried in its place, though it cannot be installed beside it.
            if rivals := [each for each in present if catalogue.overlap(new, each)]:
                click.echo(f"{new.folder} is used in place of the set {rivals[0].name}.", err=True)
                present = [each for each in present if each not in rivals]
            else:
                catalogue.require_room(new, [load_bundled()], {})
        yield Sets([*given, *present], given, terms, hub.settings.limits if hub else Limits())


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
    with sets_in(home, folders) as found:
        chosen = [each for each in found.sets if set_name in (None, each.name)]
        if not chosen:
            raise HubError(f"there is no schema set {set_name}; there is {', '.join(each.name for each in found.sets)}")
        sampler = Sampler(chosen[0])
        if kind is None:
            click.echo("\n".join(sampler.types))
            return
        spoiled = range(count) if invalid else {number - 1 for number in spoil}
        write_bytes(sampler.document([kind] * count, invalid=spoiled, seed=seed, values=values).content)
