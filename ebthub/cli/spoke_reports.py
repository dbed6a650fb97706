"""How a sync shows what it is doing, and what it has done."""

import json
import sys
from collections.abc import Collection
from dataclasses import asdict

import click

from ebthub.client import SyncReport

_LARGE = 4 * 2**20
_MOST_SHOWN = 20


def progress(verb: str, done: int, total: int) -> None:
    if total >= _LARGE and sys.stderr.isatty():
        line = f"{verb} {done / 2**20:.0f} of {total / 2**20:.0f} MB" if done < total else ""
        click.echo(f"\r{line:32}\r", nl=False, err=True)


def show(report: SyncReport, as_json: bool, told: Collection[str]) -> None:
    """Errors that were `told` by the run before are not repeated."""
    if as_json:
        click.echo(json.dumps(asdict(report), default=str))
        return
    for path in report.sent:
        click.echo(f"sent      {path}")
    for path in report.in_use:
        click.echo(f"left      {path}  (a program has it open)")
    for path in report.received:
        click.echo(f"received  {path}")
    for each in report.rejected:
        more = [f"and {len(each.reasons) - _MOST_SHOWN} more, in {each.note}"] if each.reasons[_MOST_SHOWN:] else []
        click.echo("\n          ".join([f"REJECTED  {each.file} {each.what}:", *each.reasons[:_MOST_SHOWN], *more]))
    for error in report.errors:
        if error not in told:
            click.echo(f"Error: {error}", err=True)
