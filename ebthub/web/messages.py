"""Requests and responses, as those who answer them see them."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import h11

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line


class Refusal(HubError):
    def __init__(self, status: int, cause: str, retry_after: float | None = None) -> None:
        super().__init__(cause)
        self.status = status
        self.retry_after = retry_after


@dataclass(frozen=True)
class Request:
    method: str
    # As it was sent, still percent-encoded.
    path: str
    query: str
    # Names in lower case.
    headers: Mapping[str, str]
    address: str
    # The next piece of the body, or b"" at its end.
    read: Callable[[], Awaitable[bytes]]
    # To be told who has logged in: the connection then counts towards that one's share.
    vouch: Callable[[str], None]
    is_http_10: bool = False


@dataclass(frozen=True)
class Stream:
    size: int
    chunks: AsyncIterator[bytes]
    # Awaited once the last byte has left, and never if the connection broke first.
    when_sent: Callable[[], Awaitable[object]] | None = None


@dataclass(frozen=True)
class Response:
    status: int
    content_type: str
    body: bytes | Stream
    headers: Sequence[tuple[str, str]] = ()


class Site(Protocol):
    async def answer(self, request: Request) -> Response: ...

    def refuse(self, refusal: Refusal) -> Response:
        """Put a refusal into this site's form of words."""


def explained(error: h11.RemoteProtocolError) -> str:
    """h11 goes on to quote the line, which may hold a password. Of that, only a header's name is safe."""
    cause, _, quoted = str(error).partition(": bytearray(b")
    name = re.match(r"""['"]([\w -]{1,40}):""", quoted)
    return one_line(cause.partition(":")[0]) + (f' "{name[1]}"' if name else "")
