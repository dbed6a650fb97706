"""A party's OpenPGP keys. It may sign with any of them, and each can open what the hub sends it."""

from collections.abc import Iterable
from dataclasses import replace

from sqlalchemy import bindparam, delete, insert, select, update

from ebthub.basics.errors import HubError
from ebthub.core import audit
from ebthub.core.custody import messages, recalls
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import roster
from ebthub.core.parties.parties import Party
from ebthub.pgp.keyring import Correspondent
from ebthub.pgp.keys import PublicKey, has_revocation
from ebthub.store.tables import former_keys, parties, party_keys

# The party's option that holds the number of its last statement about its keys.
LAST_STATEMENT = "_statement"
_EVER = select(party_keys).where(party_keys.c.party_id == bindparam("party")).order_by(party_keys.c.added_at)
_IN_USE = _EVER.where(party_keys.c.removed_at.is_(None))
_FORMER = select(former_keys).where(former_keys.c.party_id == bindparam("party")).order_by(former_keys.c.id)


def public_key(row: Record) -> PublicKey:
    is_revoked = getattr(row, "revoked", False)
    return PublicKey(row.fingerprint, row.material, row.description, row.expires_at, is_revoked, row.retired_at)


def of(tx: Tx, party_id: str) -> list[PublicKey]:
    return [public_key(row) for row in tx.rows(_IN_USE, party=party_id)]


def as_they_were(tx: Tx, party_id: str, message_id: int) -> list[PublicKey]:
    """When that message came. Keys added since are among them: an operator may add one just too late."""
    found = {key.fingerprint: key for key in of(tx, party_id)}
    former = tx.rows(_FORMER.where(former_keys.c.good_through >= message_id), party=party_id)
    return list((found | {row.fingerprint: public_key(row) for row in reversed(former)}).values())


def ever(tx: Tx, party_id: str) -> list[PublicKey]:
    """Every version of every key: they are what proves the signatures in the archive."""
    return [public_key(row) for query in (_FORMER, _EVER) for row in tx.rows(query, party=party_id)]


def everyones(tx: Tx) -> list[PublicKey]:
    """A key that comes in is held against every copy that the hub has had, so that no revocation is undone."""
    return [public_key(row) for row in tx.rows(select(party_keys))]


def removed(tx: Tx, party_id: str) -> set[str]:
    return {row.fingerprint for row in tx.rows(_EVER, party=party_id) if row.removed_at is not None}


def sharers(tx: Tx, party_id: str) -> list[str]:
    """The other parties that have one of its keys."""
    own = select(party_keys.c.fingerprint).filter_by(party_id=party_id, removed_at=None).correlate(None)
    holders = select(party_keys.c.party_id).filter_by(removed_at=None).where(party_keys.c.fingerprint.in_(own))
    others = select(parties.c.id).filter_by(removed_at=None).where(parties.c.id != party_id)
    return tx.values(others.where(parties.c.id.in_(holders)).order_by(parties.c.id))


def correspondent(tx: Tx, party: Party) -> Correspondent:
    return Correspondent(of(tx, party.id), party.allow)


def add(tx: Tx, party: Party, keys: Iterable[PublicKey]) -> None:
    """A key that is there already is replaced, which is how a new expiry date, subkey or revocation gets in."""
    for key in keys:
        holders = select(party_keys.c.party_id).filter_by(fingerprint=key.fingerprint, removed_at=None)
        # A revocation, of the key or of a subkey, holds for every party that has the key.
        for party_id in {party.id, *(tx.values(holders) if has_revocation(key) else ())}:
            had = [each for each in of(tx, party_id) if each.fingerprint == key.fingerprint]
            own = key if party_id == party.id else replace(key, retired_at=had[0].retired_at)
            _keep_former(tx, party_id, [each for each in had if each != own])
            tx.execute(delete(party_keys).filter_by(party_id=party_id, fingerprint=key.fingerprint))
            tx.execute(insert(party_keys), {**vars(own), "party_id": party_id, "added_at": tx.now})
            action = "key.revoked" if own.revoked else "key.retired" if own.retired_at else "key.added"
            audit.record(tx, action, party_id, fingerprint=key.fingerprint)
    roster.changed(tx)


def remove(tx: Tx, party: Party, fingerprint: str) -> None:
    fingerprint = "".join(fingerprint.split()).upper()
    held = {key.fingerprint: key for key in of(tx, party.id)}
    if fingerprint not in held:
        raise HubError(f"{party.id} has no such key; it has {', '.join(held)}")
    if len(held) == 1:
        raise HubError(f"that is the only key of {party.id}; add the new one first, or suspend the party")
    drop(tx, party.id, [held[fingerprint]])


def drop(tx: Tx, party_id: str, keys: list[PublicKey]) -> None:
    _keep_former(tx, party_id, keys)
    for key in keys:
        audit.record(tx, "key.removed", party_id, fingerprint=key.fingerprint)
        roster.changed(tx)


def _keep_former(tx: Tx, party_id: str, keys: list[PublicKey]) -> None:
    for key in keys:
        kept = {name: value for name, value in vars(key).items() if name != "revoked"}
        tx.execute(insert(former_keys).values(**kept, party_id=party_id, good_through=messages.latest(tx)))
        tx.execute(
            update(party_keys).filter_by(party_id=party_id, fingerprint=key.fingerprint).values(removed_at=tx.now)
        )
    if keys:
        recalls.stale(tx, party_id)
