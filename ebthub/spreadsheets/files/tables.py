"""Open a spreadsheet by what it holds, whatever its name, and find its table."""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING

from ebthub.basics.errors import HubError
from ebthub.basics.text import OLD_WORKBOOK, ZIP, looks_like_xml, one_line
from ebthub.spreadsheets.files import delimited
from ebthub.spreadsheets.files.cells import ADDRESS, LISTS, Number, Row, Table, Unusable, is_filled

if TYPE_CHECKING:
    from ebthub.spreadsheets.files.workbooks import Workbook

_HEADER_WITHIN = 50
_WIDEST_TITLE = 2


class NoHeader(HubError):
    pass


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


class Spreadsheet:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._book: Workbook | None = None
        # What a workbook's Address sheet says, by its labels.
        self.address: dict[str, str] = {}
        file.seek(0)
        start = file.read(1024)
        if start.startswith(OLD_WORKBOOK):
            raise HubError(
                "it is an old .xls workbook, or one with a password; save it as .xlsx without one, or as CSV"
            )
        if looks_like_xml(start):
            raise HubError("it is XML or a web page, not a spreadsheet; save it as .xlsx or CSV")
        if start.startswith(ZIP):
            from ebthub.spreadsheets.files import workbooks

            self._book = book = workbooks.Workbook(file)
            self.address = _address(book.rows(ADDRESS)) if ADDRESS in (*book.visible, *book.hidden) else {}

    def table(self, knows: Callable[[str], bool]) -> Table:
        """Its first row is the header: the one that names most columns. What stands above it is a title."""

        def known(row: Row) -> int:
            return sum(map(knows, row[1]))

        def score(rows: Iterable[Row]) -> int:
            return max(map(known, _head(rows)), default=0)

        if self._book is None:
            return _headed(delimited.read(self._file, score), known)
        book = self._book
        heads = {name: _head(book.rows(name)) for name in book.visible if name != ADDRESS or not self.address}
        if not heads:
            raise HubError("the workbook has no visible sheet")
        scores = {name: score(head) for name, head in heads.items()}
        # A sheet of notes may name a column, or list them downwards.
        chosen, *rivals = [name for name in scores if scores[name] > 1] or [max(scores, key=scores.__getitem__)]
        if rivals:
            names = ", ".join(f'"{one_line(name)}"' for name in (chosen, *rivals))
            raise HubError(f"the sheets {names} each have such a table; hide all but one, or save each on its own")
        table, own = _headed(Table(book.rows(chosen)), known), heads.pop(chosen)
        data = own[own.index(max(own, key=known)) + 1 :]
        for name, head in heads.items():
            if stray := _like(data, head):
                raise HubError(
                    f'row {stray[0]} of the sheet "{one_line(name)}" looks like data, and that sheet has no header; '
                    f'move its rows to "{one_line(chosen)}", or hide the sheet if they are not to be sent'
                )
        table.notes += [f'The sheet "{one_line(name)}" was left out.' for name, head in heads.items() if head]
        hidden = (name for name in book.hidden if name not in (LISTS, ADDRESS))
        table.notes += [f'The hidden sheet "{one_line(name)}" was left out.' for name in hidden]
        return table


def _address(rows: Iterable[Row]) -> dict[str, str]:
    """Empty unless the sheet is laid out as ours is, since a clerk's own sheet may have that name."""
    found = {row[0]: row[1] if row[1:] else "" for _, row in islice(rows, 10 * _HEADER_WITHIN) if row and row[0]}
    if not {"Type", "Recipient"} <= found.keys():
        return {}
    if bad := next((name for name, cell in found.items() if isinstance(cell, Unusable)), None):
        raise HubError(f"the sheet {ADDRESS}, {one_line(bad)}: {found[bad]}")
    return {name: cell.shown if isinstance(cell, Number) else str(cell) for name, cell in found.items()}


def _headed(table: Table, known: Callable[[Row], int]) -> Table:
    rows = _filled(table.rows)
    if not (head := _head(rows)):
        raise HubError("it is empty")
    header = max(head, key=known)
    if not known(header):
        raise NoHeader("no row names the columns of this type; `ebthub convert --template --type TYPE` gives them")
    at = head.index(header)
    # A sort that took the header along leaves rows above it, and those must not pass for a title.
    full = max(_WIDEST_TITLE + 1, len(_shapes(head[at : at + 2][-1])) - 1)
    if stray := next((row for row in head[:at] if len(_shapes(row)) >= full), _like(head[at + 1 :], head[:at])):
        raise HubError(
            f"row {stray[0]} looks like data, but stands above the header in row {header[0]}; move or delete it"
        )
    notes = [f"What stands above the header in row {header[0]} was left out, as a title."] if at else []
    return Table(chain(head[at:], rows), table.delimiter, notes)


def _like(data: Sequence[Row], rows: Sequence[Row]) -> Row | None:
    """The first of `rows` that has figures and words in the columns where the data has them."""
    usual = {each for row in data for each in _shapes(row).items()}
    left = min((index for index, _ in usual), default=0)
    for row in rows:
        shapes = _shapes(row)
        # The rows of another sheet may begin in another column.
        for shift in {0, left - min(shapes)} if len(shapes) > _WIDEST_TITLE else {0}:
            alike = [shape for index, shape in shapes.items() if (index + shift, shape) in usual]
            if len(alike) >= max(2, len(shapes) / 2) and any("9" in each for each in alike):
                return row
    return None


def _shapes(row: Row) -> dict[int, str]:
    """By column, what each filled cell is made of: "a" for words, "9" for a number or a date, "a9" for both."""
    cells = ((index, re.sub("(?<=[0-9])T(?=[0-9])", " ", cell)) for index, cell in enumerate(row[1]) if is_filled(cell))
    return {index: "a" * any(map(str.isalpha, cell)) + "9" * any(map(str.isdigit, cell)) for index, cell in cells}


def _head(rows: Iterable[Row]) -> list[Row]:
    return list(islice(_filled(rows), _HEADER_WITHIN))


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(is_filled, row[1])))
