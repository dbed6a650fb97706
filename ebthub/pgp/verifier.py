"""Have Sequoia verify a plain signature by a plain key, and decline whatever GnuPG might judge otherwise.

Sequoia asks whether a key was valid when it signed, and GnuPG whether it is valid now. So a key with any revocation, or
whose signing part may have expired, is declined.
"""

import io
import math
import os
import time
from collections.abc import Sequence
from functools import lru_cache
from typing import IO

import pysequoia

from ebthub.pgp import packets, signatures
from ebthub.pgp.key_packets import DIGESTS, RSA, KeyPacket, Unusual
from ebthub.pgp.keys import PublicKey
from ebthub.pgp.packets import Malformed, Tag, take, take_number
from ebthub.pgp.signatures import Field

_IN_MEMORY = 4 * 1024 * 1024
_REVOCATIONS = (0x20, 0x28, 0x30)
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
    content: IO[bytes], signature: bytes, senders: Sequence[PublicKey], kind: int = signatures.OF_A_DOCUMENT
) -> str:
    """Takes a signature packet's body. Returns the signer's primary fingerprint."""
    issuer, now = _issuer(signature), time.time()
    sender = next((each for each in senders if issuer in _ends(each.material)), None)
    if sender is None:
        raise Declined(f"it is signed with key {issuer.hex().upper()}, which is not registered for the sender")
    if signature[1] != kind:
        raise Declined(_UNUSUAL)
    if not sender.current(now) or _ends(sender.material)[issuer] <= now + 1:
        raise Declined("it is signed with a key that has expired, or has a revocation")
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


@lru_cache(maxsize=1024)
def _ends(material: bytes) -> dict[bytes, float]:
    """For each usual part, by key id: the earliest that any signature in the key lets it end."""
    ends: dict[bytes, float] = {}
    part = primary = None
    for tag, body in packets.split(material):
        if tag in packets.KEYS:
            try:
                part = KeyPacket(tag, body)
            except Unusual:
                if primary is None:
                    return {}
                part = None
                continue
            primary = primary or part
            ends[part.key_id] = ends.get(primary.key_id, math.inf)
        elif tag == Tag.SIGNATURE and part:
            fields = signatures.fields_of(body)
            if body[1] in _REVOCATIONS or Field.EXPIRES in fields:
                ends[part.key_id] = 0
            elif lifetime := int.from_bytes(fields.get(Field.KEY_LIFETIME, b"")):
                ends[part.key_id] = min(ends[part.key_id], part.created + lifetime)
    return ends


def _path_of(file: IO[bytes]) -> str:
    descriptor = file.fileno()
    file.flush()
    return file.name if isinstance(file.name, str) else f"/dev/fd/{descriptor}"
