"""Change a party's keys on its own signed word. No statement counts twice, or brings back a key that was removed."""

from collections.abc import Iterable

from ebthub.basics.errors import HubError
from ebthub.core import audit
from ebthub.core.alerts import outbox
from ebthub.core.custody import workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties, party_keys, registration
from ebthub.core.parties.parties import Party
from ebthub.core.parties.party_keys import LAST_STATEMENT
from ebthub.pgp.keys import PublicKey
from ebthub.pgp.trust import renewals, statements, succession


def known(tx: Tx, party_id: str) -> succession.Known:
    return succession.Known(party_keys.of(tx, party_id), parties.get(tx, party_id).options.get(LAST_STATEMENT, 0))


def spoke_keys(hub: Hub, party: Party, statement: object) -> None:
    """Blocks. The statement adds a key, or removes one."""
    with hub.read() as tx:
        before, author = known(tx, party.id), party_keys.correspondent(tx, party)
    with workspace.private_keyring(hub) as keyring:
        said = statements.read(keyring, statement, author, "spoke keys", of=party.id)
    number = statements.require_newer(said.get("number"), before.number)
    given = registration.read_keys(hub, party, str(said["keys"]).encode(errors="replace")) if said.get("keys") else []
    with hub.change(f"party:{party.id}") as tx:
        if removed := party_keys.removed(tx, party.id) & {key.fingerprint for key in given}:
            raise HubError(f"key {min(removed)} has been removed, and only the hub's operator can add it again")
        _apply(tx, party, before, number, given)
        if str(said.get("remove")) in before.trusted:
            party_keys.remove(tx, party, said["remove"])


def peer_keys(hub: Hub, party: Party, statement: object) -> bool:
    """Blocks. Returns whether the statement has changed anything."""
    with hub.read() as tx:
        before = known(tx, party.id)
    with workspace.private_keyring(hub) as keyring:
        after = succession.follow(keyring, before, statement, hub.settings.hub.id, party.allow)
    with hub.change(f"party:{party.id}") as tx:
        removed, named = party_keys.removed(tx, party.id), {key.fingerprint for key in after.keys}
        changed = [key for key in after.keys if key not in before.keys and key.fingerprint not in removed]
        _apply(tx, party, before, after.number, changed)
        party_keys.drop(tx, party.id, [key for key in before.keys if key.fingerprint not in named])
        return known(tx, party.id).trusted != before.trusted or after.number != before.number


def peer_certificate(hub: Hub, party: Party, statement: object, asked: dict[str, object]) -> None:
    """Blocks."""
    with hub.read() as tx:
        author = party_keys.correspondent(tx, party)
    with workspace.private_keyring(hub) as keyring:
        certificate = renewals.read(keyring, statement, author, asked)
    with hub.change(f"party:{party.id}") as tx:
        if renewals.digests(parties.get(tx, party.id).options["ca"]) == asked["pinned"]:
            parties.note(tx, party.id, ca=certificate)
            audit.record(tx, "certificate.followed", party.id, sha256=renewals.digests(certificate))


def _apply(tx: Tx, party: Party, before: succession.Known, number: int, given: Iterable[PublicKey]) -> None:
    if known(tx, party.id) != before:
        raise HubError(f"the keys of {party.id} have just changed; try again")
    parties.note(tx, party.id, **{LAST_STATEMENT: number})
    own, had = tx.settings.hub, {key.fingerprint for key in before.keys}
    for key in given:
        registration.store_keys(tx, party, [key])
        text = f"{party.id} has added the key {key.fingerprint}, on the word of its old one.\n"
        is_new = key.fingerprint not in had and key.retired_at is None
        for address in dict.fromkeys((own.operator_email, party.email)) if is_new else ():
            outbox.queue(tx, address, f"[{own.id}] A party has a new key ({party.id})", text, party.id)
