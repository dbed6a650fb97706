"""The partners' listener: which address leads to which endpoint, and errors as Response XML."""

from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple
from urllib.parse import unquote

from twisted.logger import Logger

from ebthub.basics.errors import HubError, describe
from ebthub.mailbox import answers
from ebthub.store.database import StorageError
from ebthub.web.http import retry_header
from ebthub.web.messages import Refusal, Request, Response

log = Logger()


Handler = Callable[[Request], Awaitable[Response]]


class Address(NamedTuple):
    path: str
    post: Handler
    get: Handler | None = None
    # Only where a standard demands it: a proxy in front of the hub may well speak HTTP/1.0.
    needs_http_11: bool = False


class MailboxSite:
    def __init__(self, addresses: Iterable[Address], now: Callable[[], float]) -> None:
        self._addresses: dict[str, Address] = {}
        self._now = now
        for address in addresses:
            if self._addresses.setdefault(address.path, address) is not address:
                raise HubError(f"listen.path: {address.path} is another market's address")

    async def answer(self, request: Request) -> Response:
        address = self._addresses.get(unquote(request.path))
        if request.is_http_10 and (address is None or address.needs_http_11):
            raise Refusal(505, "Only HTTP/1.1 is supported.")
        if request.method == "GET" and address and address.get:
            return await address.get(request)
        if request.method != "POST":
            raise Refusal(501, "Only POST is supported.")
        if address is None:
            raise Refusal(404, "There is no mailbox at this address.")
        return await address.post(request)

    def refuse(self, refusal: Refusal) -> Response:
        return refuse(refusal, self._now())


def refuse(refusal: Refusal, now: float, request_type: str = "") -> Response:
    body = answers.response(refusal.status, request_type or "Unknown", now, answers.element("ERROR", str(refusal)))
    return Response(refusal.status, answers.CONTENT_TYPE, body, retry_header(refusal))


def refusal_of(error: Exception) -> Refusal:
    """The refusal that an error amounts to. An error that amounts to none is raised again."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, StorageError | OSError):
        log.error("Storage failed: {cause}", cause=describe(error))
        return Refusal(503, "The hub's storage is not available. Try again later.", 30)
    raise error
