"""Subscribers change hubs with mail on its way. For a while, the hub that one has left may still pass that mail on."""

from dataclasses import replace

from sqlalchemy import func, or_, select

from ebthub.core.custody import order
from ebthub.core.custody.messages import Message
from ebthub.core.custody.settling import Postpone
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.core.work import timetable
from ebthub.markets.ontario.peers import polls
from ebthub.markets.ontario.routing import routes
from ebthub.markets.ontario.routing.rules import Participant
from ebthub.markets.ontario.tables import pulls
from ebthub.store.tables import jobs, messages


def sides(tx: Tx, message: Message, uploader: Party, sender: str, recipient: str) -> tuple[Participant, Participant]:
    """Where the two are today, except as far as that would undo a verdict that was right when the message came."""
    author, addressee = (routes.locate(tx, licence, as_of=message.id) for licence in (sender, recipient))
    if uploader.role is Role.SUBSCRIBER and uploader.id == sender and uploader.stood_well_at(message.id):
        author = Participant(sender, sender, False, uploader.is_test)
    elif uploader.role is Role.PEER and author.reached_through != uploader.id:
        is_forwarded = addressee.is_local and routes.lately_left(tx, recipient, uploader.id)
        if is_forwarded or routes.lately_left(tx, sender, uploader.id):
            is_test = author.is_test or uploader.is_test
            author = replace(
                author, reached_through=uploader.id, suspended=uploader.was_suspended_at(message.id), is_test=is_test
            )
    return author, addressee


def after_former_hub(workspace: Workspace, message: Message, uploader: Party, recipient: Participant) -> int | None:
    """A new subscriber's first documents wait for those that it left at its old hub. Returns their place in line.

    Raises Postpone until that hub has been polled and its mail taken, for as long as a poll may take to come.
    """
    if uploader.role is not Role.SUBSCRIBER:
        return None
    pair = order.pair(uploader.id, recipient.licence)
    with workspace.read() as tx:
        former = [peer for peer in routes.claimants(tx, uploader.id) if routes.lately_left(tx, uploader.id, peer)]
        if not former:
            return None
        # For a recipient elsewhere nothing is awaited, but earlier documents may have been placed while it was here.
        is_new = recipient.is_local and tx.now - uploader.added_at < polls.LONGEST_GAP
        awaited = [
            peer for peer in former if is_new and parties.find(tx, peer) and _may_have_more(tx, peer, uploader, pair)
        ]
        theirs = select(func.max(messages.c.id)).where(
            messages.c.party_id.in_(former), order.PAIR.is_not_distinct_from(pair)
        )
        last: int = tx.value(theirs.where(messages.c.received_at >= uploader.added_at)) or 0
    if awaited:
        with workspace.hub.change() as tx:
            for peer_id in awaited:
                if (polls.latest(tx, peer_id, polls.Direction.OURS) or 0) <= uploader.added_at:
                    timetable.hasten(tx, polls.pull_task(peer_id), tx.now + 1)
        raise Postpone(2)
    return max(message.id, last + 1)


def _may_have_more(tx: Tx, peer_id: str, sender: Party, pair: str | None) -> bool:
    unfetched = (
        select(pulls).filter_by(peer_id=peer_id, wanted=True, sha256=None).where(pulls.c.sender.in_(("", sender.id)))
    )
    unjudged = select(jobs).filter_by(party_id=peer_id).where(or_(jobs.c.pair.is_(None), jobs.c.pair == pair))
    return bool(
        (polls.latest(tx, peer_id, polls.Direction.OURS) or 0) <= sender.added_at
        or tx.row(unfetched.limit(1))
        or tx.row(unjudged.limit(1))
    )
