"""Tell spokes and peers of the hub's new keys: by signed statements if they run ebthub, and otherwise by e-mail."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ebthub.core import audit, counters
from ebthub.core.alerts import outbox
from ebthub.core.custody import recalls, workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import hub_keys, parties, party_keys
from ebthub.core.parties.hub_keys import KNOWN_TO_PARTY, State
from ebthub.core.parties.parties import Party, Role
from ebthub.pgp import keys
from ebthub.pgp.faults import CannotSeal
from ebthub.pgp.keyring import Keyring
from ebthub.pgp.trust import statements, succession


@contextmanager
def own_keyring(hub: Hub) -> Iterator[tuple[Keyring, str]]:
    """With the fingerprint to sign with. Light enough for the daemon."""
    with workspace.private_keyring(hub) as keyring:
        with hub.read() as tx:
            signer = hub_keys.load_into(tx, keyring)
        yield keyring, signer


def announce(tx: Tx) -> None:
    """Make a new statement of the hub's keys. Call it in the transaction that has changed them."""
    rows = hub_keys.every(tx)
    # A restored hub cannot know which numbers it has given since its backup, and goes on from the time of the restore.
    number = max(*(row.statement_number for row in rows), *counters.values(tx, counters.RESTORED_AT)) + 1
    known = succession.Known([hub_keys.listed(tx, row) for row in rows if row.state != State.REVOKED], number)
    revoked = [row.fingerprint for row in rows if row.state == State.REVOKED]
    with workspace.private_keyring(tx.hub) as keyring:
        hub_keys.load_into(tx, keyring)
        for signer in (row.fingerprint for row in rows if row.state != State.NEXT):
            # A key that has expired keeps its last statement.
            with suppress(CannotSeal):
                hub_keys.keep_statement(tx, signer, number, succession.make(keyring, signer, known, revoked, tx.now))


def announce_if_behind(tx: Tx) -> None:
    """For a hub whose keys were rotated under an earlier release."""
    if len(rows := hub_keys.states(tx)) > 1 and not any(row.statement_number for row in rows):
        announce(tx)


def revoke(tx: Tx, fingerprint: str) -> str:
    """For a retired key that was stolen. Mail that waits may bear its signature, and is sealed anew."""
    fingerprint = hub_keys.revoke(tx, fingerprint)
    for party in parties.every(tx):
        recalls.stale(tx, party.id)
    announce(tx)
    own = tx.settings.hub
    body = (
        f"{own.title} has revoked its former key {fingerprint}, because someone else may have it.\n\n"
        "ebthub spokes and peers stop trusting that key automatically. With other software, delete the key now.\n"
    )
    for each in holders(tx):
        outbox.queue(tx, each["email"], f"[{own.id}] The hub has revoked a key ({each['id']})", body, each["id"])
    return fingerprint


def marks(tx: Tx, party: Party) -> dict[str, str]:
    """For a Directory: the number of the latest statement, and whether the party lacks one of the hub's keys."""
    rows = hub_keys.states(tx)
    published = {row.fingerprint for row in rows if row.state in hub_keys.PUBLISHED}
    lacks_one = len(rows) > 1 and not published <= set(party.options.get(KNOWN_TO_PARTY, ()))
    number = max(row.statement_number for row in rows)
    return ({"keys": "new"} if lacks_one else {}) | ({"statement": str(number)} if number else {})


def next_statement(tx: Tx, trusted: Collection[str], number: int) -> str | None:
    """The newest statement that one of these keys has signed, if it is newer than that number."""
    rows = [row for row in hub_keys.every(tx) if row.fingerprint in trusted and row.statement_number > number]
    return max(rows, key=lambda row: row.statement_number).statement if rows else None


def tell(hub: Hub, party: Party, trusted: Collection[str] | None, number: int | None) -> dict[str, Any]:
    """Blocks. Notes which of the hub's keys a party has, and gives it the next statement.

    A party of an earlier release gives no `number`, and gets a statement in the form that it knows.
    """
    with hub.change() as tx:
        known = [row.fingerprint for row in hub_keys.states(tx) if row.fingerprint in (trusted or ())]
        if trusted is not None:
            parties.note(tx, party.id, **{KNOWN_TO_PARTY: known})
        published, theirs = hub_keys.published(tx), party_keys.of(tx, party.id)
        statement = None if number is None else next_statement(tx, known, number)
    told: dict[str, Any] = {
        "hub": [key.fingerprint for key in published],
        "yours": [key.fingerprint for key in theirs if not key.fault(hub.now(), party.allow)],
        "your_number": party.options.get(party_keys.LAST_STATEMENT, 0),
    }
    if number is None and known and not set(told["hub"]) <= set(known):
        with own_keyring(hub) as (keyring, _), suppress(CannotSeal):
            said = {"to": party.id, "keys": keys.armoured(published)}
            statement = statements.make(keyring, known[-1], succession.PURPOSE, **said)
    return told | ({"statement": statement} if statement else {})


def holders(tx: Tx) -> list[dict[str, Any]]:
    """Who is known to have the hub's newest key."""
    newest = hub_keys.states(tx)[-1].fingerprint
    return [
        {
            "id": party.id,
            "email": party.email,
            "has_key": newest in party.options.get(KNOWN_TO_PARTY, ()),
            "follows": KNOWN_TO_PARTY in party.options or bool(party.options.get("_is_ebthub")),
        }
        for party in parties.every(tx)
        if party.role is not Role.HOST and not party.discards
    ]


def mail_key(tx: Tx, recipients: list[dict[str, Any]], news: str) -> list[str]:
    """Takes rows of `holders`, and the rest of a sentence about the hub. Returns the ids of those who were mailed."""
    own = tx.settings.hub
    body = (
        f"{own.title} {news}.\n\nebthub spokes and peers download the key automatically, unless the hub's old "
        "key has expired. Otherwise, confirm the fingerprint by telephone, import what follows, and keep the old key "
        "too.\n\n"
    )
    for each in recipients:
        subject = f"[{own.id}] The hub has a new key ({each['id']})"
        outbox.queue(tx, each["email"], subject, body + keys.armoured(hub_keys.published(tx)), each["id"])
    audit.record(tx, "key.announced", own.id, mailed=len(recipients))
    return [each["id"] for each in recipients]
