"""A verified TLS connection to another server, and why one could not be had."""

import ipaddress
from dataclasses import dataclass, field
from typing import Any

import h11
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from OpenSSL import SSL, crypto
from service_identity import CertificateError, VerificationError
from service_identity.cryptography import verify_certificate_hostname, verify_certificate_ip_address
from twisted.internet import defer, endpoints
from twisted.internet.error import ConnectError, DNSLookupError
from twisted.internet.interfaces import IOpenSSLClientConnectionCreator
from twisted.internet.protocol import Factory, Protocol
from twisted.protocols.tls import TLSMemoryBIOFactory, TLSMemoryBIOProtocol
from zope.interface import implementer

from ebthub.basics.errors import HubError
from ebthub.basics.proxies import Proxy
from ebthub.basics.text import one_line
from ebthub.web.tls import CIPHERS
from ebthub.web.wire import Gone, Wire

# OpenSSL's numbers for a chain that fails.
_DISTRUST = {9: "it is not valid yet", 10: "it has expired"}
_STRANGER = "neither it nor its issuer is among those given with --ca, or known to the system"


class NoAnswer(HubError):
    """The server is away, slow, or broke off. That passes."""


class BadAnswer(HubError):
    """The server is there, and something is wrong that will not pass by itself."""


@dataclass(frozen=True)
class ClientCertificate:
    key: PrivateKeyTypes = field(repr=False)
    certificate: x509.Certificate
    issuers: list[x509.Certificate]


@implementer(IOpenSSLClientConnectionCreator)
class _Handshake:
    def __init__(self, host: str, ca: str | None, identity: ClientCertificate | None) -> None:
        self.host = host
        self.distrust: str | None = None
        context: Any = SSL.Context(SSL.TLS_CLIENT_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_cipher_list(CIPHERS.encode())
        context.set_verify(SSL.VERIFY_PEER, self._judge)
        if ca:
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
    """Asks a proxy to CONNECT, and then hands the connection to TLS."""

    transport: Any

    def __init__(self, proxy: Proxy, host: str, port: int, inside: Any) -> None:
        target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._http, self._inside = h11.Connection(h11.CLIENT), inside
        self._request = h11.Request(method="CONNECT", target=target, headers=[("Host", target), *proxy.headers.items()])
        self.opened: defer.Deferred[None] = defer.Deferred(lambda _: self.transport.abortConnection())

    def connectionMade(self) -> None:
        self.transport.write(self._http.send(self._request))

    def dataReceived(self, data: bytes) -> None:
        self._http.receive_data(data)
        try:
            answer = self._http.next_event()
        except h11.RemoteProtocolError:
            return self._fail("does not speak HTTP")
        if not isinstance(answer, h11.Response):
            return None
        if answer.status_code // 100 != 2:
            return self._fail(f"answered {answer.status_code}")
        self.transport.protocol = secure = self._inside.buildProtocol(self.transport.getPeer())
        secure.makeConnection(self.transport)
        return self.opened.callback(None)

    def connectionLost(self, reason: object = None) -> None:
        self._fail("closed the connection")

    def _fail(self, cause: str) -> None:
        if not self.opened.called:
            self.transport.abortConnection()
            self.opened.errback(NoAnswer(f"the proxy {cause}"))


async def connect(
    reactor: Any,
    host: str,
    port: int,
    ca: str | None,
    identity: ClientCertificate | None,
    within: float,
    proxy: Proxy | None = None,
) -> Wire:
    handshake: Any = _Handshake(host, ca, identity)
    wire = Wire(reactor)
    inner: Any = Factory()
    inner.protocol, inner.noisy = lambda: wire, False
    factory: Any = TLSMemoryBIOFactory(handshake, True, inner, reactor)
    # The default protocol holds small writes back, and `Wire.send` could not tell when they had left.
    factory.protocol, factory.noisy = TLSMemoryBIOProtocol, False
    try:
        if proxy:
            tunnel = _Tunnel(proxy, host, port, factory)
            await endpoints.connectProtocol(endpoints.HostnameEndpoint(reactor, proxy.host, proxy.port, within), tunnel)
            await tunnel.opened.addTimeout(within, reactor)
        else:
            await endpoints.HostnameEndpoint(reactor, host, port, within).connect(factory)
    except defer.TimeoutError:
        raise NoAnswer("the proxy did not answer") from None
    except (ConnectError, DNSLookupError, OSError, ValueError) as error:
        raise NoAnswer(one_line(str(error)).rstrip(".")) from None
    try:
        await wire.secured(within)
    except BaseException as error:
        wire.abort()
        if handshake.distrust:
            raise BadAnswer(f"its TLS certificate is not trusted: {handshake.distrust}") from None
        raise (why_gone(wire) if isinstance(error, Gone) else error) from None
    return wire


def why_gone(wire: Wire) -> HubError:
    error = wire.parting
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
