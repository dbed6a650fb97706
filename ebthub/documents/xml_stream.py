"""Run expat over a file, and say in plain words why a file is not XML."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import IO
from xml.parsers import expat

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
    parser = expat.ParserCreate("UTF-8" if encoding == "utf-8" else None, namespace_separator="}")

    def refuse_declaration(*_arguments: object) -> None:
        raise Unreadable(f"line {parser.CurrentLineNumber}: entities and DTD declarations are not accepted")

    # Each of these could make two parsers read one document differently, or make a small one huge.
    parser.EntityDeclHandler = parser.AttlistDeclHandler = parser.SkippedEntityHandler = refuse_declaration
    prepare(parser)
    try:
        for chunk in chunks(file):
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
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    declaration = _DECLARED.match(head.decode(marked or "latin-1", "ignore").lstrip("\ufeff"))
    label = one_line(declaration[1], 40) if declaration else marked or "utf-8"
    try:
        declared = codecs.lookup(label).name
        # Expat reads Unicode, and the encodings that have one byte for each character.
        known = declared.startswith(("utf-8", "utf-16")) or len(bytes(range(256)).decode(declared, "replace")) == 256
    except (LookupError, ValueError):
        known = False
    if not known or marked == "utf-32":
        raise Unreadable(f"the encoding {label} is not supported; use UTF-8, UTF-16, ISO-8859-1 or Windows-1252")
    if not marked.startswith(declared) if marked else declared.startswith("utf-16"):
        saved = f"as {marked[:6].upper()}" if marked else "in another encoding"
        raise Unreadable(f"line 1: the XML declaration says {label}, but the file is saved {saved}; make them agree")
    return declared


def _starts_as_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return error.start > 1 or error.reason == "unexpected end of data"
    return True
