"""The spoke's commands for a clerk: templates, outcomes and replies."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ebthub.basics.output import written
from ebthub.cli.spoke import reports
from ebthub.cli.spoke.options import OUTPUT, inbox_option, outbox_option, sheet_folders, with_spoke
from ebthub.client import Spoke, Transaction
from ebthub.client.spoke import WAIT
from ebthub.plugin.command_line import FILE, FOLDER, json_option, print_rows, separator_option
from ebthub.spreadsheets.files import writing
from ebthub.spreadsheets.files.sheets import Column, Sheet, Value
from ebthub.transactions.outcomes import Outcome

_SHOWN = ("direction", "reference", "type", "account", "party", "outcome", "reason", "file", "row")
_WRITTEN = (*_SHOWN, "time", "document")
_MOST_SHOWN = 200


@click.command()
@click.argument("kind", metavar="TYPE")
@click.option("--recipient", metavar="ID", default="", help="It can also be filled in on the workbook's sheet Address.")
@click.option("--output", "-o", type=OUTPUT, help="TYPE.xlsx, by default.")
@with_spoke
def template(opened: Spoke, kind: str, recipient: str, output: Path | None) -> None:
    """Write a blank workbook for one type of transaction."""
    path = output or Path(f"{Path(kind).name}.xlsx")
    kept = _kept(path)
    opened.template(kind, path, recipient)
    then = "" if recipient else " and the recipient on its sheet Address"
    click.echo(f"Wrote {path}. Fill in its rows{then}, and put it into the outbox.{kept}")


@click.command()
@click.argument("reference", metavar="[REF]", required=False)
@click.option("--direction", type=click.Choice(["sent", "received"], case_sensitive=False))
@click.option("--type", metavar="TYPE")
@click.option("--account", metavar="ACCOUNT")
@click.option("--party", metavar="ID", help="The other party.")
@click.option("--outcome", type=click.Choice([each.value for each in Outcome], case_sensitive=False))
@click.option("--reason", metavar="TEXT", help="Any part of the reason.")
@click.option("--limit", type=click.IntRange(1), help=f"Only the latest ones. A table shows {_MOST_SHOWN} by default.")
@click.option("--output", "-o", type=OUTPUT, help="A file whose name ends in .xlsx, .csv or .json.")
@separator_option
@json_option
@inbox_option
@outbox_option
@with_spoke
def transactions(
    opened: Spoke, output: Path | None, separator: str, as_json: bool, limit: int | None, **asked: Any
) -> None:
    """List the transactions that were sent and received, each with its outcome.

    REF is a transaction's or a document's reference, or a file's name.
    """
    is_cut = not (limit or output or as_json)
    limit = _MOST_SHOWN if is_cut else limit
    found = opened.transactions(**asked, limit=limit, sheets=sheet_folders(), warn=reports.warn)
    if not output:
        print_rows(list(map(asdict, found)), _SHOWN, as_json, "There is no such transaction.")
        if is_cut and len(found) == limit:
            click.echo(f"These are the latest {limit}. --output writes them all.")
        return
    with written(output, 0o666) as file:
        if as_json or output.suffix.lower() == ".json":
            file.write(json.dumps(list(map(asdict, found)), indent=2).encode())
        else:
            sheet = Sheet("Transactions", list(map(Column, _WRITTEN)), map(_line, found))
            writing.write(sheet, file, as_workbook=writing.is_workbook(output), separator=separator)
    click.echo(f"Wrote {output}. Transactions: {len(found):,}.", err=True)


def _kept(path: Path) -> str:
    return f" The earlier file is kept as {path.name}~." if path.is_file() else ""


def _line(transaction: Transaction) -> dict[str, Value]:
    filled = ((name, getattr(transaction, name)) for name in _WRITTEN)
    return {name: Value(str(value), "decimal" if name == "row" else "string") for name, value in filled if value}


@click.command()
@click.option("--output", "-o", type=OUTPUT, required=True, help="A file whose name ends in .xlsx or .csv.")
@separator_option
@inbox_option
@outbox_option
@with_spoke
def replies(opened: Spoke, output: Path, **where: Any) -> None:
    """Write a sheet with a row for each request that awaits your answer."""
    kept = _kept(output)
    count = opened.replies(output, **where, sheets=sheet_folders(), warn=reports.warn)
    click.echo(f"Wrote {output}. Requests that await your answer: {count:,}.{kept}")
    if count:
        click.echo("Fill in Answer and the reply's fields. Then put it into the outbox, or give it to `spoke reply`.")


@click.command()
@click.argument("file", type=FILE)
@click.option("--outbox", type=FOLDER, required=True, help="A copy of the sheet is kept in sent/ there.")
@click.option("--wait", type=click.FloatRange(0), default=WAIT, help="Seconds to wait for the hub's answers.")
@json_option
@inbox_option
@with_spoke
def reply(opened: Spoke, file: Path, outbox: Path, inbox: Path, wait: float, as_json: bool) -> None:
    """Send the rows of a reply sheet whose Answer is filled in."""
    report = opened.reply(file, outbox, inbox, sheets=sheet_folders(), wait=wait)
    reports.show(report, as_json, ())
    sent = set(map(Path.resolve, report.sent))
    is_rejected = any(each.file.resolve() in sent for each in report.rejected)
    sys.exit(1 if report.errors or is_rejected else 0)
