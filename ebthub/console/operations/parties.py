"""Parties, their keys and their mailboxes."""

import io
from collections import Counter
from typing import Annotated, Literal

from ebthub.archive import summaries
from ebthub.basics.errors import HubError
from ebthub.console.shapes import Delivery, Key, Party
from ebthub.core.hub import Tx
from ebthub.core.parties import hub_keys, invitations, parties, party_keys, registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.monitor import statistics
from ebthub.plugin.operations import Call, Done, Given, OfParty, Shape, download, open_to_participants
from ebthub.web.messages import Response


def _visible(tx: Tx) -> list[parties.Party]:
    return [each for each in parties.every(tx) if tx.participant in (None, each.id)]


class Parties(Shape):
    parties: list[Party]


@open_to_participants
async def every(call: Call, given: Given) -> Parties:
    """Every party."""
    return await call.read(lambda tx: Parties(parties=[registration.summary(tx, each) for each in _visible(tx)]))


class PartyWithMail(Shape):
    party: Party
    mailbox: list[Delivery]


@open_to_participants
async def one(call: Call, given: OfParty) -> PartyWithMail:
    """A party, and the oldest 50 open deliveries in its mailbox."""

    def read(tx: Tx) -> PartyWithMail:
        found = parties.on_record(tx, given.id)
        mailbox = [summaries.delivery_summary(delivery) for delivery in statistics.open_for(tx, found.id, 50)]
        return PartyWithMail(party=registration.summary(tx, found), mailbox=mailbox)

    return await call.read(read)


class NewParty(Given):
    role: Literal["subscriber", "peer"]
    id: str
    name: str
    user: str
    password: str
    email: str
    key: str
    phone: str | None = None
    duns: str | None = None
    url: str | None = None
    ca: str | None = None
    remote_user: str | None = None
    remote_password: str | None = None


class Added(Done):
    id: str


async def add(call: Call, new: NewParty) -> Added:
    """Add a subscriber or a peer."""
    if new.role == "peer" and not (new.url and new.remote_user and new.remote_password):
        raise HubError("a peer needs url, remote_user and remote_password")
    given = Particulars(**new.model_dump(exclude={"role", "id", "key"}))
    await call.node.wait_on(
        lambda: registration.add(call.node.hub, call.actor, Role(new.role), new.id, given, [new.key.encode()])
    )
    return Added(done=f"Added {new.role} {new.id}.{await call.read(registration.key_warning, new.id)}", id=new.id)


async def suspend(call: Call, given: OfParty) -> Done:
    """Suspend a party."""
    await call.change(lambda tx: parties.set_suspended(tx, parties.get(tx, given.id), True))
    return Done(done=f"{given.id} is suspended.")


async def resume(call: Call, given: OfParty) -> Done:
    """End a suspension."""
    await call.change(lambda tx: parties.set_suspended(tx, parties.get(tx, given.id), False))
    return Done(done=f"{given.id} is in good standing.")


class Keys(Shape):
    keys: list[Key]


@open_to_participants
async def keys(call: Call, given: Given) -> Keys:
    """The hub's keys and every party's."""

    def read(tx: Tx) -> Keys:
        owners = {tx.settings.hub.id, *(each.id for each in _visible(tx))}
        listed = [each for each in hub_keys.inventory(tx) if each["owner"] in owners]
        counts = Counter(each["fingerprint"] for each in listed)
        return Keys(keys=[{**each, "shared": counts[each["fingerprint"]] > 1} for each in listed])

    return await call.read(read)


class NewKey(OfParty):
    key: str


@open_to_participants
async def add_key(call: Call, given: NewKey) -> Done:
    """Add an armoured OpenPGP public key."""
    hub = call.node.hub
    added = await call.node.wait_on(lambda: registration.add_keys(hub, call.actor, given.id, given.key.encode()))
    warning = await call.read(registration.key_warning, given.id)
    return Done(done=f"Added key {', '.join(key.fingerprint for key in added)}.{warning}")


class OfKey(OfParty):
    fingerprint: str


async def remove_key(call: Call, given: OfKey) -> Done:
    """Stop trusting one of a party's keys."""
    await call.change(lambda tx: party_keys.remove(tx, parties.get(tx, given.id), given.fingerprint))
    return Done(done=f"Removed the key from {given.id}.")


class Contact(OfParty):
    email: str | None = None
    phone: str | None = None


class Changes(Contact):
    name: str | None = None
    user: str | None = None
    duns: str | None = None
    url: str | None = None
    ca: str | None = None
    remote_user: str | None = None
    remote_password: str | None = None


class Password(OfParty):
    password: str


async def _change(call: Call, given: OfParty) -> Done:
    changes = Particulars(**given.model_dump(exclude={"id"}))
    await call.node.wait_on(lambda: registration.edit(call.node.hub, call.actor, None, given.id, changes))
    return Done(done=f"Changed {given.id}.")


async def edit(call: Call, given: Changes) -> Done:
    """Change what is given, and nothing else."""
    return await _change(call, given)


@open_to_participants
async def change_contact(call: Call, given: Contact) -> Done:
    """Change where a party is told of faults."""
    return await _change(call, given)


@open_to_participants
async def reset_password(call: Call, given: Password) -> Done:
    """Set the password that a party's software logs in with."""
    return await _change(call, given)


class Removal(OfParty):
    force: bool = False


async def remove(call: Call, given: Removal) -> Done:
    """End a party's login and its routes. Its archive stays. With force, even though it has mail, which follows it."""
    await call.change(lambda tx: registration.remove(tx, parties.get(tx, given.id), force=given.force))
    return Done(done=f"Removed {given.id}.")


class Mailbox(Shape):
    party: str
    waiting: int
    oldest: str | None
    unacknowledged: int


class Mailboxes(Shape):
    mailboxes: list[Mailbox]


@open_to_participants
async def all_mailboxes(call: Call, given: Given) -> Mailboxes:
    """How full each mailbox is."""
    return await call.read(
        lambda tx: Mailboxes(mailboxes=[statistics.mailbox_summary(tx, each.id) for each in _visible(tx)])
    )


class Invitation(Shape):
    id: str
    name: str
    email: str
    state: Literal["open", "used", "expired"]
    expires: str
    fingerprint: str | None


class Invitations(Shape):
    invitations: list[Invitation]


async def all_invitations(call: Call, given: Given) -> Invitations:
    """Every invitation."""
    return Invitations(invitations=await call.read(invitations.listing))


class NewInvitation(OfParty):
    name: str
    email: str
    test: bool = False


async def invite(call: Call, new: NewInvitation) -> Annotated[Response, "application/toml"]:
    """The file with which a spoke joins by itself, once."""
    hub = call.node.hub
    text = await call.node.wait_on(
        lambda: invitations.issue(hub, call.actor, new.id, new.name, new.email, is_test=new.test)
    )
    return download(f"{new.id}.invitation", "application/toml", io.BytesIO(text.encode()))


async def withdraw(call: Call, given: OfParty) -> Done:
    """Withdraw an invitation that has not been used."""
    await call.change(invitations.withdraw, given.id)
    return Done(done=f"Withdrew the invitation for {given.id}.")
