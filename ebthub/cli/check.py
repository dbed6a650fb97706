"""Judge a file of any market by its form alone, with no hub."""

import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import click

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, day_start, new_doc_id
from ebthub.config import Limits
from ebthub.core.custody.states import Verdict
from ebthub.core.hub import Hub
from ebthub.documents import acknowledgement, judgement, proof, reading
from ebthub.documents.acknowledgement import InvalidResult
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet
from ebthub.markets.naesb.files import checking, contents, dictionaries
from ebthub.markets.naesb.files.flat_files import Dictionary
from ebthub.markets.ontario.commands.documents import sets_in, where_sets_are
from ebthub.markets.rgma import acknowledgements, records
from ebthub.markets.rgma.acknowledgements import Code
from ebthub.plugin.command_line import FILE, write_bytes


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--as",
    "kind",
    type=click.Choice(["xml", "x12", "ff", "rgma"]),
    help="What it is, if its content and name do not tell.",
)
@click.option("--second-opinion", is_flag=True, help="Also validate XML with xmlschema, and show where lxml differs.")
@click.option("--dictionary", type=FILE, help="For a flat file, in place of the hub's.")
@where_sets_are
def check(
    file: Path,
    kind: str | None,
    second_opinion: bool,
    dictionary: Path | None,
    folders: tuple[Path, ...],
    home: Path | None,
) -> None:
    """Print the acknowledgement that a file's form earns. Exit 0 only if it is wholly accepted."""
    with sets_in(home, folders) as (sets, limits), ExitStack() as files:
        if file.stat().st_size > limits.document_size:
            raise HubError(f"{file} is over the limit of {limits.document_size:,} bytes")
        source: IO[bytes] = files.enter_context(file.open("rb"))
        if not source.seekable():
            shutil.copyfileobj(source, source := files.enter_context(tempfile.TemporaryFile()))
        source.seek(0)
        kind = kind or _kind(source.read(4096), file, dictionary)
        source.seek(0)
        if kind == "xml":
            sys.exit(0 if _check_xml(source, sets, limits, second_opinion, files) else 1)
        if kind == "ff":
            answer, faults = checking.flat_file(source, _dictionary(dictionary, home))
        else:
            answer, faults = checking.x12(source) if kind == "x12" else _check_rgma(source)
    write_bytes(answer)
    for fault in faults:
        click.echo(fault, err=True)
    sys.exit(1 if faults else 0)


def _kind(head: bytes, file: Path, dictionary: Path | None) -> str:
    if records.looks_like(head) or records.ends_with_trailer(head):
        return "rgma"
    kind = contents.format_of(head).lower()
    # Almost any text would pass for a flat file of one column, so it takes some sign that one is meant.
    if kind == "ff" and not (dictionary or file.suffix.lower() == ".csv" or b"," in head.partition(b"\n")[0]):
        if not head or file.suffix.lower() == ".xml":
            return "xml"
        raise HubError(f"{file} is not recognised as any market's file; --as says which it is meant to be")
    return "xml" if kind == "ff" and file.suffix.lower() == ".xml" else kind


def _dictionary(file: Path | None, home: Path | None) -> Dictionary | None:
    if file or home is None:
        return dictionaries.read(file) if file else None
    with Hub.open(home) as hub, hub.read() as tx:
        return dictionaries.installed(tx)


def _check_rgma(source: IO[bytes]) -> tuple[bytes, list[str]]:
    found = records.read(source)
    if found.header.is_acknowledgement:
        click.echo("This is an acknowledgement, and earns none itself.", err=True)
        return b"", []
    for warning in found.warnings:
        click.echo(f"Warning: {warning}", err=True)
    code = Code.TRANSLATE if found.fault else Code.DELIVERED
    # Midnight, so that two runs can be compared.
    return acknowledgements.write(found.header, code, time.time() // DAY * DAY), [found.fault] if found.fault else []


def _check_xml(
    source: IO[bytes], sets: list[SchemaSet], limits: Limits, second_opinion: bool, files: ExitStack
) -> bool:
    def new_file() -> IO[bytes]:
        return files.enter_context(tempfile.TemporaryFile())

    found = reading.read(source, sets, limits)
    agreed = not second_opinion or _ask_second_opinion(found)
    if found.is_acknowledgement:
        click.echo(
            f"This is a valid acknowledgement ({acknowledgement.read(found).verdict}), and earns none itself.", err=True
        )
        return agreed
    judged, answer = judgement.judge(found, new_file), new_file()
    # A preview: with no clock time in it, two runs can be compared.
    midnight = day_start(time.time())
    for reference in ("CHECK", new_doc_id(midnight)[:9] + "0" * 16):
        try:
            acknowledgement.write(found, judged, proof.stand_in(found), reference, midnight, answer)
            break
        except InvalidResult:
            if reference != "CHECK":
                raise
    write_bytes(answer.read())
    return judged.verdict is Verdict.ACCEPT and agreed


def _ask_second_opinion(found: Reading) -> bool:
    from ebthub.documents import second_opinion

    if found.misfit:
        click.echo("No second opinion: there is no schema to ask it about.", err=True)
        return True
    differences = second_opinion.disagreements(found)
    click.echo(
        "\n  ".join(["lxml and xmlschema " + ("disagree:" if differences else "agree."), *differences]), err=True
    )
    return not differences
