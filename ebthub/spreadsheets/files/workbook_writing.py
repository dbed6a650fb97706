"""A table as an Excel workbook: typed columns, a note on each heading, and drop-down lists."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import zip_longest
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.comments import Comment
from openpyxl.styles import Font, PatternFill
from openpyxl.worksheet.datavalidation import DataValidation

from ebthub.basics.errors import HubError
from ebthub.spreadsheets.files.cells import ADDRESS, ERROR, LISTS, denoised, guarded, letters, unguarded
from ebthub.spreadsheets.files.layouts import MOST_ROWS
from ebthub.spreadsheets.files.sheets import Column, Sheet, Value

_TEXT = "@"
_FORMATS = {"date": "yyyy-mm-dd", "dateTime": "yyyy-mm-dd hh:mm:ss", "time": "hh:mm:ss", "decimal": "General"}
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.([0-9]+))?")
_PLAIN_DATE = re.compile(r"(19[1-9]|[2-9][0-9]{2})[0-9]-[0-9]{2}-[0-9]{2}")
# Excel's limits.
_LONGEST_TEXT, _LONGEST_LIST, _LONGEST_TITLE = 32_767, 255, 31
_REQUIRED = PatternFill("solid", fgColor="FFE699")


def write(sheet: Sheet, target: IO[bytes]) -> None:
    book = openpyxl.Workbook(write_only=True)
    title = re.sub(r"[\[\]:*?/\\']", " ", sheet.title)[:_LONGEST_TITLE]
    own = book.create_sheet("Rows" if title.lower() in (ADDRESS.lower(), LISTS.lower()) else title)
    own.freeze_panes = "A2"
    lists: list[Sequence[str]] = []
    for index, column in enumerate(sheet.columns):
        _shape(own, index, max(len(column.label), 12, *map(len, column.choices)), column.primitive)
        if column.choices:
            own.data_validations.append(_drop_down(column, letters(index), lists))
    try:
        own.append([_heading(own, each) for each in sheet.columns])
        for number, line in enumerate(sheet.lines, 2):
            if number > MOST_ROWS:
                raise HubError(f"it needs more than the {MOST_ROWS:,} rows of a worksheet; write CSV")
            own.append([_cell(own, value) if (value := line.get(each.label)) else None for each in sheet.columns])
    except HubError:
        own.close()
        raise
    if sheet.address:
        _write_address(book.create_sheet(ADDRESS), sheet.address)
    if lists:
        hidden = book.create_sheet(LISTS)
        hidden.sheet_state = "hidden"
        for row in zip_longest(*lists):
            hidden.append([each and _text(hidden, each) for each in row])
    book.save(target)


def _shape(sheet: Any, index: int, width: int, primitive: str = "string") -> None:
    dimension = sheet.column_dimensions[letters(index)]
    dimension.width = max(min(width, 60) + 4, len(_FORMATS.get(primitive, "")) + 2)
    dimension.number_format = _FORMATS.get(primitive, _TEXT)


def _heading(sheet: Any, column: Column) -> Any:
    cell = _text(sheet, column.label)
    cell.font = Font(bold=column.is_required)
    if column.is_required:
        cell.fill = _REQUIRED
    if column.note:
        cell.comment = Comment(column.note, "ebthub", width=360, height=60 + len(column.note) // 2)
    return cell


def _drop_down(column: Column, letter: str, lists: list[Sequence[str]]) -> DataValidation:
    """A list that is too long to stand in the rule goes on a hidden sheet."""
    source = f'"{",".join(column.choices)}"'
    if len(source) > _LONGEST_LIST or any(re.search('[,;"]', each) for each in column.choices):
        lists.append(column.choices)
        there = letters(len(lists) - 1)
        source = f"{LISTS}!${there}$1:${there}${len(column.choices)}"
    rule = DataValidation(type="list", formula1=source, allow_blank=True, showErrorMessage=True)
    rule.error = "Pick a value from the list."
    rule.add(f"{letter}2:{letter}{MOST_ROWS}")
    return rule


def _write_address(sheet: Any, address: Sequence[tuple[str, str, str]]) -> None:
    for index, width in enumerate((20, 30, 60)):
        _shape(sheet, index, width)
    for label, value, purpose in address:
        heading, place = _heading(sheet, Column(label, is_required=label == "Recipient")), _text(sheet, value)
        sheet.append([heading, place, _text(sheet, purpose)])


def _cell(sheet: Any, value: Value) -> Any:
    text, primitive = value
    if primitive == "decimal" and (number := _PLAIN_NUMBER.fullmatch(text)) and guarded(*value) == text:
        return _formatted(sheet, Decimal(text), f"0.{'0' * len(number[1])}" if number[1] else "General")
    if primitive == "date" and _PLAIN_DATE.fullmatch(text):
        with suppress(ValueError):
            return _formatted(sheet, datetime.date.fromisoformat(text), _FORMATS[primitive])
    if len(text) > _LONGEST_TEXT:
        raise HubError(f"a text is longer than the {_LONGEST_TEXT:,} characters of a cell; write CSV")
    # A text cell needs a guard only where reading it back would change it.
    is_kept = text and unguarded(text) == text and not ERROR.fullmatch(text) and denoised(text) == text
    return _text(sheet, text if is_kept else guarded(*value))


def _formatted(sheet: Any, value: object, code: str) -> Any:
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = code
    return cell


def _text(sheet: Any, text: str) -> Any:
    cell = _formatted(sheet, text or None, _TEXT)
    # openpyxl would make a formula of a text that begins with =.
    cell.data_type = "s"
    return cell
