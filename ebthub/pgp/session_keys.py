"""Unwrap a message's session key with OpenSSL, to spare gpg its call to gpg-agent (RFC 4880, sections 5.1 and 5.5).

That call was a fifth of all the work on a small document. This is only a shortcut for RSA keys: gpg still
decrypts, checks integrity and verifies, and where the shortcut finds nothing, gpg does it all.
"""

from collections.abc import Iterator
from contextlib import suppress

from cryptography.hazmat.primitives.asymmetric import padding, rsa
from pysequoia.packet import PacketPile, Tag

from ebthub.pgp import framing
from ebthub.pgp.keys import SecretKey

_RSA = 1
_SESSION_KEY_PACKET = 1
# AES-128, AES-192 and AES-256, by their numbers.
_KEY_SIZES = {7: 16, 8: 24, 9: 32}


class SessionKeys:
    def __init__(self) -> None:
        self._by_key_id: dict[bytes, rsa.RSAPrivateKey] = {}

    def hold(self, key: SecretKey) -> None:
        with suppress(RuntimeError, ValueError, IndexError):
            for packet in PacketPile.from_bytes(key.material):
                # Subkeys only: a primary key that merely signs must not be made to decrypt.
                if packet.tag == Tag.SecretSubkey and (private := _private_key(packet.body)):
                    self._by_key_id[bytes.fromhex(packet.fingerprint or "")[-8:]] = private

    def find(self, head: bytes) -> str | None:
        """In the form that gpg's --override-session-key takes."""
        with suppress(ValueError, IndexError, OverflowError):
            for body in _session_key_packets(framing.binary(head)):
                if (body[0], body[9]) == (3, _RSA) and (private := self._by_key_id.get(body[1:9])):
                    number, _ = _number(body, 10)
                    # For bad padding, OpenSSL returns made-up bytes in the same time, and the checksum refuses them.
                    cipher, *key, high, low = private.decrypt(
                        number.to_bytes((private.key_size + 7) // 8), padding.PKCS1v15()
                    )
                    if len(key) == _KEY_SIZES.get(cipher) and sum(key) % 65536 == high * 256 + low:
                        return f"{cipher}:{bytes(key).hex()}"
        return None


def _session_key_packets(data: bytes) -> Iterator[bytes]:
    while (header := framing.packet_header(data)) and header.tag == _SESSION_KEY_PACKET:
        yield data[header.start : header.start + header.length]
        data = data[header.start + header.length :]


def _private_key(body: bytes) -> rsa.RSAPrivateKey | None:
    if (body[0], body[5]) != (4, _RSA):
        return None
    n, at = _number(body, 6)
    e, at = _number(body, at)
    if body[at] != 0:  # locked, or on a card
        return None
    d, at = _number(body, at + 1)
    p, at = _number(body, at)
    q, at = _number(body, at)
    crt = rsa.rsa_crt_dmp1(d, p), rsa.rsa_crt_dmq1(d, q), rsa.rsa_crt_iqmp(p, q)
    # The key is our own, and GnuPG has checked it.
    return rsa.RSAPrivateNumbers(p, q, d, *crt, rsa.RSAPublicNumbers(e, n)).private_key(
        unsafe_skip_rsa_key_validation=True
    )


def _number(data: bytes, at: int) -> tuple[int, int]:
    """A multiprecision integer, and where it ends."""
    end = at + 2 + (int.from_bytes(data[at : at + 2]) + 7) // 8
    return int.from_bytes(data[at + 2 : end]), end
