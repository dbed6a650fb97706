"""One version 4 key or subkey, as OpenSSL's key (RFC 4880, section 5.5; RFC 6637). Its validity is judged elsewhere."""

import hashlib
import io
from functools import cached_property, lru_cache
from typing import Any

from cryptography.hazmat.primitives import hashes, keywrap, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils, x25519
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash

from ebthub.pgp import packets
from ebthub.pgp.packets import Malformed, Tag, number, take, take_number

RSA, ECDH, ECDSA, EDDSA = 1, 18, 19, 22
# By their numbers in OpenPGP.
DIGESTS: dict[int, hashes.HashAlgorithm] = {8: hashes.SHA256(), 9: hashes.SHA384(), 10: hashes.SHA512()}
AES_KEY_SIZES = {7: 16, 8: 24, 9: 32}

_ED25519, _CV25519 = bytes.fromhex("2b06010401da470f01"), bytes.fromhex("2b060104019755010501")
_NIST = {"2a8648ce3d030107": ec.SECP256R1(), "2b81040022": ec.SECP384R1(), "2b81040023": ec.SECP521R1()}
_UNCOMPRESSED = serialization.PublicFormat.UncompressedPoint


class Unusual(Malformed):
    """A kind of key that is left to GnuPG."""


class KeyPacket:
    def __init__(self, tag: int, body: bytes) -> None:
        source = io.BytesIO(body)
        version, *_, self.algorithm = take(source, 6)
        if version != 4 or self.algorithm not in (RSA, ECDH, ECDSA, EDDSA):
            raise Unusual
        self.is_primary = tag in packets.PRIMARY_KEYS
        self.created = int.from_bytes(body[1:5])
        self._curve = b"" if self.algorithm == RSA else take(source, take(source, 1)[0])
        self._public = [take_number(source) for _ in range(2 if self.algorithm == RSA else 1)]
        self._derivation = take(source, 4) if self.algorithm == ECDH else b""
        # As it goes into its own fingerprint, and into signatures about it.
        self.as_hashed = b"\x99" + source.tell().to_bytes(2) + body[: source.tell()]
        self.fingerprint = hashlib.sha1(self.as_hashed).digest()
        self.key_id = self.fingerprint[-8:]
        is_unlocked = tag in (Tag.SECRET_KEY, Tag.SECRET_SUBKEY) and source.read(1) == b"\0"
        self._secret = [take_number(source) for _ in range(3 if self.algorithm == RSA else 1)] if is_unlocked else []

    @property
    def can_sign(self) -> bool:
        return bool(self._secret) and (
            self.algorithm == RSA
            or (self.algorithm, self._curve) == (EDDSA, _ED25519)
            or (self.algorithm == ECDSA and self._curve.hex() in _NIST)
        )

    @property
    def can_wrap(self) -> bool:
        if self.algorithm == ECDH:
            is_known = self._curve == _CV25519 or self._curve.hex() in _NIST
            return is_known and self._derivation[2] in DIGESTS and self._derivation[3] in AES_KEY_SIZES
        return self.algorithm == RSA

    @property
    def can_unwrap(self) -> bool:
        return self.can_wrap and bool(self._secret)

    def sign(self, digest: bytes, algorithm: int) -> bytes:
        """A signature packet's numbers."""
        if self.algorithm == RSA:
            return number(self._private.sign(digest, padding.PKCS1v15(), utils.Prehashed(DIGESTS[algorithm])))
        if self.algorithm == EDDSA:
            signature = self._private.sign(digest)
            return number(signature[:32]) + number(signature[32:])
        signature = self._private.sign(digest, ec.ECDSA(utils.Prehashed(DIGESTS[algorithm])))
        return b"".join(number(each.to_bytes(66)) for each in utils.decode_dss_signature(signature))

    def wrap(self, secret: bytes) -> bytes:
        """A session key packet's numbers."""
        if self.algorithm == RSA:
            return number(self._rsa_public.encrypt(secret, padding.PKCS1v15()))
        if curve := _NIST.get(self._curve.hex()):
            own: Any = ec.generate_private_key(curve)
            point = own.public_key().public_bytes(serialization.Encoding.X962, _UNCOMPRESSED)
        else:
            own = x25519.X25519PrivateKey.generate()
            point = b"\x40" + own.public_key().public_bytes_raw()
        filler = 8 - len(secret) % 8
        wrapped = keywrap.aes_key_wrap(self._wrapping_key(own, self._public[0]), secret + bytes([filler]) * filler)
        return number(point) + bytes([len(wrapped)]) + wrapped

    def unwrap(self, numbers: bytes) -> bytes:
        """For bad padding, OpenSSL returns made-up bytes in the same time, and the caller's checksum refuses them."""
        source = io.BytesIO(numbers)
        first = take_number(source)
        if self.algorithm == RSA:
            return bytes(self._private.decrypt(first.rjust(len(self._public[0]), b"\0"), padding.PKCS1v15()))
        try:
            padded = keywrap.aes_key_unwrap(self._wrapping_key(self._private, first), take(source, take(source, 1)[0]))
        except keywrap.InvalidUnwrap:
            raise Malformed from None
        if first[0] != self._public[0][0] or not 1 <= padded[-1] <= 8 or not padded.endswith(padded[-1:] * padded[-1]):
            raise Malformed
        return padded[: -padded[-1]]

    def _wrapping_key(self, private: Any, point: bytes) -> bytes:
        if curve := _NIST.get(self._curve.hex()):
            shared = private.exchange(ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(curve, point))
        else:
            shared = private.exchange(x25519.X25519PublicKey.from_public_bytes(point[1:]))
        about = bytes([len(self._curve), *self._curve, ECDH]) + self._derivation + b"Anonymous Sender    "
        digest, cipher = self._derivation[2:]
        return ConcatKDFHash(DIGESTS[digest], AES_KEY_SIZES[cipher], about + self.fingerprint).derive(shared)

    @cached_property
    def _rsa_public(self) -> rsa.RSAPublicKey:
        n, e = map(int.from_bytes, self._public)
        return rsa.RSAPublicNumbers(e, n).public_key()

    @cached_property
    def _private(self) -> Any:
        if self.algorithm == EDDSA:
            return ed25519.Ed25519PrivateKey.from_private_bytes(self._secret[0].rjust(32, b"\0"))
        if self._curve == _CV25519:
            return x25519.X25519PrivateKey.from_private_bytes(self._secret[0].rjust(32, b"\0")[::-1])
        if self.algorithm != RSA:
            return ec.derive_private_key(int.from_bytes(self._secret[0]), _NIST[self._curve.hex()])
        d, p, q = map(int.from_bytes, self._secret)
        crt = rsa.rsa_crt_dmp1(d, p), rsa.rsa_crt_dmq1(d, q), rsa.rsa_crt_iqmp(p, q)
        # The key is our own, and was checked when it was read.
        numbers = rsa.RSAPrivateNumbers(p, q, d, *crt, self._rsa_public.public_numbers())
        return numbers.private_key(unsafe_skip_rsa_key_validation=True)


@lru_cache(maxsize=1024)
def usual_parts(material: bytes) -> dict[bytes, KeyPacket]:
    """The primary key and the subkeys, by their key ids, apart from those that are left to GnuPG."""
    parts = {}
    for tag, body in packets.split(material):
        if tag in packets.KEYS:
            try:
                part = KeyPacket(tag, body)
            except Unusual:
                continue
            parts[part.key_id] = part
    return parts


def public_half(secret: bytes) -> bytes:
    """Raises Unusual."""
    public: dict[int, int] = {Tag.SECRET_KEY: Tag.PUBLIC_KEY, Tag.SECRET_SUBKEY: Tag.PUBLIC_SUBKEY}
    return b"".join(
        packets.packet(public[tag], KeyPacket(tag, body).as_hashed[3:]) if tag in public else packets.packet(tag, body)
        for tag, body in packets.split(secret)
    )
