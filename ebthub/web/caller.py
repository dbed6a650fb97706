"""Requests to another server: a size limit, a deadline that covers the body, and no request repeated blindly."""

import io
import os
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, Self
from urllib.parse import urlsplit

import h11

from ebthub import __version__
from ebthub.basics import proxies
from ebthub.web import dialling
from ebthub.web.dialling import BadAnswer, ClientCertificate, NoAnswer
from ebthub.web.messages import explained
from ebthub.web.wire import Gone, Wire

__all__ = ["Answer", "BadAnswer", "Caller", "ClientCertificate", "NoAnswer", "time_to_send"]

_BLOCK = 256 * 1024
_LONGEST_HEAD = 64 * 1024
_LONGEST_ERROR = 1024 * 1024
_SECONDS_A_MEGABYTE = 10
_END_OF_HEAD = re.compile(rb"\n\r?\n")
# The EBT standard's own example has "Content Length:", and servers have copied it.
_SPACED_NAME = re.compile(rb"(?m)^([\w-]+(?: [\w-]+)*)[ \t]*:")


@dataclass(frozen=True)
class Answer:
    status: int
    # Names in lower case.
    headers: Mapping[str, list[str]]
    # Empty if it went to the caller's file.
    body: bytes

    def header(self, name: str) -> str:
        return self.headers.get(name, [""])[-1]


class Caller:
    """One request at a time. Redirects are not followed, and cookies are not kept."""

    def __init__(
        self,
        reactor: Any,
        ca: str | None,
        identity: ClientCertificate | None = None,
        proxy: proxies.Choice = lambda _server: None,
    ) -> None:
        # Whether any of the last request may have reached the server.
        self.has_sent = False
        self._reactor = reactor
        self._ca = ca
        self._identity = identity
        self._proxy = proxy
        self._kept: tuple[str, Wire] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        if self._kept:
            self._kept[1].abort()
        self._kept = None

    async def request(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        body: bytes | IO[bytes] | None,
        *,
        within: float,
        limit: int,
        pause: float | None = None,
        into: IO[bytes] | None = None,
        repeatable: bool = False,
    ) -> Answer:
        """`within` is for the whole exchange, `pause` for any silence in it. A 200's body may go `into` a file.

        A server may close a kept connection just as it is used, and nothing then tells whether it acted. So only a
        `repeatable` request is risked on one, and is made once more on a new one if no answer begins.
        """
        parts, self.has_sent = urlsplit(url), False
        if parts.scheme != "https" or not parts.hostname:
            raise BadAnswer("only https is used")
        if not (repeatable and self._kept and self._kept[0] == parts.netloc and self._kept[1].is_quiet):
            self.close()
        source = io.BytesIO(body) if isinstance(body, bytes) else body
        head = h11.Request(
            method=method,
            target=(parts.path or "/") + (f"?{parts.query}" if parts.query else ""),
            headers=[
                *{"Host": parts.netloc, "User-Agent": f"ebthub/{__version__}", "Accept": "*/*", **headers}.items(),
                *([("Content-Length", str(source.seek(0, os.SEEK_END)))] if source else []),
            ],
        )
        exchange = _Exchange(self._reactor, within, pause or within, limit, into)
        try:
            while True:
                is_reused = self._kept is not None
                self._kept = self._kept or (
                    parts.netloc,
                    await dialling.connect(
                        self._reactor,
                        parts.hostname,
                        parts.port or 443,
                        self._ca,
                        self._identity,
                        exchange.patience(),
                        self._proxy(parts.netloc),
                    ),
                )
                wire, self.has_sent = self._kept[1], True
                try:
                    return await exchange.run(wire, head, source)
                except Gone:
                    if exchange.has_heard or not is_reused:
                        raise dialling.why_gone(wire) from None
                    self.close()
        except TimeoutError:
            raise NoAnswer(f"no answer within {round(exchange.missed, 1):g} s") from None
        finally:
            if not exchange.leaves_it_open:
                self.close()


class _Exchange:
    def __init__(self, clock: Any, within: float, pause: float, limit: int, into: IO[bytes] | None) -> None:
        self.has_heard = self.leaves_it_open = False
        # The limit that a time-out would be of.
        self.missed = within
        self._clock, self._within, self._pause, self._limit, self._into = clock, within, pause, limit, into
        self._deadline = clock.seconds() + within

    def patience(self) -> float:
        left: float = self._deadline - self._clock.seconds()
        self.missed = self._pause if self._pause < left else self._within
        if left <= 0:
            raise TimeoutError
        return min(left, self._pause)

    async def run(self, wire: Wire, head: h11.Request, body: IO[bytes] | None) -> Answer:
        http = h11.Connection(h11.CLIENT, max_incomplete_event_size=_LONGEST_HEAD)
        # A server that refuses early may stop reading. Its answer says why, so go on to read it.
        with suppress(Gone):
            await self._send(wire, http, head, body)
        try:
            response = await self._receive_head(wire, http)
            answer = await self._receive_body(wire, http, response)
        except h11.RemoteProtocolError as error:
            raise BadAnswer(f"its answer is not valid HTTP: {explained(error)}") from None
        self.leaves_it_open = http.our_state is http.their_state is h11.DONE and not http.trailing_data[0]
        return answer

    async def _send(self, wire: Wire, http: h11.Connection, head: h11.Request, body: IO[bytes] | None) -> None:
        pending = http.send(head)
        if body:
            body.seek(0)
        while body and (block := body.read(_BLOCK)):
            await wire.send(pending + http.send(h11.Data(block)), self.patience(), TimeoutError)
            pending = b""
        if pending := pending + http.send(h11.EndOfMessage()):
            await wire.send(pending, self.patience(), TimeoutError)

    async def _receive_head(self, wire: Wire, http: h11.Connection) -> h11.Response:
        data = b""
        while True:
            while (end := _END_OF_HEAD.search(data := data.lstrip(b"\r\n"))) is None or data[:5].upper() != b"HTTP/":
                if not b"HTTP/".startswith(data[:5].upper()) or len(data) > _LONGEST_HEAD:
                    raise BadAnswer("its answer is not HTTP")
                data += await wire.receive(self.patience())
                self.has_heard = True
            head, data = data[: end.end()], data[end.end() :]
            http.receive_data(_SPACED_NAME.sub(lambda name: name[1].replace(b" ", b"-") + b":", head))
            if isinstance(response := http.next_event(), h11.Response):
                if data:
                    http.receive_data(data)
                return response

    async def _receive_body(self, wire: Wire, http: h11.Connection, response: h11.Response) -> Answer:
        headers: dict[str, list[str]] = {}
        for name, value in response.headers:
            headers.setdefault(name.decode(), []).append(value.decode("latin-1"))
        kept, wanted = io.BytesIO(), response.status_code == 200
        target, limit = (wanted and self._into) or kept, self._limit if wanted else _LONGEST_ERROR
        # Nobody asked for it, but some proxies compress all the same.
        inflater = zlib.decompressobj(47) if headers.get("content-encoding", [""])[0] in ("gzip", "deflate") else None
        left = limit
        while not isinstance(event := http.next_event(), h11.EndOfMessage):
            if isinstance(event, h11.Data):
                try:
                    data = inflater.decompress(event.data, left + 1) if inflater else event.data
                except zlib.error:
                    raise BadAnswer("its answer is not compressed as its Content-Encoding says") from None
                if (left := left - len(data)) < 0:
                    raise BadAnswer(f"its answer is over the limit of {limit:,} bytes")
                target.write(data)
                continue
            try:
                http.receive_data(await wire.receive(self.patience()))
            except Gone:
                # With no length given, the end of the connection is the end of the body.
                if headers.keys() & {"content-length", "transfer-encoding"}:
                    raise
                break
        return Answer(response.status_code, headers, kept.getvalue())


def time_to_send(size: int) -> float:
    """How long a slow line may take over a body before its silence counts."""
    return _SECONDS_A_MEGABYTE * size / 2**20
