"""Text that comes from outside: files that people saved, and words that partners sent."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ebthub.basics.errors import HubError

# How an .xlsx file begins, and how an .xls file or a workbook with a password begins.
ZIP, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def one_line(text: str, limit: int = 200) -> str:
    """Partner's text made harmless for a log line, a mail header or a terminal."""
    cut = text if len(text) <= limit else text[: limit - 3] + "..."
    return cut if cut.isprintable() else "".join(c if c.isprintable() else " " for c in cut)


def plain(text: str) -> str:
    """As a caller might say it: without case, accents, spaces or hyphens."""
    if text.isascii() and text.isalnum():
        return text.upper()
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text)).upper()


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise HubError(f"cannot read {path}: {error.strerror}") from None


def decode(data: bytes, origin: object) -> str:
    """UTF-8, or UTF-16 where a byte-order mark says so. Other encodings leave no mark, so are not guessed."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise HubError(f"{origin}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise HubError(f"{origin}: not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def read_password(path: Path) -> str:
    lines = [line for line in read_text(path).split("\n") if line]
    # A space may be part of a password, but a line of spaces beside the password is not.
    lines = [line for line in lines if line.strip()] or lines
    if len(lines) != 1:
        raise HubError(f"{path} must hold the password alone, on one line")
    return lines[0]


def columns(table: Sequence[Sequence[str]]) -> list[str]:
    """Lines with the cells aligned. Never wrapped or cut, so that an id can be copied, or found with grep."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]


def looks_like_xml(head: bytes) -> bool:
    return _bare(head).startswith(b"<")


def looks_like_json(head: bytes) -> bool:
    return bool(re.match(rb"{|\[\s*[]{]", _bare(head)))


def _bare(head: bytes) -> bytes:
    return head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
