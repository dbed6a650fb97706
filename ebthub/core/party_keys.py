"""A party's OpenPGP keys. It may sign with any of them, and each can open what the hub sends it."""

from collections.abc import Iterable

from sqlalchemy import bindparam, delete, insert, select, update

from ebthub.core import audit
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import Party
from ebthub.errors import HubError
from ebthub.pgp.keyring import Correspondent
from ebthub.pgp.keys import PublicKey
from ebthub.store.tables import party_keys

_EVER = select(party_keys).where(party_keys.c.party_id == bindparam("party")).order_by(party_keys.c.added_at)
_IN_USE = _EVER.where(party_keys.c.removed_at.is_(None))


def public_key(row: Record) -> PublicKey:
    return PublicKey(row.fingerprint, row.material, row.description, row.expires_at)


def of(tx: Tx, party_id: str, *, removed_too: bool = False) -> list[PublicKey]:
    return [public_key(row) for row in tx.rows(_EVER if removed_too else _IN_USE, party=party_id)]


def correspondent(tx: Tx, party: Party) -> Correspondent:
    return Correspondent(of(tx, party.id), party.allow)


def add(tx: Tx, party: Party, keys: Iterable[PublicKey]) -> None:
    """A key that is there already is replaced, which is how a new expiry date gets in."""
    for key in keys:
        tx.execute(
            delete(party_keys).where(party_keys.c.party_id == party.id, party_keys.c.fingerprint == key.fingerprint)
        )
        tx.execute(insert(party_keys), {**vars(key), "party_id": party.id, "added_at": tx.now})
        audit.record(tx, "key.added", party.id, fingerprint=key.fingerprint)


def remove(tx: Tx, party: Party, fingerprint: str) -> None:
    fingerprint = "".join(fingerprint.split()).upper()
    held = [key.fingerprint for key in of(tx, party.id)]
    if fingerprint not in held:
        raise HubError(f"{party.id} has no such key; it has {', '.join(held)}")
    if len(held) == 1:
        raise HubError(f"that is the only key of {party.id}; add the new one first, or suspend the party")
    tx.execute(
        update(party_keys)
        .where(party_keys.c.party_id == party.id, party_keys.c.fingerprint == fingerprint)
        .values(removed_at=tx.now)
    )
    audit.record(tx, "key.removed", party.id, fingerprint=fingerprint)


def retire_all(tx: Tx, party: Party) -> None:
    """A party that is added anew does not inherit the keys it had before it was removed."""
    tx.execute(update(party_keys).filter_by(party_id=party.id, removed_at=None).values(removed_at=tx.now))
