"""The keyed hashes by which accounts, names and types are indexed.

After a change of the vault key, each hash is hashed again under the new key. So the old key alone finds nothing, and no
document has to be read.
"""

from collections.abc import Sequence
from hashlib import blake2b
from itertools import accumulate

from ebthub.basics.text import plain
from ebthub.store.vault import Vault


def token(vault: Vault, what: str, text: str) -> int:
    return tokens(vault, what, [text])[0]


def tokens(vault: Vault, what: str, texts: Sequence[str]) -> list[int]:
    first, later = _keyed(vault.generations()[0], what), steps(vault)
    return [carried(_hashed(first, plain(text).encode()), later) for text in texts]


def every_token(vault: Vault, what: str, text: str) -> list[int]:
    """What to search for. While the vault key is being changed, the index has rows under the old key and the new."""
    return with_later(vault, token(vault.generations()[0], what, text))


def with_later(vault: Vault, first: int) -> list[int]:
    """Takes a token under the first vault key, and returns what it is under each key."""
    return list(accumulate(steps(vault), lambda number, step: carried(number, [step]), initial=first))


def steps(vault: Vault) -> list[blake2b]:
    """The hash that each change of the vault key has added."""
    return [_keyed(each, "hashes") for each in vault.generations()[1:]]


def carried(number: int, through: Sequence[blake2b]) -> int:
    for step in through:
        number = _hashed(step, number.to_bytes(8, signed=True))
    return number


def _keyed(vault: Vault, what: str) -> blake2b:
    return blake2b(key=vault.sign(f"index of {what}").encode()[:64], digest_size=8)


def _hashed(keyed: blake2b, data: bytes) -> int:
    (digest := keyed.copy()).update(data)
    return int.from_bytes(digest.digest(), signed=True)
