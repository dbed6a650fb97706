"""Spreadsheets into documents, and back, with no hub."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import click

from ebthub.basics import output
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import EST
from ebthub.documents.schema_set import SchemaSet, folders_of, load_bundled
from ebthub.plugin.command_line import FILE, FOLDER
from ebthub.spreadsheets import dates, to_csv, to_document, to_json
from ebthub.spreadsheets.files import tables
from ebthub.spreadsheets.received import Received

_WRITERS = {"csv": to_csv.write, "json": to_json.write}


@click.command()
@click.argument("file", type=FILE, required=False)
@click.option("--type", "kind", metavar="TYPE", help="The rows' type of transaction, or `mixed`.")
@click.option("--sender", metavar="ID", help="The sender's id.")
@click.option("--recipient", metavar="ID", help="The recipient's id.")
@click.option("--reference", metavar="REF", help="The document's reference.")
@click.option(
    "--set-value", "values", metavar="NAME=VALUE", multiple=True, help="A value of the envelope, such as sender_name."
)
@click.option("--date-order", type=click.Choice(dates.ORDERS, case_sensitive=False), help="How to read 03/04/2026.")
@click.option("--created", metavar="TIME", type=datetime.fromisoformat, help="In ISO 8601. Now, by default.")
@click.option("--to", type=click.Choice(list(_WRITERS), case_sensitive=False), help="Write a document as this.")
@click.option("--template", is_flag=True, help="Write the header of a blank spreadsheet for --type.")
@click.option("--schemas", type=FOLDER, multiple=True, help="A schema set's folder, or a folder of sets.")
@click.option(
    "-o", "--output", "path", type=click.Path(dir_okay=False, path_type=Path), help="In place of standard output."
)
def convert(
    file: Path | None,
    kind: str | None,
    values: tuple[str, ...],
    date_order: str | None,
    created: datetime | None,
    to: str | None,
    template: bool,
    schemas: tuple[Path, ...],
    path: Path | None,
    **parties: Any,
) -> None:
    """Turn CSV or XLSX rows into a document, or a document or acknowledgement into CSV or JSON."""
    sets = [*map(SchemaSet, folders_of(schemas)), load_bundled()]
    if template:
        if file or to or not kind:
            raise click.UsageError("--template takes --type, and neither FILE nor --to")
        with _target(path) as target:
            to_csv.template(target, sets, kind)
    elif file is None:
        raise click.UsageError("give a FILE, or --template")
    elif path and path.exists() and path.samefile(file):
        raise click.UsageError("--output is FILE itself")
    elif to:
        if kind or values or any(parties.values()):
            raise click.UsageError("--to reads a document, which has its own type, parties and reference")
        with _target(path) as target:
            try:
                with tables.seekable(file) as source:
                    _WRITERS[to](Received(source, sets), target)
            except HubError as error:
                raise HubError(f"{file.name}: {error}") from None
    else:
        lacking = [f"--{name}" for name, value in {"type": kind, **parties}.items() if not value]
        if lacking or not kind:
            raise click.UsageError(f"a spreadsheet needs {', '.join(lacking)}; a document needs --to csv or --to json")
        if not all("=" in each for each in values):
            raise click.UsageError("--set-value takes NAME=VALUE")
        names = dict(each.split("=", 1) for each in values)
        moment = created.replace(tzinfo=created.tzinfo or EST).timestamp() if created else None
        with _target(path) as target:
            how: dict[str, Any] = {"names": names, "date_order": date_order, "created": moment, "doubt": _warn}
            to_document.convert(file, target, sets, kind=kind, **how, **parties)


def _warn(text: str) -> None:
    click.echo(f"Warning: {text}; give another with --set-value.", err=True)


@contextmanager
def _target(path: Path | None) -> Iterator[IO[bytes]]:
    """Nothing is written unless all is."""
    if path:
        with output.written(path) as file:
            yield file
        return
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, sys.stdout.buffer)
        sys.stdout.buffer.flush()
