"""Cells, and the two guards that keep text as text in Excel."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain

Row = tuple[int, list[str]]
# In the workbooks that we write: the sheet that names the type and the parties, and the one that holds long lists.
ADDRESS, LISTS = "Address", "Drop-down lists"

# How Excel and LibreOffice write a failed formula into CSV, in English and in French.
ERROR = re.compile(
    r"#(?:N/[AD]|(?:DIV/0|VALUE|VALEUR|REF|NUM|NOMBRE|NULL?|SPILL|CALC) ?!|(?:NAME|NOM) ?\?|#{2,})|Err ?:[0-9]{3}"
)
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
# What arithmetic on binary fractions leaves, such as the end of 743.200000000004.
_NOISE = re.compile(r"-?[0-9]*\.([0-9]*?)(?:0{5,}|9{5,})[0-9]{1,6}")
_NOISY_DIGITS = 13


@dataclass
class Table:
    # With their numbers as a spreadsheet shows them.
    rows: Iterator[Row]
    delimiter: str = ""
    # Whole sentences, on what of the file was left out.
    notes: list[str] = field(default_factory=list)

    def header(self) -> list[str]:
        """The first row, which is still there to be read afterwards."""
        first = next(self.rows)
        self.rows = chain([first], self.rows)
        return first[1]


class Exact(str):
    """Text to be taken just as it is, even if empty."""


class Number(str):
    """A workbook's number, written plainly. `shown` is what its format makes of it."""

    shown: str


class Moment(str):
    """A workbook's date or time, in ISO 8601."""


class Unusable(str):
    """A cell that has no value to give. The text says why."""


class Hidden(str):
    """A cell in a hidden row or column."""

    FAULT = "it is in a hidden or filtered row or column; show that, or delete it if it is not to be sent"


class Merged(str):
    """An empty cell that a merged cell covers."""

    FAULT = "it is part of a merged cell, which spans several transactions or entries; unmerge it and fill in each"


def denoised(number: str) -> str:
    if len(number) < _NOISY_DIGITS or not (found := _NOISE.fullmatch(number)):
        return number
    is_noise = _NOISY_DIGITS <= len(number.replace(".", "").lstrip("-0")) <= 17
    return format(round(Decimal(number), len(found[1])).normalize(), "f") if is_noise else number


def guarded(text: str, primitive: str = "string") -> str:
    if primitive in ("decimal", "float", "double") and text and (number := _NUMBER.fullmatch(text)):
        # Excel shows 12 whole digits as a power of ten, and keeps 15 digits in all.
        is_changed = len(number[1]) > 11 or len(number[1] + number[2]) > 15 or denoised(text) != text
    elif text != text.strip() and text.isprintable() and len(text) <= _LONGEST_QUOTED:
        is_changed = True
    elif _FORMULA.match(text := text.strip()):
        return "'" + text
    else:
        is_changed = (
            not text
            or bool(ERROR.fullmatch(text))
            or (primitive == "string" and bool(_CHANGED.fullmatch(text)) and not _KEPT.fullmatch(text))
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
