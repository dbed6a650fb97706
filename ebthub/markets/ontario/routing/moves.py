"""Subscribers change hubs with mail on its way. For a while, the hub that one has left may still pass that mail on."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple
from urllib.parse import quote

from sqlalchemy import Select, exists, or_, select

from ebthub.basics.verdicts import ARRIVED
from ebthub.core.custody import mailboxes, order, recalls
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import Step
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.core.work import timetable
from ebthub.core.work.jobs import Postpone
from ebthub.markets.ontario import MARKET
from ebthub.markets.ontario.peers import polls
from ebthub.markets.ontario.routing import routes
from ebthub.markets.ontario.routing.rules import Participant
from ebthub.markets.ontario.tables import pulls
from ebthub.store import tables
from ebthub.store.tables import jobs, messages


def sides(
    workspace: Workspace, message: Message, uploader: Party, sender: str, recipient: str
) -> tuple[Participant, Participant]:
    """Where the two are today. A party that has been removed since the message came counts as it stood then."""
    author, addressee = (_locate(workspace, licence, message) for licence in (sender, recipient))
    if uploader.role is Role.PEER and workspace.roster(_mail_may_follow, recipient, addressee.reached_through):
        addressee = replace(addressee, has_just_left=True)
    if uploader.role is Role.SUBSCRIBER and uploader.id == sender:
        is_suspended = not uploader.stood_well_at(message.id) and (author.suspended or not author.is_local)
        author = Participant(sender, sender, is_suspended, uploader.is_test)
    elif uploader.role is Role.PEER and author.reached_through != uploader.id:
        is_expected = addressee.is_local or addressee.has_just_left
        is_forwarded = is_expected and workspace.roster(routes.lately_left, recipient, uploader.id)
        if is_forwarded or workspace.roster(routes.lately_left, sender, uploader.id):
            is_test = author.is_test or uploader.is_test
            author = replace(
                author, reached_through=uploader.id, suspended=uploader.was_suspended_at(message.id), is_test=is_test
            )
    return author, addressee


def _mail_may_follow(tx: Tx, licence: str, new_hub: str | None) -> bool:
    """Another vendor's hub may refuse forwarded mail, so it is better that the sender gets a rejection at once."""
    left_at, peer = parties.removed_at(tx, licence), parties.find(tx, new_hub) if new_hub else None
    return bool(left_at and tx.now - left_at < routes.HANDOVER and (peer is None or peer.options.get("_is_ebthub")))


def _locate(workspace: Workspace, licence: str, message: Message) -> Participant:
    today = workspace.roster(routes.locate, licence)
    return today if today.reached_through else workspace.roster(routes.locate, licence, message.id)


def _former_hubs(tx: Tx, licence: str) -> list[str]:
    return [peer for peer in routes.claimants(tx, licence) if routes.lately_left(tx, licence, peer)]


def awaited_hubs(workspace: Workspace, uploader: Party, recipient: Participant) -> list[str]:
    """The hubs that a new subscriber has left, and that may still have its documents for one of our subscribers.

    They are waited for only as long as a poll may take to come.
    """
    is_new = uploader.role is Role.SUBSCRIBER and workspace.hub.now() - uploader.added_at < polls.LONGEST_GAP
    if not (is_new and recipient.is_local and (former := workspace.roster(_former_hubs, uploader.id))):
        return []
    pair = order.pair(uploader.id, recipient.licence)
    with workspace.hub.read() as tx:
        peers = filter(None, (parties.find(tx, each) for each in former))
        return [peer.id for peer in peers if _may_have_more(tx, peer, uploader, pair)]


def leavers(tx: Tx) -> str:
    """Names the removed subscribers whose documents may yet be listed. A held job may never end, and does not count."""
    p = tables.parties.c
    has_job = exists().where(jobs.c.party_id == p.id, jobs.c.market == MARKET, jobs.c.round.is_not(None))
    found = select(p.id).where(p.role == Role.SUBSCRIBER, p.removed_at.is_not(None), has_job).order_by(p.id)
    return " ".join(map(quote, tx.values(found)))


def wait_for(hub: Hub, uploader: Party, peer_ids: Collection[str]) -> Postpone:
    with hub.write() as tx:
        for peer_id in sorted(peer_ids):
            if (polls.latest(tx, peer_id, polls.Direction.OURS) or 0) <= uploader.added_at:
                timetable.hasten(tx, polls.pull_task(peer_id), tx.now + 1)
    return Postpone(2)


def date_before_the_move(workspace: Workspace, message: Message, sender: str) -> None:
    """If a subscriber's former hub gives no ages, its documents count as older than the subscriber's uploads here.

    Raises Postpone if it has changed the date, so that the message is judged in its new place.
    """
    if message.details.is_dated or message.party_id not in workspace.roster(_former_hubs, sender):
        return
    if (subscriber := workspace.roster(parties.find, sender)) is None:
        return
    since_the_move = select(messages.c.sent_at).filter_by(party_id=sender).order_by(messages.c.id)
    with workspace.hub.read() as tx:
        first = tx.value(since_the_move.where(messages.c.received_at >= subscriber.added_at).limit(1))
    if first and message.sent_at >= first:
        with workspace.hub.write() as tx:
            order.backdate(tx, message.id, first - order.TICK)
        raise Postpone


class Repeat(NamedTuple):
    """An accepted document has come again. As an effect, it sends the original on again where that is needed."""

    original: Message
    uploader: Party
    went_to_a_peer: bool
    locks: list[str]

    @classmethod
    def of(cls, tx: Tx, original: Message, uploader: Party) -> "Repeat":
        sent_to = [each.party_id for each in [mailboxes.onward(mailboxes.made_from(tx, original.id))] if each]
        return cls(original, uploader, any(parties.on_record(tx, each).role is Role.PEER for each in sent_to), sent_to)

    def apply(self, tx: Tx) -> None:
        if Repeat.of(tx, self.original, self.uploader) != self:
            raise Postpone
        if self.uploader.role is Role.SUBSCRIBER or not self.went_to_a_peer:
            recalls.after_repeat(tx, self.original.id)
        elif delivery := mailboxes.onward(mailboxes.made_from(tx, self.original.id)):
            # The peer hands it back because its recipient has moved here, or brings it by another way after a refusal.
            is_handed_back = self._has_come_round(tx, delivery) or routes.lately_left(
                tx, str(self.original.recipient), self.uploader.id
            )
            if (is_handed_back or recalls.has_failed(delivery)) and not delivery.is_recalled:
                recalls.anew(tx, delivery)
            if is_handed_back:
                mailboxes.advance(tx, delivery, Step.HAND_BACK)

    def _has_come_round(self, tx: Tx, delivery: Delivery) -> bool:
        """Its recipient may have moved more than once, by way of a hub whose claim we never saw."""
        has_moved = routes.locate(tx, str(self.original.recipient)).reached_through != delivery.party_id
        has_arrived = (beyond := delivery.details.beyond) and beyond.fate in ARRIVED
        is_by_another_way = has_moved and self.uploader.id != self.original.party_id
        return (self.uploader.id == delivery.party_id or is_by_another_way) and not has_arrived


def _may_have_more(tx: Tx, peer: Party, sender: Party, pair: str | None) -> bool:
    polled_at = polls.latest(tx, peer.id, polls.Direction.OURS) or 0
    if polled_at <= sender.added_at or quote(sender.id) in (peer.options.get("_leavers") or "").split():
        return True
    # A withdrawal sets pulls aside until the next poll, which may list them again.
    awaited = select(pulls).where(pulls.c.sender.in_(("", sender.id)), pulls.c.wanted | (pulls.c.ready_at >= polled_at))
    unfetched = awaited.filter_by(peer_id=peer.id, sha256=None, gives_way=False)
    return bool(tx.row(unfetched.limit(1)) or tx.row(_unjudged(peer.id, pair)))


def _unjudged(uploader_id: str, pair: str | None) -> Select[Any]:
    """A job of that uploader that is for this pair, or that may be."""
    return select(jobs).filter_by(party_id=uploader_id).where(or_(jobs.c.pair.is_(None), jobs.c.pair == pair)).limit(1)
