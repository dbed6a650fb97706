"""A listening port, and the connections that it has room for."""

import socket
from collections.abc import Callable
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred, gatherResults
from twisted.internet.protocol import Factory
from twisted.logger import Logger
from twisted.protocols.tls import TLSMemoryBIOFactory, TLSMemoryBIOProtocol

from ebthub.basics.errors import HubError
from ebthub.config import Limits
from ebthub.web import shares
from ebthub.web.http import Connection
from ebthub.web.messages import Refusal, Site
from ebthub.web.tls import ServerCertificate

_GRACE = 5

log = Logger()


def bind(section: str, host: str, port: int) -> socket.socket:
    """Done apart from listening, so that a port in use stops start-up with the name of its setting."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        bound = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise HubError(f"{section}.host, {section}.port: cannot listen on {host}:{port}: {cause}") from None
    bound.setblocking(False)
    return bound


def url_of(host: str, port: int, path: str = "", scheme: str = "https") -> str:
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}{path}"


class _Factory(Factory):
    noisy = False

    def __init__(self, build: Callable[[], Connection]) -> None:
        self._build = build

    def buildProtocol(self, addr: Any) -> Connection:
        return self._build()


class _Admitted(Connection):
    on_connect: Callable[[Connection], None]

    def connectionMade(self) -> None:
        super().connectionMade()
        # Not at once: the TLS layer has yet to finish its own set-up.
        self.clock.callLater(0, self.on_connect, self)


class Listener(Service):
    def __init__(
        self, reactor: Any, bound: socket.socket, site: Site, limits: Limits, certificate: ServerCertificate | None
    ) -> None:
        self._reactor = reactor
        self._bound = bound
        self._site = site
        self._limits = limits
        self._certificate = certificate
        self._serving: dict[Connection, Deferred[None]] = {}

    def startService(self) -> None:
        super().startService()
        factory: Any = _Factory(self._connection)
        if self._certificate:
            creator: Any = self._certificate
            factory = TLSMemoryBIOFactory(creator, False, factory)
            # The default protocol holds small writes back, and `Wire.send` could not tell when they had left.
            factory.protocol, factory.noisy = TLSMemoryBIOProtocol, False
        with self._bound as bound:
            self._port = self._reactor.adoptStreamPort(bound.fileno(), bound.family, factory)
            host, port = bound.getsockname()[:2]
        log.info("Listening on {url}", url=url_of(host, port, scheme="https" if self._certificate else "http"))

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        await self._port.stopListening()
        for connection in list(self._serving):
            connection.dismiss(Refusal(503, "The hub is stopping. Try again shortly.", _GRACE))
        await gatherResults(list(self._serving.values()))

    def _connection(self) -> Connection:
        connection = _Admitted(self._reactor, self._site, self._limits)
        connection.on_connect = self._admit
        return connection

    def _admit(self, newcomer: Connection) -> None:
        staying = [each for each in self._serving if not (each.is_leaving or each.is_parked)]
        if len(staying) >= self._limits.connections:
            leaver = shares.leaver(sorted(staying, key=lambda connection: connection.idle_since), newcomer)
            cause = f"The hub has reached its limit of {self._limits.connections} connections."
            leaver.dismiss(Refusal(503, cause, 1))
        self._serving[newcomer] = serving = Deferred.fromCoroutine(newcomer.serve())
        serving.addBoth(self._forget, newcomer)

    def _forget(self, _result: object, connection: Connection) -> None:
        del self._serving[connection]
