"""The endpoint that Twisted's agent connects to: a verified TLS connection, through a proxy if there is one."""

import ipaddress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import h11
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from OpenSSL import SSL, crypto
from service_identity import CertificateError, VerificationError
from service_identity.cryptography import verify_certificate_hostname, verify_certificate_ip_address
from twisted.internet import defer, endpoints
from twisted.internet.error import ConnectError, ConnectionClosed, DNSLookupError
from twisted.internet.interfaces import IOpenSSLClientConnectionCreator, IStreamClientEndpoint
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.protocols.tls import TLSMemoryBIOFactory, TLSMemoryBIOProtocol
from twisted.python.failure import Failure
from twisted.web.iweb import IAgentEndpointFactory
from zope.interface import implementer

from ebthub.basics.errors import HubError
from ebthub.basics.proxies import Proxy
from ebthub.basics.text import one_line
from ebthub.basics.trust import ANY_SERVER
from ebthub.pgp.legacy import Legacy
from ebthub.web import tls
from ebthub.web.line import Line
from ebthub.web.responses import BadAnswer, NoAnswer

# OpenSSL's numbers for a chain that fails.
_DISTRUST = {9: "it is not valid yet", 10: "it has expired"}
_STRANGER = "neither it nor its issuer is among those given with --ca, or known to the system"


@dataclass(frozen=True)
class ClientCertificate:
    key: PrivateKeyTypes = field(repr=False)
    certificate: x509.Certificate
    issuers: list[x509.Certificate]


class Untrusted(BadAnswer):
    pass


@dataclass(frozen=True)
class TlsPolicy:
    # PEM certificates. Without them, the system's authorities are trusted.
    ca: str | None
    identity: ClientCertificate | None
    # Whether the party is allowed old cipher suites. None where no option could allow them.
    is_old_allowed: bool | None


@implementer(IOpenSSLClientConnectionCreator)
class _Handshake:
    def __init__(self, host: str, policy: TlsPolicy) -> None:
        self.host, ca, identity = host, policy.ca, policy.identity
        self.distrust: str | None = None
        context: Any = SSL.Context(SSL.TLS_CLIENT_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_cipher_list(tls.ciphers(old_too=bool(policy.is_old_allowed)))
        context.set_verify(SSL.VERIFY_PEER, self._judge)
        if ca == ANY_SERVER:
            context.set_verify(SSL.VERIFY_NONE)
        elif ca:
            context.get_cert_store().set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)
            for anchor in x509.load_pem_x509_certificates(ca.encode()):
                context.get_cert_store().add_cert(crypto.X509.from_cryptography(anchor))
        else:
            context.set_default_verify_paths()
        if identity:
            context.use_certificate(identity.certificate)
            context.use_privatekey(identity.key)
            for issuer in identity.issuers:
                context.add_extra_chain_cert(issuer)
        self._context = context

    def clientConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        connection = SSL.Connection(self._context, None)
        if not _is_address(self.host):
            connection.set_tlsext_host_name(self.host.encode())
        return connection

    def _judge(self, _connection: Any, certificate: Any, error: int, depth: int, is_trusted: int) -> bool:
        if not is_trusted:
            self.distrust = _DISTRUST.get(error, _STRANGER)
        elif depth == 0:
            verify = verify_certificate_ip_address if _is_address(self.host) else verify_certificate_hostname
            try:
                verify(certificate.to_cryptography(), self.host)
            except (CertificateError, VerificationError, ValueError):
                self.distrust = f"it is for another name; {self.host} is not among its subject alternative names"
        return self.distrust is None


class _Tunnel(Protocol):
    """Asks a proxy to CONNECT, and then passes all that comes on to TLS."""

    transport: Any

    def __init__(self, proxy: Proxy, host: str, port: int, inside: Protocol) -> None:
        target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._http, self._inside = h11.Connection(h11.CLIENT), inside
        self._request = h11.Request(method="CONNECT", target=target, headers=[("Host", target), *proxy.headers.items()])
        self.opened: defer.Deferred[None] = defer.Deferred(lambda _: self.transport.abortConnection())

    def connectionMade(self) -> None:
        self.transport.write(self._http.send(self._request))

    def dataReceived(self, data: bytes) -> None:
        if self._inside.transport:
            return self._inside.dataReceived(data)
        self._http.receive_data(data)
        try:
            while isinstance(answer := self._http.next_event(), h11.InformationalResponse):
                pass
        except h11.RemoteProtocolError:
            return self._fail("does not speak HTTP")
        if not isinstance(answer, h11.Response):
            return None
        if answer.status_code // 100 != 2:
            return self._fail(f"answered {answer.status_code}")
        self._inside.makeConnection(self.transport)
        return self.opened.callback(None)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._inside.transport:
            self._inside.connectionLost(reason)
        self._fail("closed the connection")

    def _fail(self, cause: str) -> None:
        if not self.opened.called:
            self.transport.abortConnection()
            self.opened.errback(NoAnswer(f"the proxy {cause}"))


class _Giving(Factory):
    """In place of Twisted's connectProtocol, which logs two lines for each connection."""

    noisy = False

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol

    def buildProtocol(self, addr: Any) -> Protocol:
        return self._protocol


@implementer(IAgentEndpointFactory, IStreamClientEndpoint)
class Dialler:
    """The way to one server. It connects only once the server's certificate is trusted, so nothing is sent before."""

    def __init__(self, reactor: Any, server: str, policy: TlsPolicy, proxy: Proxy | None) -> None:
        self._reactor, self._server, self._policy, self._proxy = reactor, server, policy, proxy
        parts = urlsplit(f"//{server}")
        self._host, self._port = parts.hostname or "", parts.port or 443
        self.line: Line | None = None

    def is_open_to(self, server: str) -> bool:
        return bool(server == self._server and self.line and self.line.is_usable)

    def expect_request(self, patience: float) -> None:
        """The server, or the proxy, may be silent for `patience` seconds at a time."""
        self._patience = patience
        if self.line:
            self.line.expect_request()
            self.line.setTimeout(patience)

    def endpointForURI(self, uri: Any) -> Any:
        return self

    def connect(self, protocolFactory: Any) -> defer.Deferred[Any]:
        return defer.Deferred.fromCoroutine(self._connect(protocolFactory))

    async def _connect(self, factory: Any) -> Any:
        handshake: Any = _Handshake(self._host, self._policy)
        self.line = line = Line(factory, self._reactor)
        secure: Any = TLSMemoryBIOProtocol(TLSMemoryBIOFactory(handshake, True, factory, self._reactor), line)
        await self._reach(secure)
        line.setTimeout(self._patience)
        try:
            await line.secured
        except (SSL.Error, ConnectionClosed):
            if handshake.distrust:
                raise Untrusted(f"its TLS certificate is not trusted: {handshake.distrust}") from None
            raise self._with_hint(why_gone(line), line) from None
        return line.wrappedProtocol

    async def _reach(self, secure: Protocol) -> None:
        proxy, within = self._proxy, self._patience
        endpoint: Any
        try:
            if proxy:
                tunnel = _Tunnel(proxy, self._host, self._port, secure)
                endpoint = endpoints.HostnameEndpoint(self._reactor, proxy.host, proxy.port, within)
                await endpoint.connect(_Giving(tunnel))
                await tunnel.opened.addTimeout(within, self._reactor)
            else:
                endpoint = endpoints.HostnameEndpoint(self._reactor, self._host, self._port, within)
                await endpoint.connect(_Giving(secure))
        except defer.TimeoutError:
            raise NoAnswer("the proxy did not answer") from None
        except (ConnectError, DNSLookupError, OSError, ValueError) as error:
            raise NoAnswer(one_line(str(error)).rstrip(".")) from None

    def _with_hint(self, error: HubError, line: Line) -> HubError:
        """A server that shares no cipher suite with us says so in an alert. Windows just resets the connection."""
        is_reset = isinstance(error, NoAnswer) and error is not line.parting
        may_be_old = is_reset or "handshake failure" in str(error) or "insufficient security" in str(error)
        if may_be_old and self._policy.is_old_allowed is False:
            return type(error)(f"{error}; if its server has only old TLS cipher suites, {Legacy.OLD_TLS.hint}")
        return error


def why_gone(line: Line) -> HubError:
    error = line.parting
    if isinstance(error, HubError):
        return error
    if error is None and line.head:
        # Twisted gave up while the connection stood, and the head had been checked.
        return BadAnswer("its answer is not valid HTTP: its body cannot be read")
    if isinstance(error, SSL.Error) and not isinstance(error, SSL.SysCallError):
        detail = error.args[0][0][-1] if error.args and error.args[0] else "unknown"
        if "wrong version number" in detail or "packet length" in detail:
            return BadAnswer("it does not speak TLS on that port")
        if "eof" not in detail:
            return BadAnswer(f"TLS failed: {one_line(detail)}")
    return NoAnswer("the connection broke off")


def _is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False
