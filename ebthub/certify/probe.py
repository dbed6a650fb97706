"""Requests to the hub under test, written byte by byte, since many are wrong on purpose."""

import http.client
import socket
import ssl
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from ebthub.basics import trust
from ebthub.basics.text import one_line
from ebthub.certify.scenarios import Incident

_LARGEST = 64 * 1024 * 1024


@dataclass(frozen=True)
class Reply:
    status: int
    content_type: str
    body: bytes


class Probe:
    def __init__(self, url: str, ca: str | None) -> None:
        self.url = url
        parts = urlsplit(url)
        self.path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        self.address = str(parts.hostname), parts.port or 443
        # What it has called itself in its Server header. More than one means that it changed under test.
        self.versions: list[str] = []
        self._host = parts.netloc
        self._ca = ca
        self._trust = trust.context(ca)

    def only(self, version: ssl.TLSVersion) -> ssl.SSLContext:
        context = trust.context(self._ca)
        context.set_ciphers("ALL:@SECLEVEL=0")
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            context.minimum_version = context.maximum_version = version
        return context

    @contextmanager
    def tcp(self, deadline: float) -> Iterator[socket.socket]:
        try:
            plain = socket.create_connection(self.address, max(deadline - time.monotonic(), 0.01))
        except OSError as error:
            raise Incident(f"no connection: {error.strerror or error}") from None

        def cut() -> None:
            with suppress(OSError):
                handle.shutdown(socket.SHUT_RDWR)

        # A socket's own time-out is for each read, so a server that drips could outlast it.
        with plain, plain.dup() as handle:
            timer = threading.Timer(deadline - time.monotonic(), cut)
            timer.start()
            try:
                yield plain
            finally:
                timer.cancel()

    @contextmanager
    def tls(self, deadline: float, context: ssl.SSLContext | None = None) -> Iterator[ssl.SSLSocket]:
        with (
            self.tcp(deadline) as plain,
            (context or self._trust).wrap_socket(plain, server_hostname=self.address[0]) as secure,
        ):
            yield secure

    def request(
        self,
        headers: Mapping[str, str],
        body: bytes,
        method: str = "POST",
        path: str | None = None,
        version: str = "1.1",
    ) -> bytes:
        fields = {"Host": self._host, **headers, "Content-Length": str(len(body))}
        lines = [
            f"{method} {path or self.path} HTTP/{version}",
            *(f"{name}: {value}" for name, value in fields.items()),
        ]
        return ("\r\n".join(lines) + "\r\n\r\n").encode() + body

    def send(self, data: bytes, deadline: float) -> Reply:
        try:
            with self.tls(deadline) as connection:
                with suppress(BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
                    connection.sendall(data)
                with http.client.HTTPResponse(connection) as response:
                    response.begin()
                    body = response.read(_LARGEST)
                    if response.length:
                        raise Incident("the answer was cut short, or is far too large")
        except (OSError, http.client.HTTPException) as error:
            late = time.monotonic() >= deadline
            raise Incident("no answer in time" if late else f"no HTTP answer: {one_line(str(error))}") from None
        if (server := one_line(response.getheader("Server") or "")) and server not in self.versions:
            self.versions.append(server)
        return Reply(response.status, response.getheader("Content-Type") or "", body)
