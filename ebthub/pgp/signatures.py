"""Write version 4 signatures, and split their subpackets (RFC 4880, section 5.2). Verifying is not done here."""

import hashlib
import io
import math
import time
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from ebthub.pgp import packets
from ebthub.pgp.key_packets import DIGESTS, KeyPacket
from ebthub.pgp.packets import Malformed, Tag, take

OF_A_DOCUMENT, OF_TEXT = 0, 1
# Over a user id, or over the key itself: the ones that carry a key's preferences.
OF_ITSELF = (0x10, 0x11, 0x12, 0x13, 0x1F)


class Kind(IntEnum):
    SUBKEY_BINDING = 0x18
    DIRECT = 0x1F
    KEY_REVOCATION = 0x20
    SUBKEY_REVOCATION = 0x28
    USER_ID_REVOCATION = 0x30


class Field(IntEnum):
    CREATED = 2
    EXPIRES = 3
    KEY_LIFETIME = 9
    CIPHERS = 11
    ISSUER = 16
    NOTATION = 20
    DIGESTS = 21
    COMPRESSIONS = 22
    PRIMARY_USER = 25
    KEY_FLAGS = 27
    SIGNER = 28
    FEATURES = 30
    ISSUER_FINGERPRINT = 33
    AEAD_MODES = 34
    AEAD_SUITES = 39


class Claim(NamedTuple):
    """What a signature inside a key says."""

    kind: int
    issuers: set[bytes]
    created: int
    # Of the signature itself.
    ends: float = math.inf
    flags: int | None = None
    lifetime: int = 0


class Signing:
    """A signature in the making. It says when and by whom, and by default nothing else."""

    def __init__(self, key: KeyPacket, algorithm: int, kind: int = OF_A_DOCUMENT, moment: int | None = None) -> None:
        self._key, self._algorithm, self._kind = key, algorithm, kind
        # A signature older than its key is void, and a clock can be set back.
        self.moment = moment or max(int(time.time()), key.created)
        self._digest = hashlib.new(DIGESTS[algorithm].name)
        self.update = self._digest.update

    def announcement(self) -> bytes:
        body = bytes([3, self._kind, self._algorithm, self._key.algorithm]) + self._key.key_id + b"\1"
        return packets.packet(Tag.ONE_PASS, body)

    def finish(self, further: bytes = b"") -> bytes:
        key = self._key
        fields = field(Field.ISSUER_FINGERPRINT, b"\4" + key.fingerprint)
        fields += field(Field.CREATED, self.moment.to_bytes(4)) + further
        signed = bytes([4, self._kind, key.algorithm, self._algorithm]) + len(fields).to_bytes(2) + fields
        self.update(signed + b"\4\xff" + len(signed).to_bytes(4))
        digest, issuer = self._digest.digest(), field(Field.ISSUER, key.key_id)
        rest = len(issuer).to_bytes(2) + issuer + digest[:2] + key.sign(digest, self._algorithm)
        return packets.packet(Tag.SIGNATURE, signed + rest)


def field(kind: int, value: bytes) -> bytes:
    return packets.length(len(value) + 1) + bytes([kind]) + value


def signed_fields(body: bytes) -> Iterator[tuple[int, bytes]]:
    """Those that a signature covers, in order. The top bit of a kind marks it as critical."""
    return split_fields(body[6 : 6 + int.from_bytes(body[4:6])] if body[:1] == b"\4" else b"")


def split_fields(area: bytes) -> Iterator[tuple[int, bytes]]:
    source = io.BytesIO(area)
    while first := source.read(1):
        size = first[0]
        if size == 255:
            size = int.from_bytes(take(source, 4))
        elif size >= 192:
            size = (size - 192 << 8) + take(source, 1)[0] + 192
        if not size:
            raise Malformed("a signature has an empty subpacket")
        yield take(source, 1)[0], take(source, size - 1)


def fields_of(body: bytes) -> dict[int, bytes]:
    return {kind & 0x7F: value for kind, value in signed_fields(body)}


def claim_of(body: bytes) -> Claim | None:
    if body[:2] in (b"\2\5", b"\3\5") and len(body) > 15:
        return Claim(body[2], {body[7:15]}, int.from_bytes(body[3:7]))
    source = io.BytesIO(body)
    try:
        version, kind, _, _ = take(source, 4)
        signed, unsigned = (list(split_fields(take(source, int.from_bytes(take(source, 2))))) for _ in "12")
    except Malformed:
        return None
    of_issuer = (Field.ISSUER, Field.ISSUER_FINGERPRINT)
    issuers = {value[-8:] for name, value in (*signed, *unsigned) if name & 0x7F in of_issuer}
    fields = {name & 0x7F: value for name, value in signed}
    created, expires, lifetime = (
        int.from_bytes(fields.get(name, b"")) for name in (Field.CREATED, Field.EXPIRES, Field.KEY_LIFETIME)
    )
    flags = int.from_bytes(fields[Field.KEY_FLAGS][:1]) if Field.KEY_FLAGS in fields else None
    return Claim(kind, issuers, created, created + (expires or math.inf), flags, lifetime) if version == 4 else None
