"""What `ebthub check` says of an X12 file or a flat file."""

import itertools
import time
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import click

from ebthub.basics.stamps import day_start, local
from ebthub.core.hub import Hub
from ebthub.markets.naesb.files import contents, dictionaries, flat_files
from ebthub.markets.naesb.files.flat_files import Dictionary
from ebthub.markets.naesb.x12 import answers, envelopes
from ebthub.plugin.checks import tell
from ebthub.plugin.command_line import FILE

_MOST_TOLD = 100


class Checker:
    kinds = ("x12", "ff")
    options = (click.option("--dictionary", type=FILE, help="For a flat file, in place of the hub's."),)

    def recognise(self, head: bytes, path: Path, given: Mapping[str, Any]) -> str | None:
        kind, suffix = contents.format_of(head).lower(), path.suffix.lower()
        # Almost any text would pass for a flat file of one column, so it takes some sign that one is meant.
        is_meant = suffix != ".xml" and (given["dictionary"] or suffix == ".csv" or b"," in head.partition(b"\n")[0])
        return kind if kind == "x12" or (kind == "ff" and is_meant) else None

    def check(self, kind: str, source: IO[bytes], given: Mapping[str, Any]) -> bool:
        if kind == "x12":
            return tell(*x12(source))
        return tell(*flat_file(source, _dictionary(given["dictionary"], given["home"])))


def x12(file: IO[bytes]) -> tuple[bytes, list[str]]:
    """The 997, with no clock time in it so that two runs can be compared, and the faults."""
    interchanges = envelopes.read(file.read())
    written = answers.write_997(interchanges, itertools.count(1), local(day_start(time.time())))
    faults = list(itertools.islice(answers.faults(interchanges), _MOST_TOLD))
    if not written and not faults:
        return b"Accepted. It holds only acknowledgements, and earns no 997.\n", []
    return written + b"\n" * (written[-1:] not in (b"", b"\n")), faults


def flat_file(file: IO[bytes], dictionary: Dictionary | None) -> tuple[bytes, list[str]]:
    faults = list(itertools.islice(flat_files.errors(file, dictionary), _MOST_TOLD))
    unchecked = "" if dictionary else " With no data dictionary, abbreviations and types were not checked."
    return (b"Rejected.\n" if faults else f"Accepted.{unchecked}\n".encode()), faults


def _dictionary(file: Path | None, home: Path | None) -> Dictionary | None:
    if file or home is None:
        return dictionaries.read(file) if file else None
    with Hub.open(home) as hub, hub.read() as tx:
        return dictionaries.installed(tx)
