"""The hub's own OpenPGP keys. One signs; all of them, however old, still open."""

import math
from collections.abc import Sequence
from dataclasses import replace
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
PLACE = "key {}"


class State(StrEnum):
    # Published, so that partners know it before they meet its first signature.
    NEXT = "next"
    CURRENT = "current"
    RETIRED = "retired"
    # Retired, and no longer to be trusted even for old mail.
    REVOKED = "revoked"


PUBLISHED = (State.CURRENT, State.NEXT)
_ALL = select(hub_keys).order_by(hub_keys.c.added_at)
_WITHOUT_STATEMENTS = _ALL.with_only_columns(*(each for each in hub_keys.c if each.name != "statement"))
_STATES = _ALL.with_only_columns(*hub_keys.c["fingerprint", "state", "statement_number"])


def every(tx: Tx) -> Sequence[Record]:
    return tx.rows(_ALL)


def states(tx: Tx) -> Sequence[Record]:
    """Each key's fingerprint, state and statement_number, oldest first."""
    return tx.rows(_STATES)


def published(tx: Tx) -> list[PublicKey]:
    return [listed(tx, row) for row in every(tx) if row.state in PUBLISHED]


def listed(tx: Tx, row: Record) -> PublicKey:
    """As the hub shows it to others."""
    return replace(_secret_key(tx, row).public, retired_at=row.retired_at)


def secret_of(tx: Tx, fingerprint: str) -> SecretKey | None:
    return next((_secret_key(tx, row) for row in every(tx) if row.fingerprint == fingerprint), None)


def _secret_key(tx: Tx, row: Record) -> SecretKey:
    """A retired key still signs statements, for the parties that know no newer key."""
    secret = tx.hub.vault.open(row.sealed_secret, PLACE.format(row.fingerprint))
    return keys.plain(SecretKey(replace(public_key(row), retired_at=None), secret))


def load_into(tx: Tx, keyring: Keyring) -> str:
    """Returns the fingerprint of the key to sign with."""
    rows = tx.rows(_WITHOUT_STATEMENTS)
    keyring.hold(_secret_key(tx, row) for row in rows)
    return next(str(row.fingerprint) for row in rows if row.state == State.CURRENT)


def add(tx: Tx, key: SecretKey, state: State = State.NEXT) -> None:
    rows = states(tx)
    if any(row.fingerprint == key.public.fingerprint for row in rows):
        raise HubError(f"the hub already has key {key.public.fingerprint}")
    if waiting := [row.fingerprint for row in rows if row.state == State.NEXT]:
        raise HubError(f"key {waiting[0]} is already waiting; `ebthub key activate` puts it to use")
    tx.execute(insert(hub_keys), {**_columns(tx, key), "state": state, "added_at": tx.now})
    _changed(tx, "key.added", key.public.fingerprint)


def renew(tx: Tx, key: SecretKey) -> None:
    """Takes a newer version of a key that is published, such as one with a later expiry date."""
    own = update(hub_keys).filter_by(fingerprint=key.public.fingerprint).where(hub_keys.c.state.in_(PUBLISHED))
    if not tx.execute(own.values(_columns(tx, key))).rowcount:
        raise HubError(f"the hub already has key {key.public.fingerprint}, and has retired it")
    _changed(tx, "key.renewed", key.public.fingerprint)


def activate(tx: Tx) -> str:
    fingerprint: str | None = tx.value(select(hub_keys.c.fingerprint).where(hub_keys.c.state == State.NEXT))
    if fingerprint is None:
        raise HubError("no key is waiting; `ebthub key rotate` makes one")
    # A second later, because another node's clock may be a little ahead.
    retired = {"state": State.RETIRED, "retired_at": math.ceil(tx.now) + 1}
    tx.execute(update(hub_keys).filter_by(state=State.CURRENT).values(retired))
    tx.execute(update(hub_keys).filter_by(state=State.NEXT).values(state=State.CURRENT))
    _changed(tx, "key.activated", fingerprint)
    return fingerprint


def revoke(tx: Tx, fingerprint: str) -> str:
    fingerprint = "".join(fingerprint.split()).upper()
    retired = update(hub_keys).filter_by(fingerprint=fingerprint, state=State.RETIRED)
    if not tx.execute(retired.values(state=State.REVOKED)).rowcount:
        raise HubError(
            "that is not a retired key of this hub. To replace the key that is in use, first run `ebthub key rotate` "
            "and `ebthub key activate`"
        )
    _changed(tx, "key.revoked", fingerprint)
    return fingerprint


def keep_statement(tx: Tx, signer: str, number: int, statement: str) -> None:
    tx.execute(update(hub_keys).filter_by(fingerprint=signer).values(statement=statement, statement_number=number))


def _columns(tx: Tx, key: SecretKey) -> dict[str, Any]:
    fingerprint = key.public.fingerprint
    if preferences.invites_what_gnupg_cannot_open(keys.plain(key).public.material):
        raise HubError(
            f"key {fingerprint} invites RFC 9580's AEAD messages, which the hub cannot open, and that can be changed "
            "only with the secret of an RSA, Ed25519 or NIST primary key; give the whole key, or let the hub make one"
        )
    public = {name: value for name, value in vars(key.public).items() if name != "revoked"}
    return public | {"sealed_secret": tx.vault.seal(key.material, PLACE.format(fingerprint))}


def _changed(tx: Tx, action: str, fingerprint: str) -> None:
    audit.record(tx, action, tx.settings.hub.id, fingerprint=fingerprint)
    roster.changed(tx)


def _state_of(key: PublicKey, now: float) -> str:
    if key.revoked or key.retired_at:
        return "revoked" if key.revoked else "retired"
    return "expired" if key.fault(now) else "current"


def inventory(tx: Tx) -> list[dict[str, Any]]:
    """The hub's keys, and then every party's."""
    found = [(tx.settings.hub.id, public_key(row), row.state) for row in every(tx)]
    for party in parties.every(tx):
        found += [(party.id, key, _state_of(key, tx.now)) for key in party_keys.of(tx, party.id)]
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
