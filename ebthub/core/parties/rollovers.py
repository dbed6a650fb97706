"""Keys that look after themselves: each side follows the other's new key, on the word of the key that it trusts."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ebthub.core import audit
from ebthub.core.alerts import outbox
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import hub_keys, parties, party_keys, registration
from ebthub.core.parties.hub_keys import KNOWN_TO_PARTY, State
from ebthub.core.parties.parties import Party, Role
from ebthub.pgp import keys, statements
from ebthub.pgp.keyring import Keyring, lazy_keyring


@contextmanager
def own_keyring(hub: Hub) -> Iterator[tuple[Keyring, str]]:
    """With the fingerprint to sign with. Light enough for the daemon."""
    with lazy_keyring(hub.home.run) as keyring:
        with hub.read() as tx:
            signer = hub_keys.load_into(tx, keyring)
        yield keyring, signer


def has_news(tx: Tx, party: Party) -> bool:
    """Whether the hub has rotated its key since that party last said which it has."""
    states = hub_keys.states(tx)
    published = {fingerprint for fingerprint, state in states.items() if state != State.RETIRED}
    return len(states) > 1 and not published <= set(party.options.get(KNOWN_TO_PARTY, ()))


def tell(hub: Hub, party: Party, trusted: Collection[str] | None) -> dict[str, Any]:
    """Blocks. Notes which of the hub's keys a party has, and gives it those that it lacks."""
    with hub.change() as tx:
        known = [fingerprint for fingerprint in hub_keys.states(tx) if fingerprint in (trusted or ())]
        if trusted is not None:
            parties.note(tx, party.id, **{KNOWN_TO_PARTY: known})
        published, theirs = hub_keys.published(tx), party_keys.of(tx, party.id)
    told: dict[str, Any] = {
        "hub": [key.fingerprint for key in published],
        "yours": [key.fingerprint for key in theirs if key.current(hub.now())],
    }
    if known and not set(told["hub"]) <= set(known):
        with own_keyring(hub) as (keyring, _):
            told["statement"] = statements.make(
                keyring, known[-1], "hub keys", to=party.id, keys=keys.armoured(published)
            )
    return told


def follow(hub: Hub, party: Party, statement: object, purpose: str, **expected: str) -> None:
    """Blocks. Add and remove a party's keys as it says."""
    with hub.read() as tx:
        author = party_keys.correspondent(tx, party)
    with lazy_keyring(hub.home.run) as keyring:
        said = statements.read(keyring, statement, author, purpose, **expected)
    actor, had = f"party:{party.id}", {key.fingerprint for key in author.keys}
    added = registration.add_keys(hub, actor, party.id, str(said["keys"]).encode()) if said.get("keys") else []
    with hub.change(actor) as tx:
        if str(said.get("remove")) in had:
            party_keys.remove(tx, party, said["remove"])
        for key in (each for each in added if each.fingerprint not in had):
            own = tx.settings.hub
            text = f"{party.id} has added the key {key.fingerprint}, on the word of its old one.\n"
            for address in dict.fromkeys((own.operator_email, party.email)):
                outbox.queue(tx, address, f"[{own.id}] A party has a new key ({party.id})", text, party.id)


def holders(tx: Tx) -> list[dict[str, Any]]:
    """Who is known to have the hub's newest key."""
    newest = list(hub_keys.states(tx))[-1]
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


def mail_the_rest(tx: Tx, *, followers_too: bool) -> list[str]:
    """Returns who was sent the new key."""
    rest = [each for each in holders(tx) if not each["has_key"] and (followers_too or not each["follows"])]
    published = hub_keys.published(tx)
    own, when = tx.settings.hub, "now signs" if followers_too else "will soon sign"
    body = (
        f"{own.title} {when} with the key {published[-1].fingerprint}.\n\n`ebthub spoke sync` fetches it unaided. With "
        "other software, confirm that fingerprint by telephone, import what follows, and keep the old key too.\n\n"
    )
    for each in rest:
        subject = f"[{own.id}] The hub has a new key ({each['id']})"
        outbox.queue(tx, each["email"], subject, body + keys.armoured(published), each["id"])
    audit.record(tx, "key.announced", own.id, mailed=len(rest))
    return [each["id"] for each in rest]
