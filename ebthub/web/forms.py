"""multipart/form-data, read as it arrives. No I/O: bytes go in, events come out."""

import base64
import binascii
import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

from multipart import MultipartError, MultipartSegment, PushMultipartParser, parse_options_header

from ebthub.basics.text import one_line
from ebthub.web.messages import Refusal

_MOST_PARTS = 64
_LONGEST_HEAD = 8192
_SAMPLE = 64
_BLANK_LINE = re.compile(rb"\n\r?\n")
# The standard's own example has typographic quotes around its field names, and clients have copied it.
_ODDLY_QUOTED = re.compile("\\bname *= *['\u201c\u201d]([^'\u201c\u201d]*)")
# Hand-written clients leave out the quotes that a boundary such as ===1700000000=== needs.
_UNQUOTED = re.compile(r'\b(boundary)[ \t]*=[ \t]*([^";\s](?:[^";]*[^";\s])?)', re.I)
_BASE64 = re.compile(rb"[A-Za-z0-9+/=\s]*")


@dataclass(frozen=True)
class Part:
    """A field begins. Its content follows as bytes, and then None."""

    name: str
    filename: str | None
    content_type: str


Event = Part | bytes | None


class FormReader:
    def __init__(self, content_type: str) -> None:
        if not (boundary := boundary_of(content_type)):
            raise Refusal(400, "The Content-Type must be multipart/form-data, with a boundary.")
        try:
            self._parser = PushMultipartParser(boundary, max_segment_count=_MOST_PARTS, header_charset="latin-1")
        except MultipartError as error:
            raise _malformed(error) from None
        self._line_ends = _LineEnds(self._parser.boundary)
        self._decoding = _Decoding("", "")

    def feed(self, data: bytes) -> Iterator[Event]:
        """Give b"" at the end of the body."""
        try:
            if mended := self._line_ends.mend(data):
                for event in self._parser.parse(mended):
                    if isinstance(event, MultipartSegment):
                        yield (part := _part(event))
                        self._decoding = _Decoding(part.name, event.header("Content-Transfer-Encoding") or "")
                        continue
                    if content := self._decoding.feed(bytes(event or b"")):
                        yield content
                    if event is None:
                        yield None
            if not data:
                self._parser.close()
        except MultipartError as error:
            raise _malformed(error) from None


def boundary_of(content_type: str) -> str | None:
    """None unless it is multipart/form-data."""
    kind, options = parse_options_header(_UNQUOTED.sub(r'\1="\2"', content_type))
    return options.get("boundary", "") if kind == "multipart/form-data" else None


def _part(segment: MultipartSegment) -> Part:
    disposition = segment.header("Content-Disposition") or ""
    quoted = _ODDLY_QUOTED.search(as_text(disposition.encode("latin-1")))
    name = (quoted[1] if quoted else segment.name or "").strip().lower()
    filename = segment.filename and as_text(segment.filename.encode("latin-1", "replace"))
    return Part(name, filename, segment.header("Content-Type") or "")


def as_text(data: bytes) -> str:
    """Browsers send UTF-8, and older programs their own code page, which here is Windows-1252."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return "".join(bytes([each]).decode("cp1252", "ignore") or chr(each) for each in data)


def _malformed(error: MultipartError) -> Refusal:
    return Refusal(400, f"The form cannot be read: {error}.")


class _Decoding:
    """A part's Content-Transfer-Encoding, which forms should not have and mail libraries give them."""

    def __init__(self, name: str, encoding: str) -> None:
        self._name = name
        self._encoding = encoding.strip().lower()
        self._pending = b""
        self._is_sure = False

    def feed(self, data: bytes) -> bytes:
        """Give b"" at the end of the part."""
        if self._encoding not in ("base64", "quoted-printable"):
            return data
        self._pending += data
        if self._encoding == "quoted-printable":
            # An escape may be cut in two.
            cut = self._pending.find(b"=", max(0, len(self._pending) - 2)) if data else -1
            return binascii.a2b_qp(self._take(len(self._pending) if cut < 0 else cut))
        if not self._is_sure:
            if not _BASE64.fullmatch(self._pending[:_SAMPLE]):
                # Some clients say base64 of every file, and send it as it is.
                self._encoding = "binary"
                return self._take(len(self._pending))
            if data and len(self._pending) < _SAMPLE:
                return b""
            self._is_sure = True
        self._pending = b"".join(self._pending.split())
        letters = self._take(len(self._pending) // 4 * 4 if data else len(self._pending))
        try:
            return base64.b64decode(letters + b"=" * (-len(letters) % 4), validate=True)
        except binascii.Error:
            name = one_line(self._name, 40)
            raise Refusal(400, f"The field {name} is not the base64 that its Content-Transfer-Encoding says.") from None

    def _take(self, count: int) -> bytes:
        taken, self._pending = self._pending[:count], self._pending[count:]
        return taken


class _LineEnds:
    """Gives CRLF framing to a form whose lines end in LF alone, without touching a byte of its content."""

    def __init__(self, boundary: bytes) -> None:
        self._opening = b"--" + boundary
        self._delimiter = b"\n--" + boundary
        self._buffer = b""
        self._needed: bool | None = None
        self._in_head = True

    def mend(self, data: bytes) -> bytes:
        if self._needed is False:
            return data
        self._buffer += data
        if self._needed is None:
            # .NET's and VBA's text streams begin with one.
            self._buffer = self._buffer.removeprefix(codecs.BOM_UTF8)
            # Not a regular expression: each request has its own boundary, and compiling one costs more than the rest.
            starts = ((b"\n" + self._buffer).find(b"\n" + self._opening + end) for end in (b"\r\n", b"\n", b"--"))
            start = min((each for each in starts if each >= 0), default=None)
            if start is None:
                if data and len(self._buffer) < _LONGEST_HEAD:
                    return b""
                raise Refusal(400, "The form cannot be read: its boundary was not found in it.")
            self._buffer = self._buffer[start:]
            self._needed = self._buffer.startswith(self._opening + b"\n")
            if not self._needed:
                return self._take(len(self._buffer))
        return b"".join(self._reframe(at_end=not data))

    def _reframe(self, at_end: bool) -> Iterator[bytes]:
        while self._buffer:
            if self._in_head:
                blank = _BLANK_LINE.search(self._buffer)
                if not (blank or at_end or len(self._buffer) > _LONGEST_HEAD):
                    return
                yield re.sub(rb"\r?\n", b"\r\n", self._take(blank.end() if blank else len(self._buffer)))
                self._in_head = False
            elif (found := self._buffer.find(self._delimiter)) >= 0:
                yield self._take(found + 1)[:-1] + b"\r\n"
                self._in_head = True
            else:
                # The end of the buffer may be the start of a delimiter.
                yield self._take(len(self._buffer) if at_end else max(0, len(self._buffer) - len(self._delimiter)))
                return

    def _take(self, count: int) -> bytes:
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken
