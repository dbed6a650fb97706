"""Send a recalled delivery on: to where its recipient is today, under the keys of today."""

from dataclasses import replace
from typing import NamedTuple

from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, order, payloads, push_queue
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.payloads import Prepared
from ebthub.core.custody.routing import NoRoute, Onward, Router
from ebthub.core.custody.states import RETURNED, DeliveryState, Step
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties, roster
from ebthub.core.parties.parties import Role
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job, Postpone
from ebthub.pgp.faults import Unopenable


class PutBack(NamedTuple):
    """The delivery stays with its party. It has a new payload, unless it needs none."""

    sealed: Prepared | None


class Hold(NamedTuple):
    cause: str


def perform(workspace: Workspace, router: Router, job: Job, message: Message) -> str:
    with workspace.hub.read() as tx:
        recalled = [each for each in mailboxes.made_from(tx, message.id) if each.is_recalled]
        if any(_may_have_answered(tx, each.party_id) for each in recalled):
            raise Postpone(1)
    plans: dict[int, PutBack | Onward | Hold] = {}
    for delivery in recalled:
        # An answer is of no use to another party, and a document that its party has answered could arrive twice.
        stays = delivery.is_answer or (delivery.verdict is not None and delivery.state not in RETURNED)
        try:
            plans[delivery.id] = plan(workspace, Router() if stays else router, message, delivery)
        except NeedsOperator as error:
            # What cannot be rerouted waits in the mailbox, in case its party comes back.
            waits = isinstance(error, NoRoute) and stays and not delivery.details.lane
            plans[delivery.id] = PutBack(None) if waits else Hold(str(error))
    with workspace.hub.change() as tx:
        roster.require(tx, workspace.roster_version)
        jobs.require_lease(tx, job)
        for number, planned in plans.items():
            carry_out(tx, message, number, planned)
        return "sent on" if conclude(tx, message) else "held"


def _may_have_answered(tx: Tx, party_id: str) -> bool:
    """A crash can hide a download, and a removed party's unread upload may then be the only sign of that download."""
    return parties.find(tx, party_id) is None and jobs.any_unread(tx, party_id)


def plan(workspace: Workspace, router: Router, message: Message, delivery: Delivery) -> PutBack | Onward:
    """Raises NeedsOperator if the delivery can go nowhere."""
    with workspace.hub.read() as tx:
        party = (Router() if delivery.is_answer else router).next_link(tx, message, delivery)
    try:
        if party.id != delivery.party_id:
            return router.readdress(workspace, message, delivery, party)
        return PutBack(None if delivery.details.clear else workspace.reissue(delivery, party).content)
    except Unopenable as error:
        raise NeedsOperator(f"the hub's own copy cannot be opened: {error}") from None


def carry_out(tx: Tx, message: Message, delivery_id: int, planned: PutBack | Onward | Hold) -> None:
    """Does nothing if the delivery's party has collected it since the plan was made."""
    if (delivery := mailboxes.get(tx, delivery_id)).is_recalled:
        match planned:
            case PutBack(sealed):
                _put_back(tx, message, delivery, sealed)
            case Onward():
                _move(tx, message, delivery, planned)
            case Hold(cause) if cause != delivery.held_for:
                _hold(tx, message, delivery, cause)


def conclude(tx: Tx, message: Message) -> bool:
    """End the message's job, or keep it for the next change in the roster. Returns whether all went on."""
    if left := [each for each in mailboxes.made_from(tx, message.id) if each.is_recalled]:
        jobs.park(tx, message.id, order.NO_PAIR if all(each.is_answer or each.is_released for each in left) else None)
    else:
        order.publish(tx, jobs.drop(tx, [message.id]) or [message.place])
    return not left


def _hold(tx: Tx, message: Message, delivery: Delivery, cause: str) -> None:
    mailboxes.advance(tx, delivery, Step.HOLD, cause=cause, due_at=None)
    audit.record(tx, "delivery.held", delivery.doc_id, cause=cause)
    what = f"{delivery.kind} {delivery.reference} from {delivery.sender} for {message.recipient or delivery.party_id}"
    detail = f"{what} ({delivery.doc_id}) cannot go on: {cause}. It goes by itself once that is mended."
    alerts.report(tx, Kind.HELD, message.party_id, delivery.doc_id, detail)


def _put_back(tx: Tx, message: Message, delivery: Delivery, sealed: Prepared | None) -> None:
    """The doc_id stays, since the recipient may have noted it. The earlier payloads stay in the archive."""
    columns = sealed.payload.columns if sealed else {}
    within = not delivery.verdict and delivery.details.answer_within
    due_at = delivery.placed_at + within if within else None
    mailboxes.advance(
        tx, delivery, Step.PUT_BACK, placed_at=delivery.placed_at, due_at=due_at, is_released=False, **columns
    )
    if sealed:
        payloads.keep(tx, [sealed])
        mailboxes.annotate(tx, delivery, Handling(earlier=[vars(each) for each in delivery.versions]))
        audit.record(tx, "delivery.resealed", delivery.doc_id, sha256=sealed.payload.sha256)
    if delivery.is_answer:
        mailboxes.advance(tx, delivery, Step.PUBLISH)
    if lane := delivery.details.lane:
        push_queue.add(tx, delivery.doc_id, lane)
    for kind, party_id in ((Kind.HELD, message.party_id), (Kind.NOT_SENT, delivery.party_id)):
        alerts.clear(tx, kind, party_id, delivery.doc_id)


def _move(tx: Tx, message: Message, old: Delivery, to: Onward) -> None:
    for effect in to.effects:
        effect.apply(tx)
    if left := _left_behind(tx, message, to.new_delivery.party_id):
        _bring_back(tx, message, left, old, to.new_delivery.content)
        placed, moved_to = [], left.doc_id
    else:
        moved = replace(to.new_delivery, place_in_line=(old.sent_at, old.position))
        placed = mailboxes.place(tx, [(message, each) for each in (moved, *to.answers)])[message.id]
        moved_to = placed[0]["doc_id"]
    push_queue.remove(tx, old.id)
    mailboxes.advance(tx, old, Step.MOVE, moved_to=moved_to, due_at=None)
    for kind, party_id in (
        *((kind, message.party_id) for kind in (Kind.HELD, Kind.NOT_SENT, Kind.UNCONFIRMED)),
        *((kind, old.party_id) for kind in (Kind.NOT_SENT, Kind.OVERDUE)),
    ):
        alerts.clear(tx, kind, party_id, old.doc_id)
    audit.record(tx, "message.rerouted", message.doc_id, placed=placed, away_from=old.party_id)


def _left_behind(tx: Tx, message: Message, party_id: str) -> Delivery | None:
    """The delivery that a subscriber left uncollected when it moved away.

    The subscriber may already have the document, if the hub crashed before it noted the download. So the doc_id
    must not change. A peer needs no such help, because it recognises a duplicate by its reference.
    """
    made = mailboxes.made_from(tx, message.id)
    left = mailboxes.onward([each for each in made if each.state is DeliveryState.MOVED and each.party_id == party_id])
    is_subscriber = parties.on_record(tx, party_id).role is Role.SUBSCRIBER
    return left if left and is_subscriber and not left.downloaded_at else None


def _bring_back(tx: Tx, message: Message, left: Delivery, old: Delivery, sealed: Prepared) -> None:
    """The delivery is listed as a new one would be, unless its party has accepted it meanwhile."""
    place = {"sent_at": old.sent_at, "position": old.position}
    mailboxes.advance(tx, left, Step.COME_BACK, moved_to=None, relisted_at=None, **place)
    audit.record(tx, "delivery.came-back", left.doc_id, party=left.party_id)
    if left.verdict:
        mailboxes.advance(tx, left, Step.ACKNOWLEDGE)
    else:
        _put_back(tx, message, replace(left, placed_at=tx.now), sealed)
