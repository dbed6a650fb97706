"""The head of another server's response, for the hub's client and the spoke's alike (RFC 9110 and 9112). No I/O."""

import calendar
import re
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import HOUR

LONGEST_HEAD = 64 * 1024
# A mistyped Retry-After must not stop a link for days.
LONGEST_RETRY_AFTER = HOUR
# An error's status is reported even if its words do not follow within this many seconds.
ERROR_PATIENCE = 3

# Names are in lower case.
Headers = Mapping[str, list[str]]

_END = re.compile(rb"\n\r?\n")
_STATUS = re.compile(rb"HTTP/1\.[0-9] ([1-9][0-9]{2})( [^\n]*)?", re.I)
_FOLD = re.compile(rb"\n[ \t]+")
# The EBT standard's own example has "Content Length:", and servers have copied it.
_FIELD = re.compile(rb"([!#-'*+.^-`|~\w-]+(?: [\w-]+)*)[ \t]*:([^\r\0]*)")


class NoAnswer(HubError):
    """The server is away, is slow, or broke off. That passes."""


class BadAnswer(HubError):
    """The server is there, and something is wrong that will not pass by itself."""


class Head(NamedTuple):
    status: int
    # Spelt as RFC 9112 has it, so that any HTTP library reads it alike.
    mended: bytes
    # What came after the head.
    rest: bytes


def final_head(data: bytes) -> Head | None:
    """The first head in `data` that is not a 1xx. None if more bytes are needed."""
    rest = data
    while True:
        end = _END.search(rest := rest.lstrip(b"\r\n"))
        if not b"HTTP/".startswith(rest[:5].upper()):
            raise BadAnswer("its answer is not HTTP")
        if len(data) - (len(rest) - end.end() if end else 0) > LONGEST_HEAD:
            raise BadAnswer(f"its answer's headers are over the limit of {LONGEST_HEAD:,} bytes")
        if end is None:
            return None
        first, *lines = _FOLD.sub(b" ", rest[: end.end()].replace(b"\r\n", b"\n")).rstrip(b"\n").split(b"\n")
        if not (status := _STATUS.fullmatch(first)) or status[1] == b"101":
            raise BadAnswer("its answer is not valid HTTP: its status line cannot be used")
        rest = rest[end.end() :]
        if int(status[1]) >= 200:
            return Head(int(status[1]), b"\r\n".join([b"HTTP" + first[4:], *_mended(lines), b"", b""]), rest)


def _mended(lines: list[bytes]) -> list[bytes]:
    fields = []
    for line in lines:
        if not (field := _FIELD.fullmatch(line)):
            raise BadAnswer("its answer is not valid HTTP: a header cannot be read")
        fields.append((field[1].replace(b" ", b"-").lower(), field[2].strip()))
    lengths, codings = (
        [item.strip().lower() for name, value in fields if name == wanted for item in value.split(b",")]
        for wanted in (b"content-length", b"transfer-encoding")
    )
    # These two say where the body ends (RFC 9112, 6.3), so nothing about them is guessed.
    if codings not in ([], [b"chunked"]):
        raise BadAnswer("its answer has a Transfer-Encoding other than chunked")
    if len(set(lengths)) > 1 or not all(re.fullmatch(rb"[0-9]{1,18}", each) for each in lengths):
        raise BadAnswer("its answer is not valid HTTP: its Content-Length is not one number")
    if codings:
        framing = [b"transfer-encoding: chunked", *[b"connection: close"] * bool(lengths)]
    else:
        framing = [b"content-length: " + each for each in lengths[:1]]
    others = (b": ".join(each) for each in fields if each[0] not in (b"content-length", b"transfer-encoding"))
    return [*framing, *others]


def states_its_length(head: Head) -> bool:
    return head.status in (204, 304) or b"\ncontent-length:" in head.mended


def is_chunked(head: Head) -> bool:
    """With neither a length nor chunks, the body ends with the connection, and a break looks the same as the end."""
    return b"\ntransfer-encoding:" in head.mended


def retry_after(status: int, headers: Headers, now: float) -> float:
    """For how many seconds the server asks to be left alone. 0 if it does not ask, or cannot be understood."""
    asked = headers.get("retry-after", [""])[-1] if status >= 400 else ""
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
        return min(float(asked), LONGEST_RETRY_AFTER)
    # A date goes by the server's own clock.
    until, theirs = _moment(asked), _moment(headers.get("date", [""])[-1])
    return min(max(until - (theirs or now), 0), LONGEST_RETRY_AFTER)


def _moment(date: str) -> float:
    with suppress(ValueError, OverflowError):
        return calendar.timegm(parsedate_to_datetime(date).utctimetuple())
    return 0
