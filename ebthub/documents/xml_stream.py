"""Run expat over a file, and say in plain words why a file is not XML."""

import codecs
import functools
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO
from xml.parsers import expat

from lxml import etree

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line

Parser = expat.XMLParserType

CHUNK = 64 * 1024
_DECLARED = re.compile(r"<\?xml\s[^>]*?encoding\s*=\s*[\"']([^\"']*)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
# Expat knows each of these by one name alone.
_EXPAT_NAMES = {"utf-8": "UTF-8", "utf-16": "UTF-16"}
_CAUSES = {
    "not well-formed (invalid token)": "a character that XML does not allow here (write & as &amp; and < as &lt;)",
    "no element found": "the document ends too soon",
    "unclosed token": "the document ends too soon",
    "mismatched tag": "a closing tag does not match the element that is open",
    "XML or text declaration not at start of entity": "the XML declaration must be the very first thing in the file",
}


class Unreadable(HubError):
    """Not well-formed, or past a limit. The message gives a place and a cause, and never quotes content."""


def chunks(file: IO[bytes], size: int = CHUNK) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(size), b"")


def parse(file: IO[bytes], prepare: Callable[[Parser], None], after_chunk: Callable[[int], None]) -> None:
    file.seek(0)
    encoding = encoding_of(file.read(1024))
    parser = expat.ParserCreate(_EXPAT_NAMES.get(encoding[:6]), namespace_separator="}")

    def refuse_declaration(*_arguments: object) -> None:
        raise Unreadable(f"line {parser.CurrentLineNumber}: entities and DTD declarations are not accepted")

    # Each of these could make two parsers read one document differently, or make a small one huge.
    parser.EntityDeclHandler = parser.AttlistDeclHandler = parser.SkippedEntityHandler = refuse_declaration
    prepare(parser)
    try:
        file.seek(0)
        # expat reads an unfinished token again with each chunk, so a long comment or tag gets larger chunks.
        while chunk := file.read(min(max(CHUNK, file.tell() - parser.CurrentByteIndex), 16 * CHUNK)):
            parser.Parse(chunk, False)
            after_chunk(len(chunk))
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        file.seek(max(parser.ErrorByteIndex, 0))
        if encoding == "utf-8" and not _starts_as_utf8(file.read(4)):
            cause = "a byte that is not UTF-8; save the file as UTF-8, or name its encoding in the XML declaration"
        place = f"line {error.lineno}, column {error.offset + 1}"
        raise Unreadable(f"not well-formed XML at {place}: {_CAUSES.get(cause, cause)}") from None


def encoding_of(head: bytes) -> str:
    if not head:
        raise Unreadable("the document is empty")
    marked, label = _labelled(head)
    try:
        declared = codecs.lookup(label).name
        # Expat reads Unicode, and the encodings that have one byte for each character.
        known = declared.startswith(("utf-8", "utf-16")) or len(bytes(range(256)).decode(declared, "replace")) == 256
    except (LookupError, ValueError):
        known = False
    if not known or marked == "utf-32" or not (marked or _name_in_lxml(label)):
        raise Unreadable(f"the encoding {label} is not supported; use UTF-8, UTF-16, ISO-8859-1 or Windows-1252")
    if not marked.startswith(declared) if marked else declared.startswith("utf-16"):
        saved = f"as {marked[:6].upper()}" if marked else "in another encoding"
        raise Unreadable(f"line 1: the XML declaration says {label}, but the file is saved {saved}; make them agree")
    return declared


def parser_encoding(source: bytes | IO[bytes]) -> str | None:
    """The `encoding` to give an lxml parser. libxml2 lacks some of the names that Java writes, such as ISO8859_1."""
    if not isinstance(source, bytes):
        source.seek(0)
        head = source.read(1024)
        source.seek(0)
    marked, label = _labelled(source[:1024] if isinstance(source, bytes) else head)
    return None if marked else _name_in_lxml(label)


def _labelled(head: bytes) -> tuple[str | None, str]:
    """The encoding by the first bytes, if they tell it, and the encoding by the XML declaration."""
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    declaration = _DECLARED.match(head.decode(marked or "latin-1", "ignore").lstrip("\ufeff"))
    return marked, one_line(declaration[1], 40) if declaration else marked or "utf-8"


@functools.lru_cache(maxsize=64)
def _name_in_lxml(label: str) -> str | None:
    names = [label]
    with suppress(LookupError, ValueError):
        names.insert(0, codecs.lookup(label).name)
    for name in names:
        with suppress(LookupError, ValueError):
            etree.XMLParser(encoding=name)
            return name
    return None


def _starts_as_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.start > 1 or error.reason == "unexpected end of data"
    return True
