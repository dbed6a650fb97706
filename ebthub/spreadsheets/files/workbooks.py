"""Read an Excel workbook, as a stream.

python-calamine is faster, but tells neither a cell's format nor whether it holds a formula, and we need both.
"""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader

from ebthub.basics.errors import HubError
from ebthub.config import MB
from ebthub.spreadsheets.files import formats, layouts
from ebthub.spreadsheets.files.cells import Hidden, Merged, Moment, Number, Row, Unusable, denoised, unguarded
from ebthub.spreadsheets.files.layouts import Merge

# Unpacked. The worksheets are streamed, and every other part is held in memory.
LARGEST = 256 * MB
LARGEST_HELD = 64 * MB
MOST_PARTS = 10_000
_OTHER_FORMATS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "a file of Apple's Numbers",
    "word/document.xml": "a Word document",
}
_STRICT = b"http://purl.oclc.org/ooxml/"
# The program that wrote the workbook has left the working out to Excel, or Excel was told not to do it.
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
_NO_RESULT = (
    "its formula has no saved result that can be trusted; open the workbook in Excel and save it first. "
    "In LibreOffice, recalculate with Ctrl+Shift+F9 before you save"
)
_SAVE_AGAIN = "save it as an Excel Workbook (.xlsx), or as CSV"


class Workbook:
    def __init__(self, file: IO[bytes]) -> None:
        with _blaming_the_file():
            _require_readable(zipfile.ZipFile(file))
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.read()
            self._archive = reader.archive
            self._parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            self._is_uncalculated = bool(_UNCALCULATED.search(self._archive.read(reader.parser.workbook_part_name)))
        self._sheets: dict[str, Any] = {each.title: each for each in reader.wb.worksheets}
        self._layouts: dict[str, layouts.Layout] = {}
        self.visible = [name for name, each in self._sheets.items() if each.sheet_state == "visible"]
        self.hidden = [name for name in self._sheets if name not in self.visible]

    def rows(self, name: str) -> Iterator[Row]:
        with _blaming_the_file():
            if name not in self._layouts:
                with self._archive.open(self._parts[name]) as part:
                    self._layouts[name] = layouts.read(part)
            # Some programs state a size that would cut the sheet short.
            self._sheets[name].reset_dimensions()
            rows = enumerate(self._sheets[name].iter_rows(), 1)
        layout, merges = self._layouts[name], list[Merge]()
        while True:
            with _blaming_the_file():
                if (found := next(rows, None)) is None:
                    return
                number, row = found
                cells = [_cell(each) for each in row]
                for index in layout.formulas.get(number, ()):
                    if self._is_uncalculated or (row[index].value is None and row[index].data_type != "str"):
                        cells[index] = Unusable(_NO_RESULT)
            if layout.hidden_columns or number in layout.hidden_rows:
                is_all = number in layout.hidden_rows
                cells = [
                    Hidden(c) if c and (is_all or at in layout.hidden_columns) else c for at, c in enumerate(cells)
                ]
            begun = (each for each in layout.merges.get(number, ()) if any(cells[each.columns[0] :][:1]))
            merges = [*(each for each in merges if number in each.rows), *begun]
            yield number, _covered(cells, number, merges) if merges and any(cells) else cells


def _covered(cells: list[str], number: int, merges: list[Merge]) -> list[str]:
    """A merged cell shows its first cell's value, whatever the others still hold."""
    for merge in merges:
        cells += [""] * (merge.columns.stop - len(cells))
        for index in merge.columns[number == merge.rows[0] :]:
            cells[index] = Merged()
    return cells


def _require_readable(archive: zipfile.ZipFile) -> None:
    """By the sizes that the zip states. zipfile stops at a stated size, so a false one gains nothing."""
    parts, names = archive.infolist(), set(archive.namelist())
    if other := next((what for name, what in _OTHER_FORMATS.items() if name in names), None):
        raise HubError(f"it is {other}, which cannot be read; {_SAVE_AGAIN}")
    if len(parts) > MOST_PARTS:
        raise HubError(f"it has more than the limit of {MOST_PARTS:,} parts")
    if sum(each.file_size for each in parts) > LARGEST:
        raise HubError(f"it unpacks to more than the limit of {LARGEST // MB} MB; split it, or save it as CSV")
    if sum(each.file_size for each in parts if not re.search("/(worksheets|media)/", each.filename)) > LARGEST_HELD:
        raise HubError(f"its texts unpack to more than the limit of {LARGEST_HELD // MB} MB; save it as CSV")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in parts):
        raise HubError(f"it is not packed as Excel packs a workbook; {_SAVE_AGAIN}")
    if any(_STRICT in archive.read(each) for each in names & {"_rels/.rels", "xl/workbook.xml"}):
        raise HubError(f"it is a Strict Open XML workbook, which cannot be read; {_SAVE_AGAIN}")


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise HubError("there is not enough memory to read it; save it as CSV") from None
    # openpyxl lets through whatever a damaged part happens to cause.
    except Exception as error:
        if type(error) is HubError:
            raise
        raise HubError("it is damaged, or not an Excel workbook; save it again as .xlsx or CSV") from error


def _cell(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unusable(f"it holds the error {value}")
    if cell.font.strike:
        return Unusable("it is struck out; delete it if it is not to be sent, or else take the line off")
    if isinstance(value, str):
        return unguarded(formats.shown_text(value.replace("_x000D_", ""), cell.number_format))
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        # Excel keeps 15 digits.
        number = Number(denoised(format(Decimal(f"{value:.15g}"), "f")))
        if (shown := formats.shown(Decimal(number), cell.number_format)) is None:
            return Unusable("it is shown as a fraction or a power of ten; format the column as a number or as text")
        number.shown = shown.strip()
        return number
    return _moment(value, cell.number_format)


def _moment(value: datetime.date | datetime.time | datetime.timedelta, code: str) -> str:
    if isinstance(value, datetime.timedelta):
        if not 0 <= (seconds := round(value.total_seconds())) <= 24 * 3600:
            return Unusable("it holds a length of time; format the column as text")
        return Moment(f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}")
    # A series filled down drifts by fractions of a second.
    drift = datetime.timedelta(milliseconds=500)
    if isinstance(value, datetime.time):
        value = (datetime.datetime.combine(datetime.date.min, value) + drift).time().replace(microsecond=0)
    elif isinstance(value, datetime.datetime):
        value = (value + drift).replace(microsecond=0)
    if getattr(value, "second", 0) and not formats.shows_seconds(code):
        return Unusable(f"it holds {value}, and its format hides the seconds; enter it again, or show them")
    return Moment(value.isoformat())
