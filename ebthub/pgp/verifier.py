"""Have Sequoia verify a plain signature by a plain key, and decline whatever GnuPG might judge otherwise.

Sequoia asks only whether the key was valid when it signed. `validity` says whether the signature counts now.
"""

import io
import os
from collections.abc import Sequence
from functools import lru_cache
from typing import IO

import pysequoia

from ebthub.pgp import packets, signatures, validity
from ebthub.pgp.faults import NotVerified
from ebthub.pgp.findings import signing_part
from ebthub.pgp.key_packets import DIGESTS, RSA
from ebthub.pgp.keys import PublicKey
from ebthub.pgp.packets import Malformed, Tag, take, take_number
from ebthub.pgp.signatures import Field

_IN_MEMORY = 4 * 1024 * 1024
_CRITICAL = 0x80
_OF_ISSUER = {Field.ISSUER, Field.ISSUER_FINGERPRINT}
_HARMLESS = {
    Field.SIGNER,
    Field.NOTATION,
    *(each | mark for each in (Field.CREATED, *_OF_ISSUER) for mark in (0, _CRITICAL)),
}
_UNUSUAL = "its signature is in a form that only GnuPG verifies"


class Declined(Exception):
    """Not a verdict. Its words are the best that can be said where there is no GnuPG to ask."""


def verify(
    content: IO[bytes], signature: bytes, senders: Sequence[PublicKey], at: float, kind: int = signatures.OF_A_DOCUMENT
) -> str:
    """Takes a signature packet's body. Returns the signer's primary fingerprint."""
    issuer = _issuer(signature)
    owners = (key for key in senders for part in validity.parts(key.material, at) if part.key_id == issuer)
    if (sender := next(owners, None)) is None:
        raise Declined(f"it is signed with key {issuer.hex().upper()}, which is not registered for the sender")
    if signature[1] != kind:
        raise Declined(_UNUSUAL)
    try:
        part = signing_part(sender, issuer, at, int.from_bytes(signatures.fields_of(signature).get(Field.CREATED, b"")))
    except NotVerified as error:
        raise Declined(str(error)) from None
    if part.digest(signature[3]) != signature[3]:
        raise Declined("its signature uses a digest that is too short for its key")
    size = content.seek(0, os.SEEK_END)
    content.seek(0)
    try:
        parsed = pysequoia.Sig.from_bytes(packets.packet(Tag.SIGNATURE, signature))
        certificates = [_certificate(sender.material)]
        data, path = (content.read(), None) if size <= _IN_MEMORY else (None, _path_of(content))
        if pysequoia.verify(data, lambda _ids: certificates, path, parsed).valid_sigs:
            return sender.fingerprint
    except RuntimeError:
        pass
    raise Declined("its signature does not match its content, or is dated in the future")


def announcement_of(signature: bytes) -> bytes:
    """The one-pass packet that goes with it."""
    issuer = _issuer(signature)
    return bytes([3, signature[1], signature[3], signature[2]]) + issuer + b"\1"


def _issuer(signature: bytes) -> bytes:
    source = io.BytesIO(signature)
    try:
        version, _, algorithm, digest = take(source, 4)
        signed, unsigned = (list(signatures.split_fields(take(source, int.from_bytes(take(source, 2))))) for _ in "12")
        take(source, 2)
        for _ in range(1 if algorithm == RSA else 2):
            take_number(source)
    except Malformed:
        raise Declined(_UNUSUAL) from None
    sizes = {Field.ISSUER: 8, Field.ISSUER_FINGERPRINT: 21, Field.CREATED: 4}
    fields = [(kind & ~_CRITICAL, value) for kind, value in (*signed, *unsigned)]
    issuers = {value[-8:] for kind, value in fields if kind in _OF_ISSUER}
    is_plain = (
        (version, len(issuers), source.read(1)) == (4, 1, b"")
        and digest in DIGESTS
        and {kind for kind, _ in signed} <= _HARMLESS
        and {kind for kind, _ in unsigned} <= {Field.ISSUER}
        and all(sizes.get(Field(kind), len(value)) == len(value) for kind, value in fields)
    )
    if not is_plain:
        raise Declined(_UNUSUAL)
    return issuers.pop()


@lru_cache(maxsize=1024)
def _certificate(material: bytes) -> pysequoia.Cert:
    return pysequoia.Cert.from_bytes(material)


def _path_of(file: IO[bytes]) -> str:
    descriptor = file.fileno()
    file.flush()
    return file.name if isinstance(file.name, str) else f"/dev/fd/{descriptor}"
