"""A hub's word that it has replaced a TLS certificate which a spoke or a peer has pinned.

The party asks over a connection that it cannot trust yet, so it sends no login. Its nonce keeps an old answer from
being used again.
"""

import secrets
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes

from ebthub.basics.trust import require_certificates
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.trust import statements

_PURPOSE = "certificate"


def digests(pem: str) -> list[str]:
    try:
        return [each.fingerprint(hashes.SHA256()).hex() for each in x509.load_pem_x509_certificates(pem.encode())]
    except ValueError:
        return []


def question(pinned: str) -> dict[str, Any]:
    return {"pinned": digests(pinned), "is_one_server": _is_one_server(pinned), "nonce": secrets.token_hex(16)}


def _is_one_server(pem: str) -> bool:
    """Whether it is a single certificate that can vouch for no other."""
    try:
        (only,) = x509.load_pem_x509_certificates(pem.encode())
        return not only.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, x509.ExtensionNotFound):
        return False


def answer(keyring: Keyring, signer: str, certificate: str, **asked: Any) -> str:
    return statements.make(keyring, signer, _PURPOSE, certificate=certificate, **asked)


def read(keyring: Keyring, statement: object, hub: Correspondent, asked: dict[str, Any]) -> str:
    """Returns the certificate to pin from now on."""
    certificate = str(statements.read(keyring, statement, hub, _PURPOSE, **asked).get("certificate"))
    require_certificates(certificate, "the hub's statement")
    return certificate
