"""A hub's numbered statement of all its keys, and what a spoke or a peer makes of it.

Every key that has been in use signs each new statement, for as long as that key is valid. So the last statement that a
key has signed names its successor, and a party that has missed any number of statements gets from key to key.
"""

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pydantic import BaseModel, FiniteFloat, ValidationError

from ebthub.pgp import keys, portable_keys
from ebthub.pgp.faults import NotVerified
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.keys import PublicKey, UnusableKey
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.trust import statements

PURPOSE = "hub keys"
# The most statements that one catch-up follows, so that a faulty hub cannot keep a party asking.
MOST_STEPS = 200


class _Said(BaseModel):
    keys: str
    # A hub of an earlier release says none of the rest.
    number: int = 0
    at: FiniteFloat | None = None
    retired: list[tuple[str, FiniteFloat]] = []
    revoked: list[str] = []


class Known(NamedTuple):
    """A hub's keys, and the number of the last statement that has been followed."""

    keys: Sequence[PublicKey]
    number: int = 0

    @property
    def trusted(self) -> list[str]:
        return [key.fingerprint for key in self.keys if key.retired_at is None]


def make(keyring: Keyring, signer: str, known: Known, revoked: Collection[str], now: float) -> str:
    said = _Said(
        keys=keys.armoured([key for key in known.keys if key.retired_at is None]),
        number=known.number,
        at=now,
        retired=[(keys.armoured([key]), key.retired_at) for key in known.keys if key.retired_at is not None],
        revoked=list(revoked),
    )
    return statements.make(keyring, signer, PURPOSE, **said.model_dump())


def follow(keyring: Keyring, known: Known, statement: object, own_id: str, allow: Collection[Legacy] = ()) -> Known:
    """Raises NotVerified or UnusableKey."""
    try:
        said = _Said.model_validate(statements.unverified(statement))
    except ValidationError:
        raise NotVerified("it is not a statement of a hub's keys") from None
    statements.require_newer(said.number, known.number)
    had = {key.fingerprint: key for key in known.keys}
    listed = {
        name: key if name in had else keys.require_strong(key, allow) for name, key in _merged(said.keys, had).items()
    }
    for text, moment in said.retired:
        # An old key that only GnuPG can read must not keep a spoke from the new keys.
        with suppress(UnusableKey):
            listed = {name: replace(key, retired_at=moment) for name, key in _merged(text, had).items()} | listed
    # A key proves its own later expiry date, so the signer is judged with that date, as of the statement's day.
    authors = [replace(listed.get(name, had[name]), retired_at=None) for name in known.trusted]
    author, addressed = Correspondent(authors, allow, said.at), {} if said.number else {"to": own_id}
    statements.read(keyring, statement, author, PURPOSE, **addressed)
    unlisted = {name: replace(key, retired_at=key.retired_at or said.at or time.time()) for name, key in had.items()}
    return Known([key for name, key in (unlisted | listed).items() if name not in said.revoked], said.number)


def _merged(text: str, had: dict[str, PublicKey]) -> dict[str, PublicKey]:
    """An older copy of a key undoes no revocation and no extension that we know of."""
    found = {}
    for key in portable_keys.read_public(text.encode(errors="replace")):
        if old := had.get(key.fingerprint):
            key = old if old.revoked else portable_keys.read_public(old.material + key.material)[0]
        found[key.fingerprint] = key
    return found
