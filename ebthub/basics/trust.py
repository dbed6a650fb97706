"""Whom to trust at the far end of TLS. Any certificate given is an anchor: a root, an intermediate or a leaf."""

import ssl
from pathlib import Path
from urllib.parse import urlsplit

from ebthub.basics.errors import HubError
from ebthub.basics.text import decode, read_bytes

# In place of certificates, for a request that holds no secret and whose answer is signed.
ANY_SERVER = "any server"


def context(certificates: str | None) -> ssl.SSLContext:
    """With none, the system's authorities. The server's name is checked either way."""
    if certificates == ANY_SERVER:
        made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        made.check_hostname, made.verify_mode = False, ssl.CERT_NONE
        return made
    made = ssl.create_default_context(cadata=certificates)
    if certificates:
        # Python 3.13's strictness would refuse many of the self-signed certificates that partners make.
        made.verify_flags = made.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    return made


def read_certificates(path: Path) -> str:
    """As PEM. Windows exports DER or PKCS #7, and bundles have comments in any alphabet."""
    data = read_bytes(path)
    text = ssl.DER_cert_to_PEM_cert(data) if data.startswith(b"\x30\x82") else decode(data, path)
    text = _from_pkcs7(data) or text.encode("ascii", "ignore").decode()
    require_certificates(text, path)
    return text


def require_certificates(text: str, origin: object) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=text)
    except (ssl.SSLError, TypeError, ValueError):
        raise HubError(f"{origin} holds no PEM certificate") from None


def _from_pkcs7(data: bytes) -> str | None:
    from cryptography.hazmat.primitives.serialization import Encoding, pkcs7

    read = pkcs7.load_pem_pkcs7_certificates if b"BEGIN PKCS7" in data else pkcs7.load_der_pkcs7_certificates
    try:
        return "".join(each.public_bytes(Encoding.PEM).decode() for each in read(data))
    except ValueError:
        return None


def require_https(url: str, example: str = "https://HOST:PORT/PATH") -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme == "https" and parts.hostname and parts.port != 0 and not parts.username
    except ValueError:
        usable = False
    if not usable or not url.isascii() or not url.isprintable() or " " in url:
        raise HubError(f"the URL must be like {example}, with no login in it")
