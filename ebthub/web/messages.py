"""Requests and responses, as those who answer them see them."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from ebthub.basics.errors import HubError

# Workers and spokes load this module too, and need no reactor.
if TYPE_CHECKING:
    from twisted.internet.defer import Deferred


class Refusal(HubError):
    def __init__(self, status: int, cause: str, retry_after: float | None = None) -> None:
        super().__init__(cause)
        self.status = status
        self.retry_after = retry_after


async def _never_parks(_until: "Deferred[None]", _within: float) -> bool:
    return False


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
    # Waits for a Deferred, or for so many seconds, and says whether the Deferred fired. It raises if the client leaves,
    # or if the hub stops. Meanwhile the connection does not count towards the listener's limit.
    park: Callable[["Deferred[None]", float], Awaitable[bool]] = _never_parks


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
