"""Calling another server with treq: verified TLS, a size limit, and a deadline that covers the body."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import IO, Any, Self

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from OpenSSL import SSL
from treq.client import HTTPClient
from twisted.internet import endpoints, ssl
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.error import ConnectError, DNSLookupError
from twisted.internet.protocol import Protocol, connectionDone
from twisted.internet.task import Cooperator
from twisted.python.failure import Failure
from twisted.web.client import Agent, FileBodyProducer, HTTPConnectionPool, ResponseDone
from twisted.web.http import PotentialDataLoss

from ebthub.errors import HubError
from ebthub.text import one_line
from ebthub.web.tls import CIPHERS

_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.S)
_LONGEST_ERROR = 1024 * 1024
_SECONDS_A_MEGABYTE = 10


class NoAnswer(HubError):
    """The server is away, slow, or broke off. That passes."""


class BadAnswer(HubError):
    """The server is there, and something is wrong that will not pass by itself."""


@dataclass(frozen=True)
class Answer:
    status: int
    # Names in lower case.
    headers: Mapping[str, list[str]]
    # Empty if it went to the caller's file.
    body: bytes

    def header(self, name: str) -> str:
        return self.headers.get(name, [""])[-1]


@dataclass(frozen=True)
class ClientCertificate:
    key: PrivateKeyTypes = field(repr=False)
    certificate: x509.Certificate
    issuers: list[x509.Certificate]


class Caller:
    """One connection, kept between requests, and one request at a time. Redirects are not followed."""

    def __init__(self, reactor: Any, ca: str | None, identity: ClientCertificate | None = None) -> None:
        self._reactor = reactor
        self._ca = ca
        self._identity = identity
        self._connections: list[Any] = []
        self._pool = HTTPConnectionPool(reactor)
        # The other side may have acted on a request that seems to have failed; only the caller can judge a retry.
        self._pool.retryAutomatically = False
        this: Any = self
        self._client: Any = HTTPClient(Agent.usingEndpointFactory(reactor, this, self._pool))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        self._pool.closeCachedConnections()
        while self._connections:
            # Beneath TLS, which cannot be aborted once it has closed.
            if secure := self._connections.pop().transport:
                secure.transport.abortConnection()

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
    ) -> Answer:
        """`within` is for the whole exchange, `pause` for any silence in it. A 200's body may go `into` a file."""
        exchange: Deferred[Answer]
        overall = self._reactor.callLater(within, lambda: exchange.cancel())
        silence = self._reactor.callLater(pause or within, lambda: exchange.cancel())

        async def run() -> Answer:
            response: Any = await self._client.request(
                method,
                url,
                headers=dict(headers),
                data=self._producer(body),
                allow_redirects=False,
                unbuffered=True,
                reactor=self._reactor,
            )
            kept, wanted = io.BytesIO(), response.code == 200
            receiver = _Receiver(
                (wanted and into) or kept, limit if wanted else _LONGEST_ERROR, lambda: silence.reset(pause or within)
            )
            response.deliverBody(receiver)
            await receiver.finished
            names = response.headers.getAllRawHeaders()
            given = {name.decode().lower(): [value.decode("latin-1") for value in values] for name, values in names}
            return Answer(response.code, given, kept.getvalue())

        exchange = Deferred.fromCoroutine(run())
        try:
            return await exchange
        except Exception as error:
            self.close()
            if not (overall.active() and silence.active()):
                raise NoAnswer(
                    f"no answer within {round(within if silence.active() else pause or within, 1):g} s"
                ) from None
            raise _explained(error) from None
        finally:
            for timer in (overall, silence):
                if timer.active():
                    timer.cancel()

    def _producer(self, body: bytes | IO[bytes] | None) -> FileBodyProducer | None:
        if body is None:
            return None
        # treq's own would run on the global reactor, which a command does not start.
        turns: Any = Cooperator(scheduler=lambda step: self._reactor.callLater(0, step))
        return FileBodyProducer(io.BytesIO(body) if isinstance(body, bytes) else body, turns)

    def endpointForURI(self, uri: Any) -> "_Endpoint":
        if uri.scheme != b"https":
            raise BadAnswer("only https is used")
        host = uri.host.decode()
        extra: dict[str, Any] = {
            "raiseMinimumTo": ssl.TLSVersion.TLSv1_2,
            "acceptableCiphers": ssl.AcceptableCiphers.fromOpenSSLCipherString(CIPHERS),
        }
        if own := self._identity:
            extra |= {"privateKey": own.key, "certificate": own.certificate, "extraCertChain": own.issuers}
        roots = (
            ssl.trustRootFromCertificates(map(ssl.Certificate.loadPEM, _PEM.findall(self._ca))) if self._ca else None
        )
        options = ssl.optionsForClientTLS(host, trustRoot=roots, extraCertificateOptions=extra)
        plain: Any = endpoints.HostnameEndpoint(self._reactor, host, uri.port)
        return _Endpoint(endpoints.wrapClientTLS(options, plain, self._reactor), self._connections)


@dataclass(frozen=True)
class _Endpoint:
    """Remembers each connection. Twisted would wait for a stalled server to say goodbye; we must be able to cut it."""

    inner: Any
    connections: list[Any]

    def connect(self, factory: Any) -> Any:
        factory.noisy = False
        return self.inner.connect(factory).addCallback(self._remember)

    def _remember(self, protocol: Any) -> Any:
        self.connections.append(protocol)
        return protocol


class _Receiver(Protocol):
    def __init__(self, file: IO[bytes], limit: int, heard: Callable[[], object]) -> None:
        self.finished: Deferred[None] = Deferred()
        self._file = file
        self._limit = self._left = limit
        self._heard = heard

    def dataReceived(self, data: bytes) -> None:
        if self.finished.called:
            return
        self._heard()
        self._left -= len(data)
        try:
            if self._left < 0:
                raise BadAnswer(f"its answer is over the limit of {self._limit:,} bytes")
            self._file.write(data)
        except (BadAnswer, OSError):
            self.finished.errback(Failure())

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if not self.finished.called:
            # With no length given, the end of the connection is the end of the body.
            whole = reason.check(ResponseDone, PotentialDataLoss)
            self.finished.callback(None) if whole else self.finished.errback(reason)


def time_to_send(size: int) -> float:
    """How long a slow line may take over a body before its silence counts."""
    return _SECONDS_A_MEGABYTE * size / 2**20


def _explained(error: Exception) -> Exception:
    while reasons := getattr(error, "reasons", None):
        error = reasons[0].value
    if isinstance(error, HubError | CancelledError):
        return error
    if "certificate verify failed" in str(error) or type(error).__name__ == "VerificationError":
        return BadAnswer("its TLS certificate is not trusted, has expired, or is for another name")
    if isinstance(error, SSL.Error) and not isinstance(error, SSL.SysCallError):
        detail = error.args[0][0][-1] if error.args and error.args[0] else "unknown"
        return (NoAnswer if "eof" in detail else BadAnswer)(f"TLS failed: {one_line(detail)}")
    if type(error).__name__ in ("ParseError", "BadResponseVersion"):
        return BadAnswer("its answer is not HTTP")
    return NoAnswer(
        one_line(
            str(error) if isinstance(error, ConnectError | DNSLookupError | OSError) else "the connection broke off"
        ).rstrip(".")
    )
