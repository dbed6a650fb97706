"""Keep up with an ebthub peer's keys and certificate, on its signed word."""

from contextlib import suppress
from functools import partial
from typing import Any

from twisted.logger import Logger

from ebthub.basics.errors import HubError
from ebthub.core.node import Node
from ebthub.core.parties import following, party_keys, rollovers
from ebthub.core.parties.parties import Party
from ebthub.mailbox import replies
from ebthub.mailbox.remote import Refused, RemoteMailbox
from ebthub.mailbox.replies import Garbled
from ebthub.pgp.faults import Unopenable
from ebthub.pgp.keys import UnusableKey
from ebthub.pgp.trust import renewals, round_trip, succession

log = Logger()


async def follow_keys(node: Node, peer: Party, mailbox: RemoteMailbox) -> None:
    """Where our own path is barred, the peer's operator sends the keys. The poll goes on in any case."""
    try:
        with suppress(Refused, Garbled):
            await _catch_up(node, peer, mailbox, "Keys")
    except (Unopenable, UnusableKey) as error:
        log.warn("The statement of {peer} about its keys is not followed: {cause}", peer=peer.id, cause=str(error))


async def follow_certificate(node: Node, peer: Party, stranger: RemoteMailbox, pinned: str) -> None:
    """Does nothing unless the peer vouches for another certificate in place of the pinned one."""
    if (asked := renewals.question(pinned))["pinned"]:
        with suppress(HubError):
            told = await _catch_up(node, peer, stranger, "Certificate", **asked)
            await node.wait_on(partial(following.peer_certificate, node.hub, peer, told.get("certificate"), asked))


async def try_keys(node: Node, peer: Party, mailbox: RemoteMailbox) -> bool:
    """For a command, because it blocks. Returns False if the peer knows no trials."""
    if not replies.marks(await mailbox.ask("Directory")).is_ebthub:
        return False
    await follow_keys(node, peer, mailbox)
    theirs = await node.read(party_keys.correspondent, peer)
    with rollovers.own_keyring(node.hub) as (keyring, signer):
        trial = round_trip.Trial(keyring, signer, theirs)
        try:
            told = await mailbox.ask_own("Trial", sealed=trial.sealed)
        except (Refused, Garbled):
            return False
        trial.check(told)
    return True


async def _catch_up(node: Node, peer: Party, mailbox: RemoteMailbox, request_type: str, **asked: Any) -> dict[str, Any]:
    """Returns the peer's last answer. The last request tells the peer which keys we have."""
    for _ in range(succession.MOST_STEPS):
        known = await node.read(following.known, peer.id)
        told = await mailbox.ask_own(request_type, trusted=known.trusted, number=known.number, **asked)
        if not (
            told.get("statement")
            and await node.wait_on(partial(following.peer_keys, node.hub, peer, told["statement"]))
        ):
            break
    return told
