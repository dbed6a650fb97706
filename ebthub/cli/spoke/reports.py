"""How the spoke shows what it is doing, and what it has done."""

import json
import sys
from collections.abc import Collection, Sequence
from dataclasses import asdict

import click

from ebthub.basics.text import one_line
from ebthub.client import Event, Status, SyncReport, Transaction
from ebthub.plugin.command_line import print_rows
from ebthub.transactions.outcomes import Outcome

_LARGE = 4 * 2**20
MOST_SHOWN = 20
_INDENT = "\n          "


def progress(verb: str, done: int, total: int) -> None:
    if total >= _LARGE and sys.stderr.isatty():
        line = f"{verb} {done / 2**20:.0f} of {total / 2**20:.0f} MB" if done < total else ""
        click.echo(f"\r{line:32}\r", nl=False, err=True)


def warn(text: str) -> None:
    click.echo(f"Warning: {text}", err=True)


def print_event(event: Event) -> None:
    click.echo(json.dumps({"event": event.event, **asdict(event.transaction)}))


def show(report: SyncReport, as_json: bool, told: Collection[str], *, beside_events: bool = False) -> None:
    """Errors that were `told` by the run before are not repeated. Standard output may be kept for events."""
    if as_json:
        click.echo(json.dumps(asdict(report), default=str))
        return
    for line in _lines(report):
        click.echo(line, err=beside_events)
    for warning in report.warnings:
        warn(warning)
    for error in report.errors:
        if error not in told:
            click.echo(f"Error: {error}", err=True)


def _lines(report: SyncReport) -> list[str]:
    lines = [f"read      {each.file}: {each.summary}" for each in report.conversions]
    lines += (f"sent      {path}" for path in report.sent)
    lines += (f"left      {path}  (a program has it open)" for path in report.in_use)
    lines += (f"received  {path}" for path in report.received)
    for each in report.rejected:
        more = [f"and {len(each.reasons) - MOST_SHOWN} more, in {each.note}"] if each.reasons[MOST_SHOWN:] else []
        lines.append(_INDENT.join([f"REJECTED  {each.file} {each.what}:", *each.reasons[:MOST_SHOWN], *more]))
    if report.answered:
        rejected = [each for each in report.answered if each.outcome == Outcome.REJECTED]
        head = f"answered  {len(report.answered):,} of your requests, of which {len(rejected):,} rejected"
        lines.append(_INDENT.join([head, *_outcomes(rejected)]))
    return lines


def show_status(statuses: Sequence[Status], failed: Sequence[Transaction]) -> None:
    rows = [
        asdict(each) | {"transactions": [f"{count:,} {outcome}" for outcome, count in each.outcomes.items()]}
        for each in statuses
    ]
    columns = ("received", "file", "reference", "transactions", "fate", "since", "reason")
    print_rows(rows, columns, False, "Nothing has been sent yet.")
    if failed:
        click.echo("\n".join(["", *_outcomes(failed)]))
    if statuses:
        click.echo("\nDELIVERY says only how far a document came. `ebthub spoke transactions` gives each outcome.")


def _outcomes(transactions: Sequence[Transaction]) -> list[str]:
    def line(each: Transaction) -> str:
        place = f"{each.file}, row {each.row}" if each.row else each.file
        what = " ".join(filter(None, (each.type, each.reference, each.account and f"for {each.account}")))
        return one_line(f"{place}: {what} is {each.outcome}{each.reason and ': '}{each.reason}", 1500)

    more = ["and more, which `ebthub spoke transactions` lists"] if transactions[MOST_SHOWN:] else []
    return [*map(line, transactions[-MOST_SHOWN:]), *more]
