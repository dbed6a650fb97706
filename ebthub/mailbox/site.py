"""The partners' listener: which address leads to which door, and errors as Response XML."""

from collections.abc import Awaitable, Callable, Mapping
from urllib.parse import unquote

from twisted.logger import Logger

from ebthub.basics.errors import describe
from ebthub.mailbox import answers
from ebthub.store.database import StorageError
from ebthub.web.http import retry_header
from ebthub.web.messages import Refusal, Request, Response

log = Logger()


Handler = Callable[[Request], Awaitable[Response]]


class MailboxSite:
    def __init__(
        self, doors: Mapping[str, Handler], pages: Mapping[str, Handler], now: Callable[[], float], standard_path: str
    ) -> None:
        self._lenient = doors.keys() - {standard_path}
        self._doors = doors
        self._pages = pages
        self._now = now

    async def answer(self, request: Request) -> Response:
        # The Ontario standard asks for this. A proxy in front of the other addresses may well speak HTTP/1.0.
        if request.is_http_10 and unquote(request.path) not in self._lenient:
            raise Refusal(505, "Only HTTP/1.1 is supported.")
        if request.method == "GET" and (page := self._pages.get(unquote(request.path))):
            return await page(request)
        if request.method != "POST":
            raise Refusal(501, "Only POST is supported.")
        door = self._doors.get(unquote(request.path))
        if door is None:
            raise Refusal(404, "There is no mailbox at this address.")
        return await door(request)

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
