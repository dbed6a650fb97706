"""The spoke's HTTP client: http.client, which loads no Twisted, under the same rules as the hub's client."""

import http.client
import io
import selectors
import shutil
import socket
import ssl
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import IO, Any, NamedTuple

from ebthub import __version__
from ebthub.basics.errors import HubError
from ebthub.basics.proxies import Proxy
from ebthub.web import responses
from ebthub.web.bodies import Body
from ebthub.web.responses import Head, NoAnswer

BLOCK = 256 * 1024
# Seconds for which the socket may block before we see whether anything else has happened.
_TICK = 0.05
# `until` cannot be heeded while we connect, and a request that only waits can be done without.
_HASTY_CONNECT = 3
_GONE = (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError)


class Abandoned(Exception):
    """The caller no longer wants the answer."""


class Answer(NamedTuple):
    status: int
    reason: str
    headers: responses.Headers
    # An error's body. A 200's body has gone to the caller's file.
    words: bytes


class _Prefixed(io.RawIOBase):
    """What has been read from a socket already, and then the rest."""

    def __init__(self, first: bytes, rest: Any) -> None:
        self._first, self._rest = io.BytesIO(first), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._first.readinto(buffer) or int(self._rest.readinto1(buffer))

    def close(self) -> None:
        self._rest.close()
        super().close()


class Connection(http.client.HTTPSConnection):
    """Its methods raise OSError, HTTPException, NoAnswer and BadAnswer."""

    timeout: float

    def __init__(self, server: str, proxy: Proxy | None, timeout: float, context: ssl.SSLContext) -> None:
        # Some Pythons set this, and a broken connection would then look like one that was closed in order.
        context.options &= ~getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)
        super().__init__(server, timeout=timeout, context=context)
        self._proxy, self._trusted = proxy, context
        self._heard = b""

    def connect(self) -> None:
        """http.client's own tunnel leaves the brackets off an IPv6 address before Python 3.11.9."""
        if not (proxy := self._proxy):
            super().connect()
            return
        target = f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
        fields = "".join(f"{name}: {value}\r\n" for name, value in {"Host": target, **proxy.headers}.items())
        with socket.create_connection((proxy.host, proxy.port), self.timeout) as plain:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            plain.sendall(f"CONNECT {target} HTTP/1.1\r\n{fields}\r\n".encode())
            heard = b""
            while not (head := responses.final_head(heard)):
                if not (data := plain.recv(BLOCK)):
                    raise NoAnswer("the proxy closed the connection")
                heard += data
            if head.status >= 300:
                raise NoAnswer(f"the proxy answered {head.status}")
            self.sock = self._trusted.wrap_socket(plain, server_hostname=self.host)

    def post(
        self,
        path: str,
        headers: Mapping[str, str],
        pieces: Iterable[bytes],
        target: IO[bytes],
        limit: int,
        progress: Callable[[int, int], None],
        held: float = 0,
        until: Callable[[], bool] = lambda: False,
    ) -> Answer:
        """The server may take `held` seconds longer to answer. Raises Abandoned if `until` comes true meanwhile."""
        if self._was_closed_by_the_server():
            self.close()
        self._heard = b""
        try:
            if self.sock is None:
                self._connect_within(min(self.timeout, _HASTY_CONNECT) if held else self.timeout)
            sock: Any = self.sock
            sock.suppress_ragged_eofs = False
            self.putrequest("POST", path)
            for name, value in {"User-Agent": f"ebthub/{__version__}", **headers}.items():
                self.putheader(name, value)
            # A server that refuses early may hang up. Its answer says why, so go on to read it.
            has_sent_all = False
            with suppress(*_GONE):
                self.endheaders()
                sock.settimeout(_TICK)
                has_sent_all = all(map(self._send_unless_refused, pieces))
            head = self._await_head(self.timeout + held, until)
            sock.settimeout(self.timeout if head.status == 200 else min(self.timeout, responses.ERROR_PATIENCE))
            with self._response(head) as response:
                answer = _read(response, head, target, limit, progress)
        except BaseException:
            self.close()
            raise
        if not (has_sent_all and answer.status == 200):
            self.close()
        return answer

    def _connect_within(self, seconds: float) -> None:
        usual, self.timeout = self.timeout, seconds
        try:
            self.connect()
        finally:
            self.timeout = usual

    def _was_closed_by_the_server(self) -> bool:
        """Between requests, a connection has something to read only if the server has closed it, as in a restart."""
        if self.sock is None:
            return False
        with selectors.DefaultSelector() as selector:
            selector.register(self.sock, selectors.EVENT_READ)
            return bool(selector.select(0))

    def _send_unless_refused(self, piece: bytes) -> bool:
        """A server that refuses early may stop reading, and leave the connection open (RFC 9112, 9.5)."""
        left, give_up = memoryview(piece), time.monotonic() + self.timeout
        while left:
            try:
                left, give_up = left[self.sock.send(left) :], time.monotonic() + self.timeout
            except TimeoutError:
                if (head := self._listen()) and (head.status >= 300 or len(head.rest) > BLOCK):
                    return False
                if time.monotonic() > give_up:
                    raise
        return True

    def _await_head(self, patience: float, until: Callable[[], bool]) -> Head:
        self.sock.settimeout(2 * _TICK)
        head, give_up = responses.final_head(self._heard), time.monotonic() + patience
        while not (head := head or self._listen()):
            if until():
                raise Abandoned
            if time.monotonic() > give_up:
                raise NoAnswer(f"no answer within {round(patience, 1):g} s")
        return head

    def _listen(self) -> Head | None:
        with suppress(TimeoutError):
            try:
                data = self.sock.recv(BLOCK)
            except _GONE:
                data = b""
            if not data:
                raise ConnectionResetError("the connection broke off")
            self._heard += data
        return responses.final_head(self._heard)

    def _response(self, head: Head) -> http.client.HTTPResponse:
        class Mended(http.client.HTTPResponse):
            def begin(self) -> None:
                self.fp = io.BufferedReader(_Prefixed(head.mended + head.rest, self.fp))
                super().begin()

        self.response_class = Mended
        return self.getresponse()


def _read(
    response: http.client.HTTPResponse, head: Head, target: IO[bytes], limit: int, progress: Callable[[int, int], None]
) -> Answer:
    headers = {name.lower(): response.headers.get_all(name, []) for name in response.headers}
    words = io.BytesIO()
    if response.status != 200:
        with suppress(OSError, http.client.HTTPException, HubError):
            _copy(response, Body(headers, BLOCK, words), progress)
    elif responses.states_its_length(head):
        _copy(response, Body(headers, limit, target), progress)
    else:
        # The caller gets nothing until it is known to be whole.
        with tempfile.SpooledTemporaryFile(BLOCK) as spool:
            body, ended_in_order = Body(headers, limit, spool), False
            with suppress(*(() if responses.is_chunked(head) else (ConnectionError, ssl.SSLError))):
                _copy(response, body, progress)
                ended_in_order = True
            body.end()
            body.require_whole(ended_in_order=ended_in_order)
            spool.seek(0)
            shutil.copyfileobj(spool, target)
    return Answer(response.status, response.reason, headers, words.getvalue())


def _copy(response: http.client.HTTPResponse, body: Body, progress: Callable[[int, int], None]) -> None:
    done, total = 0, response.length or 0
    while block := response.read1(BLOCK):
        body.write(block)
        if (done + len(block)) // BLOCK > done // BLOCK or done + len(block) == total:
            progress(done + len(block), total)
        done += len(block)
    if response.length:
        raise NoAnswer("its answer was cut short")
    body.end()
