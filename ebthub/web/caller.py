"""Requests to another server, through treq: a size limit, a deadline that covers the body, and no blind repeats."""

import io
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, Self
from urllib.parse import urlsplit

import treq
from treq.client import HTTPClient
from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.web import client
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent
from zope.interface import implementer

from ebthub import __version__
from ebthub.basics import proxies
from ebthub.basics.errors import HubError
from ebthub.web import dialling, responses
from ebthub.web.bodies import Body
from ebthub.web.dialling import ClientCertificate, Dialler, TlsPolicy
from ebthub.web.line import Line, Outgoing
from ebthub.web.responses import BadAnswer, NoAnswer

__all__ = ["Answer", "BadAnswer", "Caller", "ClientCertificate", "NoAnswer", "OnRetryAfter", "time_to_send"]

_LONGEST_ERROR = 1024 * 1024
_SECONDS_A_MEGABYTE = 10
_BROKEN = (client.ResponseFailed, client.RequestTransmissionFailed)

# Is told for how many seconds a server has asked to be left alone.
OnRetryAfter = Callable[[float], Awaitable[object]]


@dataclass(frozen=True)
class Answer:
    status: int
    headers: responses.Headers
    # Empty if it went to the caller's file.
    body: bytes

    def header(self, name: str) -> str:
        return self.headers.get(name, [""])[-1]


@implementer(IAgent)
class _Verbatim:
    """An agent under treq, for one request. It keeps from treq what treq would get wrong.

    treq cannot parse an IPv6 literal, unpacks gzip without a limit, and fails on a cookie that is not ASCII.
    """

    # For treq. The request goes to the true URL.
    ANY_URL = "https://server.invalid/"

    def __init__(self, agent: Any, url: str) -> None:
        self._agent, self._url = agent, url
        self.headers: responses.Headers = {}

    def request(self, method: bytes, uri: bytes, headers: Any = None, bodyProducer: Any = None) -> Any:
        headers.setRawHeaders("Accept-Encoding", ["identity"])
        return self._agent.request(method, self._url.encode(), headers, bodyProducer).addCallback(self._take_headers)

    def _take_headers(self, response: Any) -> Any:
        listed = response.headers.getAllRawHeaders()
        self.headers = {name.decode().lower(): [each.decode("latin-1") for each in values] for name, values in listed}
        for name in ("Content-Encoding", "Set-Cookie", "Set-Cookie2"):
            response.headers.removeHeader(name)
        return response


class _Request(NamedTuple):
    method: str
    url: str
    headers: Mapping[str, str]
    body: IO[bytes] | None
    pause: float
    limit: int
    into: IO[bytes] | None


class Caller:
    """One request at a time. Redirects are not followed, and cookies are not kept."""

    def __init__(
        self,
        reactor: Any,
        ca: str | None,
        identity: ClientCertificate | None = None,
        proxy: proxies.Choice = lambda _server: None,
        *,
        old_tls: bool | None = None,
        on_retry_after: OnRetryAfter | None = None,
    ) -> None:
        # Whether any of the last request may have reached the server.
        self.has_sent = False
        self._reactor, self._proxy, self._on_retry_after = reactor, proxy, on_retry_after
        self._policy = TlsPolicy(ca, identity, old_tls)
        self._pool = client.HTTPConnectionPool(reactor)
        self._pool.retryAutomatically = False
        self._dialler: Dialler | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        self._pool.closeCachedConnections()
        if self._dialler and (line := self._dialler.line):
            line.close()
        self._dialler = None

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
        """`within` is for the whole exchange, and `pause` for any silence in it. A 200's body may go `into` a file.

        A server may close a kept connection just as it is used, and nothing then tells whether it acted. So only a
        `repeatable` request is risked on a kept connection. It is made once more on a new one if no answer begins.
        """
        parts, self.has_sent = urlsplit(url), False
        if parts.scheme != "https" or not parts.hostname:
            raise BadAnswer("only https is used")
        if not (repeatable and self._dialler and self._dialler.is_open_to(parts.netloc)):
            self.close()
        headers = {"Host": parts.netloc, "User-Agent": f"ebthub/{__version__}", "Accept": "*/*", **headers}
        url = url if parts.path else parts._replace(path="/").geturl()
        source = io.BytesIO(body) if isinstance(body, bytes) else body
        work = Deferred.fromCoroutine(self._try(_Request(method, url, headers, source, pause or within, limit, into)))
        # Twisted turns a cancelled request into an error of its own, so the deadline is on a Deferred of ours.
        work.chainDeferred(result := Deferred[Answer]())
        try:
            answer = await result.addTimeout(within, self._reactor)
        except BaseException as error:
            if self._dialler and (line := self._dialler.line):
                self.has_sent |= line.has_sent
                line.cut(NoAnswer("the request was given up"))
            work.cancel()
            self.close()
            if isinstance(error, defer.TimeoutError):
                raise NoAnswer(f"no answer within {round(within, 1):g} s") from None
            raise
        if self._on_retry_after and (seconds := responses.retry_after(answer.status, answer.headers, time.time())):
            await self._on_retry_after(seconds)
        return answer

    async def _try(self, request: _Request) -> Answer:
        if self._dialler and (kept := self._dialler.line):
            try:
                return await self._exchange(self._dialler, request)
            except NoAnswer:
                if not kept.was_dropped_unheard:
                    raise
            self.close()
        server = urlsplit(request.url).netloc
        self._dialler = Dialler(self._reactor, server, self._policy, self._proxy(server))
        return await self._exchange(self._dialler, request)

    async def _exchange(self, dialler: Dialler, request: _Request) -> Answer:
        dialler.expect_request(request.pause)
        body: Any = request.body and Outgoing(request.body)
        agent: Any = _Verbatim(client.Agent.usingEndpointFactory(self._reactor, dialler, self._pool), request.url)
        try:
            response = await HTTPClient(agent).request(
                request.method,
                _Verbatim.ANY_URL,
                headers=Headers({name: [value] for name, value in request.headers.items()}),
                data=body,
                allow_redirects=False,
                unbuffered=True,
                reactor=self._reactor,
            )
            assert dialler.line
            return await _read(response, agent.headers, dialler.line, request)
        except _BROKEN:
            assert dialler.line
            raise dialling.why_gone(dialler.line) from None
        finally:
            if dialler.line:
                self.has_sent |= dialler.line.has_sent
                dialler.line.setTimeout(None)


async def _read(response: Any, headers: responses.Headers, line: Line, request: _Request) -> Answer:
    kept = io.BytesIO()
    if response.code >= 300:
        line.setTimeout(responses.ERROR_PATIENCE)
        try:
            await treq.collect(response, Body(headers, _LONGEST_ERROR, kept).write)
        except (*_BROKEN, HubError) as error:
            line.cut(error)
            kept.truncate(0)
        return Answer(response.code, headers, kept.getvalue())
    body = Body(headers, request.limit, request.into if request.into and response.code == 200 else kept)
    await treq.collect(response, body.write)
    body.end()
    if line.head and not responses.states_its_length(line.head):
        is_chunked = responses.is_chunked(line.head)
        if isinstance(line.parting, HubError) and not is_chunked:
            raise line.parting
        body.require_whole(ended_in_order=is_chunked or line.said_goodbye)
    return Answer(response.code, headers, kept.getvalue())


def time_to_send(size: int) -> float:
    """How long a slow line may take over a body before its silence counts."""
    return _SECONDS_A_MEGABYTE * size / 2**20
