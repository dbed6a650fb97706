"""The rules for flat files (FF/EDM). An error gives a row and a column, and never quotes a value."""

import codecs
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import IO, Literal

from pydantic import RootModel

from ebthub import config

LONGEST = 256
_LONGEST_ROW = 1024 * 1024
_CELL = re.compile(r'"([^"]*)"(?=,|\Z)|[^,]*')
_TIME = r"([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9])?"
_FORMS = {
    "number": (r"-?([0-9]+(\.[0-9]+)?|\.[0-9]+)", "a number, with any minus sign in front and a point for decimals"),
    "digits": (r"[0-9]+", "digits only"),
    "date": (r"(?P<day>[0-9]{8})", "a date as YYYYMMDD"),
    "time": (_TIME, "a time as HH:MM or HH:MM:SS"),
    "datetime": (rf"(?P<day>[0-9]{{8}}) {_TIME}", "a date and time as YYYYMMDD HH:MM:SS"),
}


class Element(config.Section):
    type: Literal["text", "number", "digits", "date", "time", "datetime"] = "text"
    required: bool = False
    # Exact. It is how a leading zero that a spreadsheet has dropped can be told.
    length: int | None = None
    values: tuple[str, ...] = ()


class Dictionary(RootModel[dict[str, dict[str, Element]]]):
    """For each data set, its elements by their abbreviations."""


def errors(file: IO[bytes], dictionary: Dictionary | None) -> Iterator[str]:
    """With no dictionary, only the rules that need none."""
    file.seek(0)
    header: list[str] = []
    elements: list[Element] = []
    for row, line in enumerate(iter(lambda: file.readline(_LONGEST_ROW), b""), 1):
        if problem := _line_problem(line, row):
            yield f"row {row}: {problem}"
            return
        cells = list(
            _cells(line.removeprefix(codecs.BOM_UTF8 if row == 1 else b"").removesuffix(b"\r\n").decode("latin-1"))
        )
        if row == 1:
            header = cells
            if problems := list(_header_problems(header, dictionary, elements)):
                yield from problems
                return
        elif not any(cells):
            continue  # Spreadsheets leave empty rows at the end.
        elif cells == header:
            yield f"row {row}: a second header; a file holds one kind of record"
        elif len(cells) != len(header):
            yield f"row {row}: it has {len(cells)} data elements, and the header has {len(header)}"
        else:
            for column, (cell, element) in enumerate(zip(cells, elements, strict=True), 1):
                if problem := _cell_problem(cell, element):
                    yield (
                        f"row {row}, column {column}"
                        + (f" ({header[column - 1]})" if dictionary else "")
                        + f": {problem}"
                    )
    if not header:
        yield "row 1: the file is empty"


def _cells(text: str) -> Iterator[str]:
    at = 0
    while at <= len(text) and (found := _CELL.match(text, at)):
        yield found[0] if found[1] is None else found[1]
        at = found.end() + 1


def _line_problem(line: bytes, row: int) -> str | None:
    if row == 1 and (line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in line):
        return "the file is UTF-16 or binary; save it as CSV in ASCII"
    if len(line) == _LONGEST_ROW:
        return "it is over 1 MB long"
    if re.search(rb"[\r\n]", line.removesuffix(b"\r\n")):
        return "records must end in CRLF, and a data element cannot hold a line break"
    if row == 1 and (line.removeprefix(codecs.BOM_UTF8).lower().startswith(b"sep=") or re.search(rb"[;\t|]", line)):
        return "data elements must be separated by commas, and the header must be the first row"
    return None


def _header_problems(header: list[str], dictionary: Dictionary | None, elements: list[Element]) -> Iterator[str]:
    """Fills `elements`, one for each column."""
    names = [name.lower() for name in header]
    sets: Mapping[str, Mapping[str, Element]] = {
        title: {name.lower(): element for name, element in listed.items()}
        for title, listed in (dictionary.root if dictionary else {}).items()
    }

    def misfit(title: str) -> tuple[int, int]:
        known = sets[title]
        return len(set(names) - known.keys()), sum(
            element.required and name not in names for name, element in known.items()
        )

    title = min(sets, key=misfit, default="")
    for column, name in enumerate(names, 1):
        place = f"row 1, column {column}"
        if not re.fullmatch(r"[!#-~]([ !#-~]*[!#-~])?", name) or names.index(name) != column - 1:
            yield f"{place}: the abbreviation is empty, repeated, or not plain ASCII"
        elif title and name not in sets[title]:
            elsewhere = [other for other in sets if name in sets[other]]
            yield f"{place}: " + (
                f"an element of {elsewhere[0]} among those of {title}"
                if elsewhere
                else "the abbreviation is not in the data dictionary"
            )
        elements.append(sets.get(title, {}).get(name, Element()))
    for name, element in (dictionary.root[title] if dictionary and title else {}).items():
        if element.required and name.lower() not in names:
            yield f"row 1: {title} needs the element {name}"


def _cell_problem(cell: str, element: Element) -> str | None:
    if not (cell.isascii() and cell.isprintable()):
        return "it holds a character that is not printable ASCII"
    if '"' in cell:
        return "it holds a double quote"
    if len(cell) > LONGEST:
        return f"it is over {LONGEST} characters"
    if not cell.strip():
        return "an empty element must have no spaces in it" if cell else "it is required" if element.required else None
    if element.type in _FORMS and not _fits(cell, _FORMS[element.type][0]):
        return f"it must be {_FORMS[element.type][1]}"
    if element.length not in (None, len(cell)):
        return f"it must have {element.length} characters" + (
            "; were leading zeros dropped?" if cell.isdecimal() else ""
        )
    if element.values and cell not in element.values:
        return f"it must be one of {', '.join(element.values)}"
    return None


def _fits(cell: str, form: str) -> bool:
    found = re.fullmatch(form, cell)
    try:
        return bool(found and ("day" not in found.groupdict() or datetime.strptime(found["day"], "%Y%m%d")))
    except ValueError:
        return False
