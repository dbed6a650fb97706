"""Unwrap a message's session key with OpenSSL, to spare gpg its call to gpg-agent (RFC 4880, section 5.1).

That call was a fifth of all the work on a small document. This is only a shortcut for RSA keys: gpg still
decrypts, checks integrity and verifies, and where the shortcut finds nothing, gpg does it all.
"""

import itertools
from contextlib import suppress

from ebthub.pgp import framing, key_packets, packets
from ebthub.pgp.key_packets import AES_KEY_SIZES, KeyPacket
from ebthub.pgp.keys import SecretKey


class SessionKeys:
    def __init__(self) -> None:
        self._by_key_id: dict[bytes, KeyPacket] = {}

    def hold(self, key: SecretKey) -> None:
        for key_id, part in key_packets.usual_parts(key.material).items():
            # Subkeys only: a primary key that merely signs must not be made to decrypt.
            if part.can_unwrap and not part.is_primary:
                self._by_key_id[key_id] = part

    def find(self, head: bytes) -> str | None:
        """In the form that gpg's --override-session-key takes."""
        with suppress(ValueError):
            first = itertools.takewhile(
                lambda each: each[0] == packets.Tag.SESSION_KEY, packets.split(framing.binary(head))
            )
            for _, body in first:
                if (part := self._by_key_id.get(body[1:9])) and body[:1] + body[9:10] == bytes([3, part.algorithm]):
                    cipher, *key, high, low = part.unwrap(body[10:])
                    if len(key) == AES_KEY_SIZES.get(cipher) and sum(key) % 65536 == high * 256 + low:
                        return f"{cipher}:{bytes(key).hex()}"
        return None
