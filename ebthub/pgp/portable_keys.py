"""Read and make keys with Sequoia, for a machine that has no GnuPG. A key that it finds wanting is left to GnuPG.

Dates play no part here, because a spoke keeps old keys for the sake of old mail.
"""

import hashlib
import io
import math
import time
from collections.abc import Callable
from typing import NoReturn, TypeVar

import pysequoia
from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from ebthub.basics.errors import HubError
from ebthub.pgp import key_packets, keys, opener, packets, validity
from ebthub.pgp.gpg import NoGnuPG
from ebthub.pgp.key_packets import AES_KEY_SIZES, RSA, KeyPacket
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.keys import PublicKey, SecretKey, UnusableKey
from ebthub.pgp.packets import Malformed, Tag, take

T = TypeVar("T")

_S2K_DIGESTS = {2: "sha1", 8: "sha256", 9: "sha384", 10: "sha512"}
_OLD = "it is of an old or unusual kind, which needs GnuPG"
# A tag for private use.
_DIVIDER = 60


def read_public(data: bytes) -> list[PublicKey]:
    def read() -> list[PublicKey]:
        exported = keys.as_exported(data)
        if any(tag == Tag.SECRET_KEY for tag, _ in packets.split(exported)):
            raise UnusableKey("this is a secret key; give the public one")
        found: dict[str, pysequoia.Cert] = {}
        for each in pysequoia.Cert.split_bytes(exported):
            found[each.fingerprint] = found.get(each.fingerprint, each).merge(each)
        if not found:
            raise Malformed
        return [_verified(bytes(each)) for each in found.values()]

    return _either(read, lambda: keys.read_unjudged(data))


def read_secret(data: bytes, passphrase: str | None = None) -> SecretKey:
    def read() -> SecretKey:
        found = list(packets.split(keys.as_exported(data)))
        if (count := sum(tag == Tag.SECRET_KEY for tag, _ in found)) != 1:
            raise UnusableKey(f"it must hold one secret key, and holds {count}")
        material = b"".join(packets.packet(tag, _unlocked(tag, body, passphrase)) for tag, body in found)
        parts = key_packets.usual_parts(material).values()
        if not (opener.readers_in(material) and any(each.can_sign for each in parts)):
            raise UnusableKey(_OLD)
        # Sequoia sees only the public half. It may refuse a secret whose length GnuPG 2.4 has overstated.
        return SecretKey(_verified(key_packets.public_half(material)), material)

    return _either(read, lambda: keys.read_secret(data, passphrase, must_be_fit=False))


def needs_gnupg(key: SecretKey) -> bool:
    """Whether a spoke without GnuPG would fail to exchange documents with a hub that has this key."""

    def lacking() -> NoReturn:
        raise NoGnuPG

    (keyring := Keyring(lacking)).hold([key])
    try:
        hub = Correspondent([_verified(key.public.material)])
        with keyring.seal(io.BytesIO(b"trial"), hub, key.public.fingerprint, time.time()) as sealed:
            keyring.open(sealed, hub, 100).content.close()
    except (HubError, RuntimeError):
        return True
    return False


def generate(name: str) -> SecretKey:
    suite, profile = pysequoia.CipherSuite.Cv25519, pysequoia.Profile.RFC4880
    made = pysequoia.Tsk.generate(name, profile=profile, cipher_suite=suite, validity_seconds=None)
    return keys.plain(SecretKey(_verified(bytes(made.extract_certificate())), bytes(made)))


def _either(ours: Callable[[], T], gnupgs: Callable[[], T]) -> T:
    try:
        return ours()
    except (UnusableKey, Malformed, RuntimeError) as error:
        cause = error if isinstance(error, UnusableKey) else UnusableKey("no whole OpenPGP key was found in it")
    try:
        return gnupgs()
    except NoGnuPG:
        raise cause from None


def _verified(material: bytes) -> PublicKey:
    """Sequoia writes the signatures that it has found false last, after any packet that it does not know."""
    written = bytes(pysequoia.Cert.from_bytes(material + (divider := packets.packet(_DIVIDER, b"verified so far"))))
    material, is_divided, _ = written.partition(divider)
    if not (is_divided and (found := validity.parts(material, -math.inf))):
        raise UnusableKey(_OLD)
    if validity.revokers(material):
        raise UnusableKey(f"key {found[0].fingerprint} is unusable: another key claims to have revoked it")
    if found[0].weakness:
        raise UnusableKey(_OLD)
    return keys.described(material, f"RSA-{found[0].bits}" if found[0].algorithm == RSA else "elliptic curve")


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
