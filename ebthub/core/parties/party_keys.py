"""A party's OpenPGP keys. It may sign with any of them, and each can open what the hub sends it."""

from collections.abc import Iterable

from sqlalchemy import bindparam, delete, insert, select, update

from ebthub.basics.errors import HubError
from ebthub.core import audit
from ebthub.core.custody import messages, recalls
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import roster
from ebthub.core.parties.parties import Party
from ebthub.pgp.keyring import Correspondent
from ebthub.pgp.keys import PublicKey
from ebthub.store.tables import former_keys, parties, party_keys

_EVER = select(party_keys).where(party_keys.c.party_id == bindparam("party")).order_by(party_keys.c.added_at)
_IN_USE = _EVER.where(party_keys.c.removed_at.is_(None))
_FORMER = select(former_keys).where(former_keys.c.party_id == bindparam("party")).order_by(former_keys.c.id)


def public_key(row: Record) -> PublicKey:
    return PublicKey(row.fingerprint, row.material, row.description, row.expires_at, getattr(row, "revoked", False))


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


def known(tx: Tx, party_id: str) -> list[PublicKey]:
    """What a key that comes in must be held against: the party's own, and all that are revoked."""
    rows = tx.rows(select(party_keys).where((party_keys.c.party_id == party_id) | party_keys.c.revoked))
    return [public_key(row) for row in rows]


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
        # A revocation holds for every party that has the key.
        for party_id in {party.id, *(tx.values(holders) if key.revoked else ())}:
            replaced = [each for each in of(tx, party_id) if each.fingerprint == key.fingerprint and each != key]
            retire(tx, party_id, replaced)
            tx.execute(delete(party_keys).filter_by(party_id=party_id, fingerprint=key.fingerprint))
            tx.execute(insert(party_keys), {**vars(key), "party_id": party_id, "added_at": tx.now})
            audit.record(tx, "key.revoked" if key.revoked else "key.added", party_id, fingerprint=key.fingerprint)
    roster.changed(tx)


def remove(tx: Tx, party: Party, fingerprint: str) -> None:
    fingerprint = "".join(fingerprint.split()).upper()
    held = {key.fingerprint: key for key in of(tx, party.id)}
    if fingerprint not in held:
        raise HubError(f"{party.id} has no such key; it has {', '.join(held)}")
    if len(held) == 1:
        raise HubError(f"that is the only key of {party.id}; add the new one first, or suspend the party")
    retire(tx, party.id, [held[fingerprint]])
    audit.record(tx, "key.removed", party.id, fingerprint=fingerprint)
    roster.changed(tx)


def retire(tx: Tx, party_id: str, keys: list[PublicKey]) -> None:
    for key in keys:
        kept = {name: value for name, value in vars(key).items() if name != "revoked"}
        tx.execute(insert(former_keys).values(**kept, party_id=party_id, good_through=messages.latest(tx)))
        tx.execute(
            update(party_keys).filter_by(party_id=party_id, fingerprint=key.fingerprint).values(removed_at=tx.now)
        )
    if keys:
        recalls.stale(tx, party_id)
