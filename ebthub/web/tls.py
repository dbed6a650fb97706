"""The listener's certificate, read again whenever its files change."""

import datetime
import ipaddress
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from OpenSSL import SSL
from twisted.internet.interfaces import IOpenSSLServerConnectionCreator
from twisted.logger import Logger
from zope.interface import implementer

from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably

log = Logger()


def ciphers(*, old_too: bool) -> bytes:
    """For TLS 1.2. The old ones are AES-CBC, and key exchange by DHE or RSA, which older Windows servers need."""
    return b"ECDHE+AESGCM:ECDHE+CHACHA20" + (b":ECDHE+AES:DHE+AES:RSA+AES:!AESCCM:!PSK" if old_too else b"")


@implementer(IOpenSSLServerConnectionCreator)
class ServerCertificate:
    def __init__(self, certificate: Path, private_key: Path, *, old_tls: bool = False) -> None:
        self._files, self._old_tls = (certificate, private_key), old_tls
        self._seen = self._versions()
        self._load()

    def serverConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        self._refresh()
        return SSL.Connection(self._context, None)

    def end(self) -> float:
        """Of the certificate that the next connection will get."""
        self._refresh()
        return self._end

    def _load(self) -> None:
        self._context = server_context(*self._files, old_tls=self._old_tls)
        loaded: Any = SSL.Connection(self._context, None).get_certificate(as_cryptography=True)
        self._end: float = loaded.not_valid_after_utc.timestamp()

    def _refresh(self) -> None:
        if (versions := self._versions()) != self._seen:
            self._seen = versions
            try:
                self._load()
                log.info("Loaded the new TLS certificate")
            except HubError as error:
                # Usually one of the two files has been replaced and the other is about to be.
                log.warn("The old TLS certificate stays in use: {cause}", cause=str(error))

    def _versions(self) -> list[tuple[int, int]]:
        try:
            return [(found.st_ino, found.st_ctime_ns) for found in map(Path.stat, self._files)]
        except OSError:
            return []


def expiry(pem: bytes) -> float:
    """When the first certificate in a PEM file ends."""
    return x509.load_pem_x509_certificate(pem).not_valid_after_utc.timestamp()


def last_expiry(pem: bytes) -> float:
    return max(each.not_valid_after_utc.timestamp() for each in x509.load_pem_x509_certificates(pem))


def server_context(certificate: Path, private_key: Path, *, old_tls: bool = False) -> SSL.Context:
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_cipher_list(ciphers(old_too=old_tls))
    context.set_options(SSL.OP_NO_COMPRESSION | SSL.OP_NO_RENEGOTIATION | SSL.OP_CIPHER_SERVER_PREFERENCE)
    try:
        context.use_certificate_chain_file(str(certificate))
    except SSL.Error:
        raise HubError(f"listen.certificate: {certificate} is missing, or is not a PEM certificate") from None
    try:
        key: Any = serialization.load_pem_private_key(private_key.read_bytes(), None)
        context.use_privatekey(key)
        context.check_privatekey()
    except (SSL.Error, OSError, TypeError, ValueError):
        raise HubError(
            f"listen.private_key: {private_key} is missing, or is not the certificate's unencrypted PEM key"
        ) from None
    return context


def write_self_signed(
    certificate: Path, private_key: Path, name: str, hosts: Iterable[str] = (), days: int = 825
) -> None:
    key = ec.generate_private_key(ec.SECP256R1())
    # The serial number is in the name as well, so that two hubs of one name can be trusted side by side.
    serial = x509.random_serial_number()
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name.encode()[:64].decode(errors="ignore")),
            x509.NameAttribute(NameOID.SERIAL_NUMBER, f"{serial:x}"[:12]),
        ]
    )
    now = datetime.datetime.now(datetime.UTC)
    names = [_host_name(host) for host in dict.fromkeys(("127.0.0.1", "::1", "localhost", *hosts))]
    signed = (
        x509.CertificateBuilder(subject, subject, key.public_key(), serial)
        .not_valid_before(now - datetime.timedelta(days=1))
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False
        )
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    for path in (certificate, private_key):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_durably(private_key, key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    write_durably(certificate, signed.public_bytes(pem), 0o644)


def names_in(certificate: Path) -> list[str]:
    """The hosts that it is for; none if it cannot be read."""
    try:
        own = x509.load_pem_x509_certificate(certificate.read_bytes())
        names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (OSError, ValueError, x509.ExtensionNotFound):
        return []
    return [str(name.value) for name in names if isinstance(name, x509.DNSName | x509.IPAddress)]


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
