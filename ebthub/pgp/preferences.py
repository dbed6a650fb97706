"""What a key asks of those who write to it: read from a partner's key, and kept plain in our own.

Only keys that GnuPG has judged and exported come here, so their own signatures are valid and the latest.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ebthub.pgp import packets, signatures
from ebthub.pgp.key_packets import AES_KEY_SIZES, DIGESTS, KeyPacket, Unusual
from ebthub.pgp.packets import Tag
from ebthub.pgp.signatures import Field, Signing

_AES128, _SHA256, _SHA512 = 7, 8, 10
_INTEGRITY_ONLY = b"\1"
_SEIPD_2 = 0x08
_WRITTEN_ANEW = (Field.CREATED, Field.ISSUER, Field.ISSUER_FINGERPRINT, Field.FEATURES)
_DROPPED = (Field.NOTATION, Field.AEAD_MODES, Field.AEAD_SUITES)


@dataclass(frozen=True)
class Choice:
    cipher: int
    digest: int
    compression: int


def choose(materials: Sequence[bytes]) -> Choice:
    """The first choice of the last key that the others share, among sound algorithms.

    Failing that, what RFC 9580 has every reader know.
    """

    def first(kind: Field, ours: Collection[int], otherwise: int) -> int:
        wishes = [_stated(material).get(kind, b"") for material in materials]
        return next((each for each in wishes[-1] if each in ours and all(each in wish for wish in wishes)), otherwise)

    return Choice(
        first(Field.CIPHERS, AES_KEY_SIZES, _AES128),
        first(Field.DIGESTS, DIGESTS, _SHA256),
        first(Field.COMPRESSIONS, (packets.ZLIB, packets.ZIP, packets.UNCOMPRESSED), packets.UNCOMPRESSED),
    )


def invites_aead(material: bytes) -> bool:
    return any(_invites(body) for tag, body in packets.split(material) if tag == Tag.SIGNATURE)


def invites_what_gnupg_cannot_open(material: bytes) -> bool:
    return bool(_stated(material).get(Field.FEATURES, b"\0")[0] & _SEIPD_2)


def without_aead(material: bytes, secret: bytes) -> bytes:
    """The same key, with its own signatures made anew so that it invites only the integrity packet that all know.

    They are dated a second after the old ones, which they replace for a partner that has those. A key whose
    primary secret is absent, or unusual, stays as it is.
    """
    try:
        primary = KeyPacket(*next(packets.split(secret)))
    except Unusual:
        return material
    if not primary.can_sign:
        return material
    written, subject = [], b""
    for tag, body in packets.split(material):
        if tag in (Tag.USER_ID, Tag.USER_ATTRIBUTE):
            subject = (b"\xb4" if tag == Tag.USER_ID else b"\xd1") + len(body).to_bytes(4) + body
        if tag == Tag.SIGNATURE and _invites(body):
            written.append(_signed_anew(body, primary, b"" if body[1] == 0x1F else subject))
        else:
            written.append(packets.packet(tag, body))
    return b"".join(written)


def _invites(signature: bytes) -> bool:
    features = signatures.fields_of(signature).get(Field.FEATURES, b"")
    return signature[1] in signatures.OF_ITSELF and int.from_bytes(features[:1]) > 1


def _signed_anew(old: bytes, primary: KeyPacket, subject: bytes) -> bytes:
    signing = Signing(primary, _SHA512, old[1], int.from_bytes(signatures.fields_of(old)[Field.CREATED]) + 1)
    signing.update(primary.as_hashed + subject)
    kept = (each for each in signatures.signed_fields(old) if each[0] & 0x7F not in (*_WRITTEN_ANEW, *_DROPPED))
    return signing.finish(b"".join(signatures.field(*each) for each in (*kept, (Field.FEATURES, _INTEGRITY_ONLY))))


@lru_cache(maxsize=1024)
def _stated(material: bytes) -> dict[int, bytes]:
    """The primary user id's word counts most, then the later signature's."""
    found = [
        signatures.fields_of(body)
        for tag, body in packets.split(material)
        if tag == Tag.SIGNATURE and body[1] in signatures.OF_ITSELF
    ]
    found.sort(key=lambda fields: (fields.get(Field.PRIMARY_USER) == b"\1", fields.get(Field.CREATED, b"")))
    return {kind: value for fields in found for kind, value in fields.items()}
