"""Read and make keys with Sequoia, for a machine that has no GnuPG. A key that it finds wanting is left to GnuPG."""

import hashlib
import io
import time
from collections.abc import Callable
from typing import TypeVar

import pysequoia
from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from ebthub.basics.stamps import stamp
from ebthub.pgp import key_packets, keys, opener, packets, sealer
from ebthub.pgp.gpg import NoGnuPG
from ebthub.pgp.key_packets import AES_KEY_SIZES, RSA, KeyPacket
from ebthub.pgp.keys import PublicKey, SecretKey, UnusableKey
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.packets import Malformed, Tag, take

T = TypeVar("T")

_S2K_DIGESTS = {2: "sha1", 8: "sha256", 9: "sha384", 10: "sha512"}
_OLD = "it is of an old or unusual kind, which needs GnuPG"


def read_public(data: bytes) -> list[PublicKey]:
    def read() -> list[PublicKey]:
        exported = keys.as_exported(data)
        if any(tag == Tag.SECRET_KEY for tag, _ in packets.split(exported)):
            raise UnusableKey("this is a secret key; give the public one")
        if not (found := [_judge(each) for each in pysequoia.Cert.split_bytes(exported)]):
            raise Malformed
        return found

    return _either(read, lambda: keys.read_public(data))


def read_secret(data: bytes, passphrase: str | None = None) -> SecretKey:
    def read() -> SecretKey:
        found = list(packets.split(keys.as_exported(data)))
        if (count := sum(tag == Tag.SECRET_KEY for tag, _ in found)) != 1:
            raise UnusableKey(f"it must hold one secret key, and holds {count}")
        material = b"".join(packets.packet(tag, _unlocked(tag, body, passphrase)) for tag, body in found)
        key = SecretKey(_judge(pysequoia.Tsk.from_bytes(material).extract_certificate()), material)
        if not (opener.readers_in(material) and sealer.sign_detached(b"", key)):
            raise UnusableKey(_OLD)
        return key

    # Whether an outdated key may be used is for the hub's operator to say.
    return _either(read, lambda: keys.read_secret(data, passphrase, [Legacy.WEAK_KEY]))


def generate(name: str) -> SecretKey:
    suite, profile = pysequoia.CipherSuite.Cv25519, pysequoia.Profile.RFC4880
    made = pysequoia.Tsk.generate(name, profile=profile, cipher_suite=suite, validity_seconds=None)
    return keys.plain(SecretKey(_judge(made.extract_certificate()), bytes(made)))


def _either(ours: Callable[[], T], gnupgs: Callable[[], T]) -> T:
    try:
        return ours()
    except (UnusableKey, Malformed, RuntimeError) as error:
        cause = error if isinstance(error, UnusableKey) else UnusableKey("no whole OpenPGP key was found in it")
    try:
        return gnupgs()
    except NoGnuPG:
        raise cause from None


def _judge(certificate: pysequoia.Cert) -> PublicKey:
    material, fingerprint = bytes(certificate), certificate.fingerprint.upper()
    parts = list(key_packets.usual_parts(material).values())
    if not (parts and parts[0].is_primary) or any(each.algorithm == RSA and each.bits < 2048 for each in parts):
        raise UnusableKey(_OLD)
    try:
        end = certificate.expiration and certificate.expiration.timestamp()
    except RuntimeError:
        raise UnusableKey(_OLD) from None
    if certificate.is_revoked or (end and end <= time.time()):
        cause = "it is revoked" if certificate.is_revoked else f"it expired on {stamp(end or 0)}"
        raise UnusableKey(f"key {fingerprint} is unusable: {cause}")
    if not sealer.encrypting_parts(material):
        raise UnusableKey(f"{_OLD}, or its encryption subkey has expired")
    description = f"RSA-{parts[0].bits}" if parts[0].algorithm == RSA else "elliptic curve"
    return PublicKey(fingerprint, material, description, end or None)


def _unlocked(tag: int, body: bytes, passphrase: str | None) -> bytes:
    """A secret key packet without its passphrase, in the form that GnuPG exports (RFC 4880, section 5.5.3)."""
    if tag not in (Tag.SECRET_KEY, Tag.SECRET_SUBKEY):
        return body
    try:
        public = KeyPacket(tag, body).as_hashed[3:]
    except key_packets.Unusual:
        raise UnusableKey(_OLD) from None
    source = io.BytesIO(body[len(public) :])
    usage, cipher, method, digest = take(source, 4)
    # 101 marks a key whose secret is kept elsewhere.
    if usage == 0 or method == 101:
        return body
    if (usage, method) != (254, 3) or cipher not in AES_KEY_SIZES or digest not in _S2K_DIGESTS:
        raise UnusableKey(_OLD)
    if not passphrase:
        raise UnusableKey("it cannot be unlocked: it needs a passphrase")
    salted, (coded,) = take(source, 8) + passphrase.encode(), take(source, 1)
    count = max((16 + (coded & 15)) << ((coded >> 4) + 6), len(salted))
    stretched = (salted * (count // len(salted) + 1))[:count]
    key = b"".join(hashlib.new(_S2K_DIGESTS[digest], bytes(zeros) + stretched).digest() for zeros in (0, 1))
    clear = (
        Cipher(algorithms.AES(key[: AES_KEY_SIZES[cipher]]), CFB(take(source, 16))).decryptor().update(source.read())
    )
    if hashlib.sha1(secret := clear[:-20]).digest() != clear[-20:]:
        raise UnusableKey("it cannot be unlocked: the passphrase is wrong")
    return public + b"\0" + secret + (sum(secret) % 65536).to_bytes(2)
