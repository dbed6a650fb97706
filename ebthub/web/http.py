"""HTTP/1.1 on one connection.

h11 does the parsing, in place of twisted.web, which stores a whole body before anyone may refuse it and
gives no say in how a time-out or a wrong HTTP version is answered.
"""

import math
import re
from contextlib import suppress
from email.utils import formatdate
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import h11
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from ebthub import __version__
from ebthub.basics.errors import describe
from ebthub.basics.text import one_line
from ebthub.config import Limits
from ebthub.web.messages import Refusal, Request, Response, Site, Stream
from ebthub.web.wire import Gone, Wire

# What a request may carry besides its document.
FORM_ALLOWANCE = 64 * 1024
_DISMISSAL = 5
_LINGER_QUIET = 0.5
_LINGER_LONGEST = 30

log = Logger()


class Connection(Wire):
    def __init__(self, clock: Any, site: Site, limits: Limits) -> None:
        super().__init__(clock)
        self.site = site
        self.limits = limits
        self.holder: str | None = None
        self.is_idle = True
        self.is_leaving = self.is_parked = False
        self.idle_since = clock.seconds()
        self._await_request(b"")
        self._body_size = 0
        self._deadline = 0.0
        self._is_head = self._is_last = False

    def dismiss(self, refusal: Refusal) -> None:
        self.is_leaving = True
        self.interrupt(refusal)
        # One that is being sent to, and does not read, would never hear.
        self.clock.callLater(_DISMISSAL, self.abort)

    async def serve(self) -> None:
        try:
            first = True
            while await self._serve_one(first):
                first = False
                self._await_request(self._http.trailing_data[0])
            if self._http.their_state in (h11.SEND_BODY, h11.ERROR) and not self.is_leaving:
                await self._linger()
        except Gone:
            pass
        except Exception as error:
            log.error("A response was cut short: {cause}", cause=describe(error))
        finally:
            self.close()

    def _await_request(self, early: bytes) -> None:
        # A new parser, so that what came early can be rid of empty lines as well.
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=self.limits.header_size)
        self._has_begun = False
        self._feed(early)

    def _feed(self, data: bytes) -> None:
        # RFC 9112 has empty lines before a request ignored. Some clients end each body with one.
        if data := data if self._has_begun else data.lstrip(b"\r\n"):
            self._has_begun = True
            self._http.receive_data(data)

    async def _serve_one(self, first: bool) -> bool:
        self.is_idle, self.holder, self._is_head, self.is_parked = True, None, False, False
        self.idle_since = self.clock.seconds()
        try:
            response = await self.site.answer(await self._read_head())
        except Refusal as refusal:
            if self.is_idle and not first and not self._http.trailing_data[0]:
                # Between requests, a client would take our parting words for the answer to its next one.
                return False
            response = self.site.refuse(refusal)
        except Gone:
            raise
        except Exception as error:
            log.error("A request failed: {cause}", cause=describe(error))
            response = self.site.refuse(Refusal(500, "The hub failed to handle this request. Try again."))
        return await self._respond(response)

    async def _read_head(self) -> Request:
        # One limit for the whole head, so that dripping it byte by byte gains nothing.
        self._deadline = self.clock.seconds() + self.limits.idle_timeout
        head = await self._next_event()
        self.is_idle, self._is_head = False, head.method == b"HEAD"
        self._deadline = self.clock.seconds() + self.limits.request_timeout
        self._body_size = 0
        if head.http_version not in (b"1.0", b"1.1"):
            raise Refusal(505, "Only HTTP/1.1 is supported.")
        if len(head.target) + sum(len(name) + len(value) + 4 for name, value in head.headers) > self.limits.header_size:
            raise self._head_too_large()
        headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
        # A proxy in front may have gone by the other header, so nothing further is trusted (RFC 9112, 6.1).
        self._is_last = {"content-length", "transfer-encoding"} <= headers.keys()
        self._check_size(int(headers.get("content-length", 0)))
        if headers.get("content-encoding", "").lower() in ("gzip", "x-gzip", "deflate", "br", "zstd", "compress"):
            raise Refusal(400, "The request has a Content-Encoding. Send it as it is: OpenPGP compresses already.")
        try:
            target = urlsplit(head.target.decode("latin-1"))
        except ValueError:
            raise Refusal(400, "The request's address cannot be read.") from None
        asked = (head.method.decode(), target.path, target.query, headers)
        return Request(*asked, self.address, self._read_body, self._vouch, head.http_version == b"1.0", self._park)

    async def _read_body(self) -> bytes:
        if self._http.they_are_waiting_for_100_continue:
            await self._send(h11.InformationalResponse(status_code=100, headers=[], reason="Continue"))
        while self._http.their_state is h11.SEND_BODY:
            event = await self._next_event()
            if isinstance(event, h11.Data) and event.data:
                self._body_size += len(event.data)
                self._check_size(self._body_size)
                return bytes(event.data)
        return b""

    async def _park(self, until: Deferred[None], within: float) -> bool:
        self.is_parked = True
        until.addCallback(lambda _: self._wake())
        with suppress(TimeoutError):
            await self.await_unless_interrupted(lambda: until.called, within)
        return bool(until.called)

    @property
    def address(self) -> str:
        return str(self.transport.getPeer().host)

    def _vouch(self, holder: str) -> None:
        self.holder = holder

    async def _next_event(self) -> Any:
        try:
            while (event := self._http.next_event()) is h11.NEED_DATA:
                if (left := self._deadline - self.clock.seconds()) <= 0:
                    raise TimeoutError
                self._feed(await self.receive(min(left, self.limits.idle_timeout)))
        except TimeoutError:
            raise Refusal(408, "The request did not arrive in time.") from None
        except h11.RemoteProtocolError as error:
            self.is_idle = False
            if error.error_status_hint == 431:
                raise self._head_too_large() from None
            cause = _explained(error)
            raise Refusal(error.error_status_hint, f"This is not a valid HTTP/1.1 request: {cause}.") from None
        return event

    def _head_too_large(self) -> Refusal:
        return Refusal(400, f"The request's headers are over the limit of {self.limits.header_size:,} bytes.")

    def _check_size(self, size: int) -> None:
        if size > self.limits.document_size + FORM_ALLOWANCE:
            raise too_large(self.limits)

    async def _respond(self, response: Response) -> bool:
        """Returns whether the connection can take another request."""
        with suppress(h11.RemoteProtocolError):
            # The rest of a small unread body is usually here already, and then the connection can be kept.
            while self._http.their_state is h11.SEND_BODY and self._http.next_event() is not h11.NEED_DATA:
                pass
        body = response.body
        keep = self._http.their_state is h11.DONE and not (self.is_leaving or self._is_last or response.status == 505)
        headers = [
            ("Date", formatdate(usegmt=True)),
            ("Server", f"ebthub/{__version__}"),
            ("Content-Type", response.content_type),
            ("Content-Length", str(body.size if isinstance(body, Stream) else len(body))),
            *response.headers,
            *([] if keep else [("Connection", "close")]),
        ]
        head = h11.Response(status_code=response.status, reason=HTTPStatus(response.status).phrase, headers=headers)
        if self._is_head:
            await self._send(head, h11.EndOfMessage())
        elif isinstance(body, Stream):
            await self._stream(head, body)
        else:
            await self._send(head, h11.Data(body), h11.EndOfMessage())
        return keep and self._http.our_state is h11.DONE

    async def _stream(self, head: h11.Response, body: Stream) -> None:
        pending: list[h11.Event] = [head]
        async for chunk in body.chunks:
            await self._send(*pending, h11.Data(chunk))
            pending = []
        await self._send(*pending, h11.EndOfMessage())
        if body.when_sent:
            await body.when_sent()

    async def _send(self, *events: h11.Event) -> None:
        if data := b"".join(self._http.send(event) or b"" for event in events):
            await self.send(data, self.limits.idle_timeout)

    async def _linger(self) -> None:
        """Closing on a client that is still sending resets the connection, and it never sees the refusal."""
        self.holder = None
        give_up = self.clock.seconds() + _LINGER_LONGEST
        with suppress(TimeoutError, Refusal):
            while self.clock.seconds() < give_up:
                await self.receive(_LINGER_QUIET)


def _explained(error: h11.RemoteProtocolError) -> str:
    """h11 goes on to quote the line, which may hold a password. Of that, only a header's name is safe."""
    cause, _, quoted = str(error).partition(": bytearray(b")
    name = re.match(r"""['"]([\w -]{1,40}):""", quoted)
    return one_line(cause.partition(":")[0]) + (f' "{name[1]}"' if name else "")


def too_large(limits: Limits) -> Refusal:
    return Refusal(413, f"The document is over the limit of {limits.document_size:,} bytes.")


def retry_header(refusal: Refusal) -> list[tuple[str, str]]:
    return [] if refusal.retry_after is None else [("Retry-After", str(math.ceil(refusal.retry_after)))]
