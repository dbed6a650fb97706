"""Read an Excel workbook, as a stream."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import repeat
from typing import IO, Any

import openpyxl

from ebthub.basics.errors import HubError
from ebthub.spreadsheets.files.cells import Moment, Number, Row, Table, Unusable, unguarded

_FORMULA = re.compile(rb"[<:]f[ >/]")
_PADDED = re.compile(r"0[0 \-]*0")


def read(file: IO[bytes], score: Callable[[Iterable[Row]], int]) -> Table:
    """The one visible sheet in which `score` finds a header."""
    with _blaming_the_file():
        values = _sheets(file, data_only=True)
        # openpyxl gives a cell's formula or its value, never both, and a value that was never worked out as empty.
        formulas = _sheets(file, data_only=False) if _has_formulas(file) else [None] * len(values)
    if not values:
        raise HubError("the workbook has no visible sheet")
    scores = [score(_rows(sheet, None)) for sheet in values]
    # A sheet of notes may name a column, or list them downwards.
    fitting = [number for number, each in enumerate(scores) if each > 1] or [scores.index(max(scores))]
    if len(fitting) > 1:
        names = ", ".join(f'"{values[number].title}"' for number in fitting)
        raise HubError(f"the sheets {names} each have such a table; hide all but one, or save each on its own")
    return Table(_rows(values[fitting[0]], formulas[fitting[0]]))


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    # openpyxl lets through whatever a damaged part happens to cause.
    except Exception as error:
        raise HubError("it is damaged, or not an Excel workbook; save it again as .xlsx or CSV") from error


def _sheets(file: IO[bytes], *, data_only: bool) -> list[Any]:
    book = openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)
    sheets: list[Any] = [each for each in book.worksheets if each.sheet_state == "visible"]
    for sheet in sheets:
        # Some programs state a size that would cut the sheet short.
        sheet.reset_dimensions()
    return sheets


def _has_formulas(file: IO[bytes]) -> bool:
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            if "worksheets/" in name:
                with archive.open(name) as part:
                    seen = b""
                    while chunk := part.read(1024 * 1024):
                        if _FORMULA.search(seen := seen[-2:] + chunk):
                            return True
    return False


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    twins = repeat(()) if formulas is None else formulas.iter_rows()
    pairs = enumerate(zip(values.iter_rows(), twins, strict=False), 1)
    while True:
        with _blaming_the_file():
            if (pair := next(pairs, None)) is None:
                return
            number, (row, twin) = pair
            cells = [_cell(each) for each in row]
        for index, each in enumerate(twin):
            if each.data_type == "f" and row[index].value is None and row[index].data_type != "str":
                cells[index] = Unusable("its formula has no saved result; open the workbook in Excel and save it")
        yield number, cells


def _cell(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unusable(f"it holds the error {value}")
    if isinstance(value, str):
        return unguarded(value.replace("_x000D_", ""))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.date | datetime.time):
        if isinstance(value, datetime.datetime):
            # A series filled down drifts by fractions of a second.
            value = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return Moment(value.isoformat())
    if isinstance(value, datetime.timedelta):
        return Unusable("it holds a length of time; format the column as text")
    # Excel's own 15 digits: what follows them is the noise of binary fractions.
    number = Number(format(Decimal(f"{value:.15g}"), "f"))
    number.shown = _padded(str(number), re.sub(r'[\\"]', "", cell.number_format or ""))
    return number


def _padded(digits: str, pattern: str) -> str:
    places = pattern.count("0")
    if not digits.isdigit() or not _PADDED.fullmatch(pattern) or len(digits) > places:
        return digits
    return pattern.replace("0", "{}").format(*digits.zfill(places))
