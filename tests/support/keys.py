"""OpenPGP keys written packet by packet, with any dates and any history. It takes GnuPG far longer to make them."""

import functools

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa, x25519

from ebthub.pgp import key_packets, keys
from ebthub.pgp.key_packets import KeyPacket
from ebthub.pgp.packets import Tag, number, packet
from ebthub.pgp.signatures import Field, Kind, Signing, field

SIGNS, ENCRYPTS, CERTIFIES = 0x02, 0x0C, 0x01
USER_ID = 0x13
_WISHES = field(Field.CIPHERS, b"\11") + field(Field.DIGESTS, b"\10") + field(Field.FEATURES, b"\1")
_NIST = {"p256": ("2a8648ce3d030107", ec.SECP256R1()), "p384": ("2b81040022", ec.SECP384R1())}


def _whole(value):
    return number(value.to_bytes(512))


def _curve(oid, point):
    return bytes([len(oid) // 2]) + bytes.fromhex(oid) + number(point)


@functools.cache
def _rsa(bits, _which):
    return rsa.generate_private_key(65537, bits).private_numbers()


def _numbers(kind):
    """The algorithm, the public numbers and the secret ones. "rsa2048/1" and "rsa2048/2" are different keys."""
    if kind == "ed25519":
        key = ed25519.Ed25519PrivateKey.generate()
        return (
            22,
            _curve("2b06010401da470f01", b"\x40" + key.public_key().public_bytes_raw()),
            number(key.private_bytes_raw()),
        )
    if kind == "cv25519":
        secret = (key := x25519.X25519PrivateKey.generate()).private_bytes_raw()[::-1]
        return (
            18,
            _curve("2b060104019755010501", b"\x40" + key.public_key().public_bytes_raw()) + b"\3\1\10\7",
            number(secret),
        )
    if kind[:4] in _NIST:
        oid, curve = _NIST[kind[:4]]
        key, form = ec.generate_private_key(curve), serialization.PublicFormat.UncompressedPoint
        public, is_ecdh = _curve(oid, key.public_key().public_bytes(serialization.Encoding.X962, form)), "dh" in kind
        return 19 - is_ecdh, public + b"\3\1\11\11" * is_ecdh, _whole(key.private_numbers().private_value)
    key = _rsa(int(kind[3:7]), kind[7:])
    p, q = sorted((key.p, key.q))
    return 1, _whole(key.public_numbers.n) + _whole(65537), b"".join(map(_whole, (key.d, p, q, pow(p, -1, q))))


class Written:
    """Each list in `user_ids` and `subkeys` is a packet, followed by the signatures over it."""

    def __init__(self, created, kind="ed25519"):
        self.created, self.direct, self.user_ids, self.subkeys = int(created), [], [], []
        self._packet, self.primary = self._part(Tag.SECRET_KEY, kind, created)
        self.fingerprint = self.primary.fingerprint.hex().upper()

    @classmethod
    def usual(cls, created, ends=None):
        key = cls(created)
        key.certify(key.add_user_id("Key"), created, SIGNS | CERTIFIES, ends)
        key.bind(key.add_subkey("cv25519", created), created, ENCRYPTS)
        return key

    def extend(self, at, ends):
        self.certify(0, at, SIGNS | CERTIFIES, ends)
        return self

    @staticmethod
    def _part(tag, kind, created):
        algorithm, public, secret = _numbers(kind)
        body = b"\4" + int(created).to_bytes(4) + bytes([algorithm]) + public
        body += b"\0" + secret + (sum(secret) % 65536).to_bytes(2)
        return packet(tag, body), KeyPacket(tag, body)

    def _signature(self, kind, subject, at, fields=b"", signer=None, digest=10):
        signing = Signing(signer or self.primary, digest, kind, int(at))
        signing.update(self.primary.as_hashed + subject)
        return signing.finish(fields)

    @staticmethod
    def _terms(part, flags, ends):
        lifetime = field(Field.KEY_LIFETIME, max(1, int(ends) - part.created).to_bytes(4)) if ends else b""
        return (b"" if flags is None else field(Field.KEY_FLAGS, bytes([flags]))) + lifetime

    def add_user_id(self, name):
        self.user_ids.append([name.encode()])
        return len(self.user_ids) - 1

    def certify(self, which, at, flags=None, ends=None, kind=USER_ID):
        name = self.user_ids[which][0]
        fields = self._terms(self.primary, flags, ends) + _WISHES if kind == USER_ID else b""
        self.user_ids[which].append(self._signature(kind, b"\xb4" + len(name).to_bytes(4) + name, at, fields))

    def state(self, at, flags=None, ends=None, more=b""):
        self.direct.append(self._signature(Kind.DIRECT, b"", at, self._terms(self.primary, flags, ends) + more))

    def revoke(self, at, signer=None):
        self.direct.insert(0, self._signature(Kind.KEY_REVOCATION, b"", at, signer=signer))

    def add_subkey(self, kind, created):
        self.subkeys.append([self._part(Tag.SECRET_SUBKEY, kind, created)])
        return len(self.subkeys) - 1

    def subkey(self, which):
        return self.subkeys[which][0][1]

    def bind(self, which, at, flags=None, ends=None):
        part = self.subkey(which)
        fields = self._terms(part, flags, ends)
        if part.can_sign:
            back = self._signature(0x19, part.as_hashed, at, signer=part)
            fields += field(32, back[2 + (back[1] >= 192) :])
        self.subkeys[which].append(self._signature(Kind.SUBKEY_BINDING, part.as_hashed, at, fields))

    def revoke_subkey(self, which, at):
        self.subkeys[which].append(self._signature(Kind.SUBKEY_REVOCATION, self.subkey(which).as_hashed, at))

    @property
    def secret_bytes(self):
        named = (packet(Tag.USER_ID, name) + b"".join(signed) for name, *signed in self.user_ids)
        bound = (part[0] + b"".join(signed) for part, *signed in self.subkeys)
        return b"".join([self._packet, *self.direct, *named, *bound])

    @property
    def public_bytes(self):
        return key_packets.public_half(self.secret_bytes)

    @property
    def public(self):
        return keys.described(self.public_bytes, "written")

    @property
    def secret(self):
        return keys.SecretKey(self.public, self.secret_bytes)
