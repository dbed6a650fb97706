"""What it takes to reach the SMS: its address, whom to trust there, and our certificate."""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import pkcs12
from OpenSSL import SSL

from ebthub.basics.errors import HubError
from ebthub.basics.text import read_bytes, read_password
from ebthub.basics.trust import read_certificates, require_https
from ebthub.web.caller import ClientCertificate


@dataclass(frozen=True)
class Access:
    # With no slash at its end.
    url: str
    # PEM certificates. Without them, the system's authorities are trusted.
    ca: str | None
    identity: ClientCertificate
    # Whether the subscriber is allowed old TLS. None without a hub.
    old_tls: bool | None = None


def from_files(url: str, cert: Path, key: Path | None, password_file: Path | None, ca: Path | None) -> Access:
    require_https(url, "https://HOST")
    if re.search(r"[?#]", url) or "/sms_oper_" in urlsplit(url).path:
        raise HubError("the URL must be the server's base, like https://HOST, without an application's path or a query")
    password = read_password(password_file).encode() if password_file else None
    identity = _pem(cert, key or cert, password) if b"-----BEGIN" in read_bytes(cert) else _pkcs12(cert, key, password)
    start, end = identity.certificate.not_valid_before_utc, identity.certificate.not_valid_after_utc
    if not start <= datetime.datetime.now(datetime.UTC) <= end:
        raise HubError(f"the certificate in {cert} is valid only from {start:%Y-%m-%d} to {end:%Y-%m-%d}")
    return Access(url.rstrip("/"), read_certificates(ca) if ca else None, identity)


def _pem(cert: Path, key: Path, password: bytes | None) -> ClientCertificate:
    try:
        certificates = x509.load_pem_x509_certificates(read_bytes(cert))
    except ValueError:
        raise HubError(f"{cert} holds no PEM certificate") from None
    data = read_bytes(key)
    locked = bool(re.search(rb"BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED", data))
    if locked and not password:
        raise HubError(f"the key in {key} is encrypted; give --password-file")
    try:
        private = serialization.load_pem_private_key(data, password if locked else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise HubError(
            f"the password does not open {key}" if locked else f"{key} holds no PEM private key; name one with --key"
        ) from None
    return _matched(private, certificates, cert)


def _pkcs12(file: Path, key: Path | None, password: bytes | None) -> ClientCertificate:
    if key:
        raise HubError(f"{file} is not a PEM certificate; a PKCS#12 file holds its own key, and takes no --key")
    try:
        private, certificate, others = pkcs12.load_key_and_certificates(read_bytes(file), password)
    except (ValueError, UnsupportedAlgorithm):
        cause = "the password does not open it" if password else "it needs --password-file"
        raise HubError(f"{file} is neither PEM nor PKCS#12, or {cause}") from None
    if private is None:
        raise HubError(f"{file} holds no private key")
    return _matched(private, [certificate, *others] if certificate else others, file)


def _matched(key: PrivateKeyTypes, certificates: list[x509.Certificate], origin: Path) -> ClientCertificate:
    own = next((each for each in certificates if each.public_key() == key.public_key()), None)
    if own is None:
        raise HubError(f"the private key does not belong to the certificate in {origin}")
    issuers = [each for each in certificates if each != own]
    # Tried here: a failure while Twisted sets up a connection would look like a silent server.
    context = SSL.Context(SSL.TLS_CLIENT_METHOD)
    try:
        context.use_certificate(own)
        for issuer in issuers:
            context.add_extra_chain_cert(issuer)
    except SSL.Error:
        raise HubError(f"OpenSSL will not use a certificate in {origin}: its key or signature is too weak") from None
    return ClientCertificate(key, own, issuers)
