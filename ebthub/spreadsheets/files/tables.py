"""Open a spreadsheet by what it holds, whatever its name, and find its header."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.basics.text import looks_like_xml
from ebthub.spreadsheets.files import delimited
from ebthub.spreadsheets.files.cells import Row, Table, is_filled

_HEADER_WITHIN = 50
_WIDEST_TITLE = 2
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


@contextmanager
def seekable(path: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as files:
        try:
            file: IO[bytes] = files.enter_context(path.open("rb"))
        except OSError as error:
            raise HubError(f"cannot read it: {error.strerror}") from None
        if not file.seekable():
            shutil.copyfileobj(file, file := files.enter_context(tempfile.TemporaryFile()))
            file.seek(0)
        yield file


def read(file: IO[bytes], knows: Callable[[str], bool]) -> Table:
    """The first row is the header: the one that names most columns. What stands above it is a title."""

    def known(row: Row) -> int:
        return sum(map(knows, row[1]))

    def score(rows: Iterable[Row]) -> int:
        return max(map(known, islice(_filled(rows), _HEADER_WITHIN)), default=0)

    start = file.read(1024)
    if start.startswith(_OLD_WORKBOOK):
        raise HubError("it is an old .xls workbook, or one with a password; save it as .xlsx without one, or as CSV")
    if looks_like_xml(start):
        raise HubError("it is XML or a web page, not a spreadsheet; save it as .xlsx or CSV")
    if start.startswith(b"PK\x03\x04"):
        from ebthub.spreadsheets.files import workbooks

        table = workbooks.read(file, score)
    else:
        table = delimited.read(file, score)
    rows = _filled(table.rows)
    if not (head := list(islice(rows, _HEADER_WITHIN))):
        raise HubError("it is empty")
    header = max(head, key=known)
    if not known(header):
        raise HubError("no row names the columns of this type; `ebthub convert --template --type TYPE` gives them")
    at = head.index(header)
    # A sort that took the header along leaves rows above it, and those must not pass for a title.
    full = max(_WIDEST_TITLE + 1, _width(head[at : at + 2][-1]) - 1)
    if stray := next((row for row in head[:at] if _width(row) >= full), None):
        raise HubError(
            f"row {stray[0]} looks like data, but stands above the header in row {header[0]}; move or delete it"
        )
    return Table(chain(head[at:], rows), table.delimiter)


def _width(row: Row) -> int:
    return sum(map(is_filled, row[1]))


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(is_filled, row[1])))
