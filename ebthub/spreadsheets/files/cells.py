"""Cells, and the two guards that keep text as text in Excel."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

Row = tuple[int, list[str]]

_FORMULA = re.compile(r"'*[=+\-@]|'+[0-9]+$")
_QUOTED = re.compile(r'="((?:[^"]|"")*)"')
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What Excel would take for a number, date, time or truth value, and show or save differently.
_CHANGED = re.compile(
    rf"(?=.*[0-9])(?:[0-9 .,:/$%()\-]|(?<=[0-9.])e[+-]?(?=[0-9])|(?<![a-z])(?:{_MONTH}|[ap]m)(?![a-z]))+|true|false",
    re.I,
)
_KEPT = re.compile(r"0|[1-9][0-9]{0,10}")
_NUMBER = re.compile(r"[+-]?([0-9]*)\.?([0-9]*)")
_LONGEST_QUOTED = 255


@dataclass
class Table:
    # With their numbers as a spreadsheet shows them.
    rows: Iterator[Row]
    delimiter: str = ""

    def header(self) -> list[str]:
        """The first row, which is still there to be read afterwards."""
        first = next(self.rows)
        self.rows = chain([first], self.rows)
        return first[1]


class Exact(str):
    """Text to be taken just as it is, even if empty."""


class Number(str):
    """A workbook's number, written plainly. `shown` has the zeros that its format adds."""

    shown: str


class Moment(str):
    """A workbook's date or time, in ISO 8601."""


class Unusable(str):
    """A cell that has no value to give. The text says why."""


def guarded(text: str, primitive: str = "string") -> str:
    if primitive in ("decimal", "float", "double") and text and (number := _NUMBER.fullmatch(text)):
        # Excel shows 12 whole digits as a power of ten, and keeps 15 digits in all.
        is_changed = len(number[1]) > 11 or len(number[1] + number[2]) > 15
    elif text != text.strip() and text.isprintable() and len(text) <= _LONGEST_QUOTED:
        is_changed = True
    elif _FORMULA.match(text := text.strip()):
        return "'" + text
    else:
        is_changed = not text or (
            primitive == "string" and bool(_CHANGED.fullmatch(text)) and not _KEPT.fullmatch(text)
        )
    return '="' + text.replace('"', '""') + '"' if is_changed and len(text) <= _LONGEST_QUOTED else text


def unguarded(cell: str) -> str:
    cell = cell.strip()
    if cell.startswith("'") and (_FORMULA.match(cell, 1) or (cell[1:].isascii() and cell[1:].isdigit())):
        return Exact(cell[1:])
    if cell.startswith("=") and (quoted := _QUOTED.fullmatch(cell)):
        return Exact(quoted[1].replace('""', '"'))
    return cell


def is_filled(cell: str) -> bool:
    return bool(cell) or isinstance(cell, Exact)


def letters(index: int) -> str:
    """A column as a spreadsheet names it."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
