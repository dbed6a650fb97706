"""The key that stays out of the database, and guards what is in it."""

import hmac
import os
import secrets
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.basics.text import read_text

_NONCE = 12


class Vault:
    def __init__(self, key: bytes) -> None:
        self._key = key

    @staticmethod
    def create(path: Path) -> None:
        write_durably(path, secrets.token_hex(32).encode() + b"\n")

    @classmethod
    def load(cls, path: Path) -> "Vault":
        try:
            return cls(bytes.fromhex(read_text(path)))
        except ValueError:
            raise HubError(f"{path} is damaged; restore it from a backup") from None

    def seal(self, data: bytes, place: str) -> bytes:
        """Encrypt for one place in the database: moved elsewhere, it will not open."""
        nonce = os.urandom(_NONCE)
        return nonce + self._cipher(place).encrypt(nonce, data, None)

    def open(self, sealed: bytes, place: str) -> bytes:
        try:
            return self._cipher(place).decrypt(sealed[:_NONCE], sealed[_NONCE:], None)
        except (InvalidTag, ValueError):
            raise HubError(f"stored data ({place}) is damaged, or vault.key is not this database's") from None

    def sign(self, text: str) -> str:
        return hmac.digest(self._key, b"sign " + text.encode(), "sha256").hex()

    def _cipher(self, place: str) -> AESGCM:
        return AESGCM(hmac.digest(self._key, b"seal " + place.encode(), "sha256"))
