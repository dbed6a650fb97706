"""multipart/form-data, read as it arrives. No I/O: bytes go in, events come out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from multipart import MultipartError, MultipartSegment, PushMultipartParser, parse_options_header

from ebthub.web.messages import Refusal

_MOST_PARTS = 64
_LONGEST_HEAD = 8192
_BLANK_LINE = re.compile(rb"\n\r?\n")
# The standard's own example has typographic quotes around its field names, and clients have copied it.
_TYPOGRAPHIC = re.compile("\\bname=[\u201c\u201d]([^\u201c\u201d]*)")


@dataclass(frozen=True)
class Part:
    """A field begins. Its content follows as bytes, and then None."""

    name: str
    filename: str | None
    content_type: str


Event = Part | bytes | None


class FormReader:
    def __init__(self, content_type: str) -> None:
        kind, options = parse_options_header(content_type)
        boundary = options.get("boundary", "")
        if kind != "multipart/form-data" or not boundary:
            raise Refusal(400, "The Content-Type must be multipart/form-data, with a boundary.")
        try:
            self._parser = PushMultipartParser(boundary, max_segment_count=_MOST_PARTS)
        except MultipartError as error:
            raise _malformed(error) from None
        self._line_ends = _LineEnds(self._parser.boundary)

    def feed(self, data: bytes) -> Iterator[Event]:
        """Give b"" at the end of the body."""
        try:
            if mended := self._line_ends.mend(data):
                for event in self._parser.parse(mended):
                    yield _part(event) if isinstance(event, MultipartSegment) else event and bytes(event)
            if not data:
                self._parser.close()
        except MultipartError as error:
            raise _malformed(error) from None


def _part(segment: MultipartSegment) -> Part:
    typographic = _TYPOGRAPHIC.search(segment.header("Content-Disposition") or "")
    name = (segment.name or (typographic[1] if typographic else "")).strip().lower()
    return Part(name, segment.filename, segment.header("Content-Type") or "")


def _malformed(error: MultipartError) -> Refusal:
    return Refusal(400, f"The form cannot be read: {error}.")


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
