"""The key that stays out of the database, and guards what is in it.

vault.key holds the newest key on its first line. After a rotation, a second line holds the earlier keys, encrypted with
the newest key. They verify the older part of the audit trail, and they open a database from before the rotation.
"""

import hmac
import os
import secrets
from contextlib import suppress
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.basics.text import read_text

_NONCE, _KEY = 12, 32


class Vault:
    def __init__(self, *keys: bytes) -> None:
        """Takes the keys oldest first. The newest seals and signs, and all of them open."""
        self._keys = keys
        self.generation = len(keys) - 1

    @staticmethod
    def create(path: Path) -> None:
        Vault(secrets.token_bytes(_KEY)).save(path)

    @classmethod
    def load(cls, path: Path) -> "Vault":
        try:
            return cls.of(read_text(path))
        except ValueError:
            raise HubError(f"{path} is damaged; restore it from a backup") from None

    @classmethod
    def of(cls, text: str) -> "Vault":
        """Raises ValueError."""
        data = bytes.fromhex(text)
        newest, sealed = data[:_KEY], data[_KEY:]
        try:
            earlier = cls(newest).open(sealed, "earlier keys") if sealed else b""
        except HubError:
            raise ValueError from None
        return cls(*(earlier[at : at + _KEY] for at in range(0, len(earlier), _KEY)), newest)

    def text(self) -> str:
        earlier = [self.seal(b"".join(self._keys[:-1]), "earlier keys")] if self.generation else []
        return "".join(f"{each.hex()}\n" for each in (self._keys[-1], *earlier))

    def save(self, path: Path) -> None:
        write_durably(path, self.text().encode())

    @property
    def mark(self) -> int:
        """The number by which the database knows the newest key."""
        return int(self.sign("mark")[:15], 16) + 1

    def generations(self) -> list["Vault"]:
        """The vault as it was under each of its keys, oldest first."""
        return [Vault(*self._keys[:count]) for count in range(1, len(self._keys) + 1)]

    def as_of(self, mark: int) -> "Vault | None":
        """The vault as it was under the key with this mark. A database that has never been rotated has the mark 0."""
        if not mark:
            return Vault(self._keys[0])
        return self if self.mark == mark else next((each for each in self.generations() if each.mark == mark), None)

    def with_new_key(self) -> "Vault":
        return Vault(*self._keys, secrets.token_bytes(_KEY))

    def seal(self, data: bytes, place: str) -> bytes:
        """Encrypt for one place in the database: moved elsewhere, it will not open."""
        nonce = os.urandom(_NONCE)
        return nonce + _cipher(self._keys[-1], place).encrypt(nonce, data, None)

    def open(self, sealed: bytes, place: str) -> bytes:
        return self._open(sealed, place)[1]

    def reseal(self, sealed: bytes, place: str) -> bytes:
        """Data that the newest key has sealed is returned as it is."""
        key, data = self._open(sealed, place)
        return sealed if key == self._keys[-1] else self.seal(data, place)

    def sign(self, text: str) -> str:
        return hmac.digest(self._keys[-1], b"sign " + text.encode(), "sha256").hex()

    def _open(self, sealed: bytes, place: str) -> tuple[bytes, bytes]:
        for key in reversed(self._keys):
            with suppress(InvalidTag, ValueError):
                return key, _cipher(key, place).decrypt(sealed[:_NONCE], sealed[_NONCE:], None)
        raise HubError(f"stored data ({place}) is damaged, or vault.key is not this database's")


class VaultFile:
    """vault.key, read again when a rotation has changed it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._held = self._version(), Vault.load(path)

    def current(self) -> Vault:
        # A file that has gone, or that is another hub's, must not take the place of the keys that we have.
        with suppress(OSError, HubError):
            if (version := self._version()) != self._held[0]:
                found = Vault.load(self._path)
                if found.generations()[0].mark == self._held[1].generations()[0].mark:
                    self._held = version, found
        return self._held[1]

    def _version(self) -> tuple[int, int] | None:
        with suppress(FileNotFoundError):
            return (found := self._path.stat()).st_ino, found.st_ctime_ns
        return None


def _cipher(key: bytes, place: str) -> AESGCM:
    return AESGCM(hmac.digest(key, b"seal " + place.encode(), "sha256"))
