"""Spreadsheets and JSON into documents, and back, with no hub."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import click

from ebthub.basics import output
from ebthub.basics.stamps import EST
from ebthub.basics.text import looks_like_json, looks_like_xml
from ebthub.documents.schema_set import SchemaSet, folders_of, load_bundled
from ebthub.plugin.command_line import FILE, FOLDER, separator_option
from ebthub.spreadsheets import dates, templates, to_csv, to_document, to_json
from ebthub.spreadsheets.addresses import Address
from ebthub.spreadsheets.files import tables, writing
from ebthub.spreadsheets.from_json import documents, parsing, schema
from ebthub.spreadsheets.received import Received
from ebthub.spreadsheets.rows.summary import Summary

_FORMATS = ("csv", "xlsx", "json")


@click.command()
@click.argument("file", type=FILE, required=False)
@click.option("--type", "kind", metavar="TYPE", default="", help="The rows' type of transaction, or `mixed`.")
@click.option("--sender", metavar="ID", default="", help="The sender's id.")
@click.option("--recipient", metavar="ID", default="", help="The recipient's id.")
@click.option("--reference", metavar="REF", default="", help="The document's reference.")
@click.option(
    "--set-value", "values", metavar="NAME=VALUE", multiple=True, help="A value of the envelope, such as sender_name."
)
@click.option("--date-order", type=click.Choice(dates.ORDERS, case_sensitive=False), help="How to read 03/04/2026.")
@click.option("--created", metavar="TIME", type=datetime.fromisoformat, help="In ISO 8601. Now, by default.")
@click.option("--to", type=click.Choice(_FORMATS, case_sensitive=False), help="Write a document as this.")
@separator_option
@click.option("--template", is_flag=True, help="Write a blank spreadsheet for --type.")
@click.option("--json-schema", is_flag=True, help="Write the JSON Schema of the JSON for --type.")
@click.option("--schemas", type=FOLDER, multiple=True, help="A schema set's folder, or a folder of sets.")
@click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(dir_okay=False, path_type=Path),
    help="In place of standard output. A name that ends in .xlsx gives a workbook.",
)
def convert(
    file: Path | None,
    values: tuple[str, ...],
    date_order: str | None,
    created: datetime | None,
    to: str | None,
    separator: str,
    template: bool,
    json_schema: bool,
    schemas: tuple[Path, ...],
    path: Path | None,
    **named: str,
) -> None:
    """Turn CSV, XLSX or JSON into a document, or a document or acknowledgement into any of those."""
    sets = [*map(SchemaSet, folders_of(schemas)), load_bundled()]
    if not all("=" in each for each in values):
        raise click.UsageError("--set-value takes NAME=VALUE")
    address = Address(**named, date_order=date_order or "", names=dict(each.split("=", 1) for each in values))
    if writing.is_workbook(path):
        if json_schema or to == "json":
            raise click.UsageError("JSON cannot be written to a name that ends in .xlsx")
        to = "xlsx"
    elif to == "xlsx" and path and path.suffix.lower() == ".csv":
        raise click.UsageError("a workbook cannot be written to a name that ends in .csv")
    how: dict[str, Any] = {"as_workbook": to == "xlsx", "separator": separator}
    if template or json_schema:
        if file or not address.kind or (template and (json_schema or to == "json")):
            raise click.UsageError("--template and --json-schema each take --type, and no FILE")
        with _target(path) as target:
            if template:
                writing.write(templates.blank(sets, address.kind, address.sender, address.recipient), target, **how)
            else:
                target.write(f"{json.dumps(schema.of(sets, address.kind), indent=2)}\n".encode())
        return
    if file is None:
        raise click.UsageError("give a FILE, --template or --json-schema")
    if path and path.exists() and path.samefile(file):
        raise click.UsageError("--output is FILE itself")
    if to and (values or any(named.values())):
        raise click.UsageError("--to and -o NAME.xlsx read a document, which has its own type, parties and reference")
    with _target(path) as target, to_document.naming(file), tables.seekable(file) as source:
        if to == "json":
            to_json.write(Received(source, sets), target)
        elif to:
            to_csv.write(Received(source, sets), target, **how)
        else:
            moment = created.replace(tzinfo=created.tzinfo or EST).timestamp() if created else None
            summary = _to_document(file.name, source, target, sets, address, moment)
    if not to:
        click.echo("\n".join([str(summary), *(f"Warning: {each}." for each in summary.doubts)]), err=True)


def _to_document(
    name: str, source: IO[bytes], target: IO[bytes], sets: Sequence[SchemaSet], address: Address, created: float | None
) -> Summary:
    if looks_like_json(head := source.read(1024)) or (name.lower().endswith(".json") and not address.kind):
        given = {**address.names, "sender": address.sender, "recipient": address.recipient}
        stated = {name: text for name, text in (given | {"reference": address.reference}).items() if text}
        return documents.convert(parsing.load(source) | stated, target, sets, {}, created)
    if looks_like_xml(head) and not address.kind:
        raise click.UsageError("a document needs --to csv, --to xlsx or --to json")
    sheet = tables.Spreadsheet(source)
    try:
        return to_document.from_sheet(sheet, target, sets, Address.of(sheet.address).with_given(address), created)
    except to_document.Unaddressed as error:
        needed = ", ".join(f"--{each.lower()}" for each in error.lacking)
        raise click.UsageError(f"a spreadsheet needs {needed}") from None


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
