"""Schema sets, and the two commands that need no hub: check a document, make a sample."""

import io
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import click

from ebthub.cli.common import FILE, FOLDER, actor, home_option, json_option, options, print_rows, with_hub, write_bytes
from ebthub.config import Limits
from ebthub.core.hub import Hub
from ebthub.core.messages import new_doc_id
from ebthub.core.states import Verdict
from ebthub.ebt.catalogue import Catalogue
from ebthub.ebt.pipe import acknowledgement, judgement, reading
from ebthub.ebt.pipe.acknowledgement import Author
from ebthub.ebt.pipe.reading import Reading
from ebthub.ebt.pipe.schema_set import SchemaSet, load_bundled
from ebthub.errors import HubError
from ebthub.stamps import day_start

_where_sets_are = options(
    click.option("--schemas", "folders", type=FOLDER, multiple=True, help="A further schema set's folder."),
    home_option(required=False),
)


@contextmanager
def _sets(home: Path | None, folders: tuple[Path, ...] = ()) -> Iterator[tuple[list[SchemaSet], Limits]]:
    given = [SchemaSet(folder) for folder in folders]
    if home is None:
        yield [*given, load_bundled()], Limits()
        return
    with Hub.open(home) as hub, tempfile.TemporaryDirectory() as scratch:
        with hub.read() as tx:
            installed = Catalogue(Path(scratch)).sets(tx)
        yield [*given, *installed], hub.settings.limits


@click.group()
def schemas() -> None:
    """The schema sets that documents are validated against."""


@schemas.command()
@click.argument("folder", type=FOLDER)
@with_hub
def install(hub: Hub, folder: Path) -> None:
    """Compile a set offline, prove its acknowledgements, and put it to use."""
    from ebthub.ebt.pipe import proof

    new, identity = SchemaSet(folder), hub.settings.hub
    proof.prove(new, Author(identity.id, identity.title, is_hub=True), new_doc_id(hub.now()), hub.now())
    with tempfile.TemporaryDirectory() as scratch, hub.change(actor()) as tx:
        Catalogue(Path(scratch)).install(tx, new)
    click.echo(f"Installed schema set {new.name}.")


@schemas.command("list")
@home_option(required=False)
@json_option
def list_all(home: Path | None, as_json: bool) -> None:
    """List the sets: the bundled one, and those installed in a hub."""
    with _sets(home) as (sets, _):
        rows = [
            {**each.manifest.model_dump(include={"name", "title", "namespace", "version"}), "root": each.document.root}
            for each in sets
        ]
    print_rows(rows, ("name", "namespace", "version", "root", "title"), as_json, "")


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--second-opinion", is_flag=True, help="Also validate with xmlschema, and show where it differs from lxml."
)
@_where_sets_are
def check(file: Path, second_opinion: bool, folders: tuple[Path, ...], home: Path | None) -> None:
    """Print the acknowledgement that a file's form earns. Exit 0 only if it is wholly accepted."""
    with _sets(home, folders) as (sets, limits), ExitStack() as files:

        def new_file() -> IO[bytes]:
            return files.enter_context(tempfile.TemporaryFile())

        if file.stat().st_size > limits.document_size:
            raise HubError(f"{file} is over the limit of {limits.document_size:,} bytes")
        source: IO[bytes] = files.enter_context(file.open("rb"))
        if not source.seekable():
            shutil.copyfileobj(source, source := new_file())
        found = reading.read(source, sets, limits)
        agreed = not second_opinion or _ask_second_opinion(found)
        if found.is_acknowledgement:
            told = acknowledgement.read(found)
            click.echo(f"This is a valid acknowledgement ({told.verdict}), and earns none itself.", err=True)
            sys.exit(0 if agreed else 1)
        judged, answer = judgement.judge(found, new_file), new_file()
        # A preview: with no clock time in it, two runs can be compared.
        today = day_start(time.time())
        acknowledgement.write(found, judged, Author("CHECK", "ebthub check", is_hub=True), "CHECK", today, answer)
        write_bytes(answer.read())
    sys.exit(0 if judged.verdict is Verdict.ACCEPT and agreed else 1)


def _ask_second_opinion(found: Reading) -> bool:
    from ebthub.ebt.pipe import second_opinion

    if found.misfit:
        click.echo("No second opinion: there is no schema to ask it about.", err=True)
        return True
    differences = second_opinion.disagreements(found)
    click.echo(
        "\n  ".join(["lxml and xmlschema " + ("disagree:" if differences else "agree."), *differences]), err=True
    )
    return not differences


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
@_where_sets_are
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
    from ebthub.ebt.pipe.samples import Sampler

    if any(number > count for number in spoil):
        raise HubError(f"--spoil {max(spoil)} needs --count {max(spoil)} or more")
    with _sets(home, folders) as (sets, limits):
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
