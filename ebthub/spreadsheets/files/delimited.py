"""Read CSV and its kin, in whichever encoding and with whichever delimiter they were saved."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.documents.xml_stream import chunks
from ebthub.spreadsheets.files.cells import Row, Table, Unusable, unguarded

_HEAD = 64 * 1024
# How many commas a postal address of several lines may have.
_WIDEST_ADDRESS = 4
_STATED = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', re.I)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_WIDE = re.compile("[^\x00-\x7f\udc80-\udcff]")


_LEGACY = "cp1252"
# Windows-1252's reading of the accents in a file for MS-DOS or for an old Macintosh: signs where letters belong.
_FOREIGN = re.compile(
    "[\u0192\u201a\u02c6\u02dc\u2020\u2021\u2030\u00a4\u00a8]"
    "|[A-Za-z][\u201e\u2039\u203a\u017d\u017e\u0160\u0161\u0152\u0178\u00a1\u00a2\u2022\u201c]"
    "|[A-Za-z][\u20ac\u2026\u2018\u201d\u2013\u2014\u2122\u00b7][a-z]|[a-z][\u2018](?![A-Z])|[A-Z]\u00d7[A-Z]"
    "|[a-z0-9][\u00ca\u00d5]|[A-Z]\u00d5[A-Z]?[a-z]|(?:^| )[\u20ac\u017d\u00b7][a-z]| \u2026 "
)
_MISREAD = "it has letters of another encoding, as in CSV (MS-DOS) or CSV (Macintosh); save the file as CSV UTF-8"


class _Text(io.TextIOWrapper):
    def close(self) -> None:
        """The file is its caller's, who may read it again."""


def read(file: IO[bytes], score: Callable[[Iterable[Row]], int]) -> Table:
    """The delimiter is the one under which `score` finds the best header."""
    encoding = _encoding(file)
    file.seek(0)
    is_legacy = encoding == _LEGACY
    # Undecodable bytes become U+FFFD, which is refused in the cell that holds it.
    text = _Text(file, encoding, errors="replace", newline="")
    head = text.read(_HEAD)
    text.seek(0)
    if stated := _STATED.match(head):
        text.readline()
        return Table(_rows(text, stated[1], is_legacy), stated[1])

    def merit(delimiter: str) -> int:
        rows: list[Row] = []
        with suppress(HubError):
            rows.extend(_rows(io.StringIO(head, newline=""), delimiter))
        return score(rows)

    delimiter = max(",;\t|", key=merit)
    return Table(_rows(text, delimiter, is_legacy), delimiter)


def _rows(lines: Iterable[str], delimiter: str, is_legacy: bool = False) -> Iterator[Row]:
    number = 0
    # Ctrl-Z ends the files of old programs, and a mark is left inside where files were joined.
    cleaned = (line.rstrip("\x1a").lstrip("\ufeff") for line in lines)
    try:
        for number, cells in enumerate(csv.reader(cleaned, delimiter=delimiter, skipinitialspace=True, strict=True), 1):
            yield number, [_cell(each, delimiter, len(cells), is_legacy) for each in cells]
    except csv.Error:
        cause = "a quotation mark is not closed, or text follows the closing one; inside a cell, write it twice"
        raise HubError(f"row {number + 1}: {cause}") from None


def _cell(text: str, delimiter: str, width: int, is_legacy: bool) -> str:
    if is_legacy and _FOREIGN.search(text):
        return Unusable(_MISREAD)
    if "\n" in text and text.count(delimiter) >= max(_WIDEST_ADDRESS, width - 1):
        return Unusable("it seems to have swallowed the next row; look for a stray quotation mark")
    return unguarded(text)


def _encoding(file: IO[bytes]) -> str:
    file.seek(0)
    head = file.read(1024)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    has_strays = has_wide = False
    for text in codecs.iterdecode(chunks(file), "utf-8", "surrogateescape"):
        if not text.isascii():
            has_strays = has_strays or bool(_STRAY.search(text))
            has_wide = has_wide or bool(_WIDE.search(text))
    # A file that is partly UTF-8 is read as such, so that its stray bytes are refused rather than its letters spoiled.
    return _LEGACY if has_strays and not has_wide else "utf-8"
