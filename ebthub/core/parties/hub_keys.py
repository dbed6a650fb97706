"""The hub's own OpenPGP keys. One signs; all of them, however old, still open."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from sqlalchemy import insert, select, update

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp_if
from ebthub.core import audit
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import parties, party_keys, roster
from ebthub.core.parties.party_keys import public_key
from ebthub.pgp import keys, preferences
from ebthub.pgp.keyring import Keyring
from ebthub.pgp.keys import PublicKey, SecretKey
from ebthub.store.tables import hub_keys

# The party's option that lists the keys of ours that it has said it has.
KNOWN_TO_PARTY = "_has_hub_keys"


class State(StrEnum):
    # Published, so that partners know it before they meet its first signature.
    NEXT = "next"
    CURRENT = "current"
    RETIRED = "retired"


def every(tx: Tx) -> Sequence[Record]:
    return tx.rows(select(hub_keys).order_by(hub_keys.c.added_at))


def states(tx: Tx) -> dict[str, str]:
    """By fingerprint, oldest first."""
    return {row.fingerprint: row.state for row in every(tx)}


def published(tx: Tx) -> list[PublicKey]:
    return [_secret_key(tx, row).public for row in every(tx) if row.state != State.RETIRED]


def _secret_key(tx: Tx, row: Record) -> SecretKey:
    return keys.plain(SecretKey(public_key(row), tx.vault.open(row.sealed_secret, f"key {row.fingerprint}")))


def load_into(tx: Tx, keyring: Keyring) -> str:
    """Give `keyring` the keys that it lacks. Returns the fingerprint of the one to sign with."""
    rows = every(tx)
    keyring.hold(_secret_key(tx, row) for row in rows if not keyring.holds(row.fingerprint))
    return next(str(row.fingerprint) for row in rows if row.state == State.CURRENT)


def add(tx: Tx, key: SecretKey, state: State = State.NEXT) -> None:
    fingerprint = key.public.fingerprint
    if preferences.invites_what_gnupg_cannot_open(keys.plain(key).public.material):
        raise HubError(
            f"key {fingerprint} invites RFC 9580's AEAD messages, which the hub cannot open, and that can be changed "
            "only with the secret of an RSA, Ed25519 or NIST primary key; give the whole key, or let the hub make one"
        )
    for row in every(tx):
        if row.fingerprint == fingerprint:
            raise HubError(f"the hub already has key {fingerprint}")
        if row.state == State.NEXT:
            raise HubError(f"key {row.fingerprint} is already waiting; `ebthub key activate` puts it to use")
    sealed = tx.vault.seal(key.material, f"key {fingerprint}")
    public = {name: value for name, value in vars(key.public).items() if name != "revoked"}
    tx.execute(insert(hub_keys), {**public, "state": state, "sealed_secret": sealed, "added_at": tx.now})
    audit.record(tx, "key.added", tx.settings.hub.id, fingerprint=fingerprint)
    roster.changed(tx)


def activate(tx: Tx) -> str:
    fingerprint: str | None = tx.value(select(hub_keys.c.fingerprint).where(hub_keys.c.state == State.NEXT))
    if fingerprint is None:
        raise HubError("no key is waiting; `ebthub key rotate` makes one")
    for old, new in ((State.CURRENT, State.RETIRED), (State.NEXT, State.CURRENT)):
        tx.execute(update(hub_keys).where(hub_keys.c.state == old).values(state=new))
    audit.record(tx, "key.activated", tx.settings.hub.id, fingerprint=fingerprint)
    roster.changed(tx)
    return fingerprint


def inventory(tx: Tx) -> list[dict[str, Any]]:
    """The hub's keys, and then every party's."""
    found = [(tx.settings.hub.id, public_key(row), row.state) for row in every(tx)]
    for party in parties.every(tx):
        found += [
            (party.id, key, "current" if key.current(tx.now) else "revoked" if key.revoked else "expired")
            for key in party_keys.of(tx, party.id)
        ]
    return [
        {
            "owner": owner,
            "fingerprint": key.fingerprint,
            "type": key.description,
            "state": state,
            "expires": stamp_if(key.expires_at),
        }
        for owner, key, state in found
    ]
