"""`python -m benchmarks.convert`: the command's time and memory, for 10,000 rows and for 100,000."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import click

from benchmarks.stage import Figure

FEW, MANY = 10_000, 100_000
PARTIES = ("--sender", "ER-1", "--recipient", "ED-2", "--reference", "D-1")
# Its own peak: the one that wait4 reports starts from its parent's size.
_MEASURED = """
import atexit, pathlib
from ebthub.cli import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
main()
"""


def _enrolments(count: int) -> Iterator[list[str]]:
    yield ["Account number", "Consumer name", "Postal code", "Effective date", "Billing method"]
    for number in range(count):
        yield [f"{number:010}", f"Consumer {number}", "K1A 0A1", f"{number % 28 + 1}-Feb-2026", "Split"]


def _intervals(count: int) -> Iterator[list[str]]:
    """All in one transaction, which must be held whole."""
    yield ["Purpose", "StartDate", "EndDate", "Unit", "Minutes", "End", "Quantity"]
    for number in range(count):
        end = datetime(2026, 1, 1) + timedelta(minutes=5 * number)
        yield ["Original", "2026-01-01", "2026-12-31", "kWh", "5", end.isoformat(), f"{number % 997}.25"]


def _save(path: Path, rows: Iterator[list[str]]) -> None:
    if path.suffix == ".csv":
        path.write_text("".join(",".join(row) + "\n" for row in rows))
        return
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(path)


def _run(*arguments: str | Path) -> tuple[float, float]:
    """Seconds, and megabytes."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _MEASURED, "convert", *arguments], stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - start, int(done.stdout) * 1024 / 1e6


def measure(folder: Path) -> Iterator[Figure]:
    runs: dict[str, list[tuple[float, float]]] = {}
    document, back = folder / "document.xml", folder / "back"
    for count in (FEW, MANY):
        for name, kind, rows, suffix, returns in (
            ("enrolments", "EnrollRequest", _enrolments, "csv", ("csv", "json")),
            ("enrolments", "EnrollRequest", _enrolments, "xlsx", ()),
            ("intervals", "NetSystemLoadShape", _intervals, "csv", ("csv",)),
        ):
            _save(source := folder / f"rows.{suffix}", rows(count))
            forth = _run(source, "--type", kind, *PARTIES, "-o", document)
            runs.setdefault(f"{name}, {suffix} to xml", []).append(forth)
            for each in returns:
                runs.setdefault(f"{name}, xml to {each}", []).append(_run(document, "--to", each, "-o", back))
                if each == "csv" and back.read_bytes().count(b"\n") != count + 1:
                    raise click.ClickException(f"{name}: not all {count:,} rows came back")
    for name, ((short, _), (long, memory)) in runs.items():
        yield Figure(f"{name}, time", long / short, 12, f"{long:.1f} s for {MANY:,} rows, {short:.1f} s for {FEW:,}")
        yield Figure(f"{name}, memory", memory, 300, f"peak for {MANY:,} rows", unit="MB")


@click.command()
def main() -> None:
    """Exit 1 if a target is missed. Times include the command's start."""
    with tempfile.TemporaryDirectory() as folder:
        figures = list(measure(Path(folder)))
    click.echo(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    click.echo("\n".join(map(str, figures)))
    sys.exit(not all(each.is_met for each in figures))


if __name__ == "__main__":
    main()
