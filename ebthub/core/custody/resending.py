"""Send a recalled delivery on: to where its recipient is today, under the keys of today."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, order, payloads, push_queue, recalls
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.payloads import Prepared
from ebthub.core.custody.routing import NoRoute, Onward, Router
from ebthub.core.custody.states import DeliveryState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Tx
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job
from ebthub.pgp.faults import Unopenable

Step = Callable[[Tx], object]


def perform(workspace: Workspace, router: Router, job: Job, message: Message) -> str:
    with workspace.hub.read() as tx:
        recalled = [each for each in mailboxes.made_from(tx, message.id) if each.is_recalled]
    steps: list[Step] = []
    for delivery in recalled:
        try:
            steps.append(prepare(workspace, router, message, delivery))
        except NeedsOperator as error:
            if isinstance(error, NoRoute) and delivery.is_answer and not delivery.details.lane:
                # An answer is of no use to anyone else, and waits in case its party comes back.
                steps.append(partial(_put_back, message=message, delivery=delivery, sealed=None))
            else:
                steps.append(partial(_hold, message=message, delivery=delivery, cause=str(error)))
    with workspace.hub.change() as tx:
        workspace.confirm(tx)
        jobs.require_lease(tx, job)
        for step in steps:
            step(tx)
        return "sent on" if conclude(tx, message) else "held"


def prepare(workspace: Workspace, router: Router, message: Message, delivery: Delivery) -> Step:
    """The step that sends it on. Raises NeedsOperator if it can go nowhere."""
    with workspace.read() as tx:
        party = (Router() if delivery.is_answer else router).next_link(tx, message, delivery)
    try:
        if party.id != delivery.party_id:
            return partial(
                _move, message=message, old=delivery, to=router.readdress(workspace, message, delivery, party)
            )
        sealed = None if delivery.details.clear else workspace.reissue(delivery, party).content
    except Unopenable as error:
        raise NeedsOperator(f"the hub's own copy cannot be opened: {error}") from None
    return partial(_put_back, message=message, delivery=delivery, sealed=sealed)


def conclude(tx: Tx, message: Message) -> bool:
    """End the message's job, or keep it for the next change in the roster. Returns whether all went on."""
    left = [each for each in mailboxes.made_from(tx, message.id) if each.is_recalled]
    if left:
        jobs.park(tx, message.id, keeps_place=not all(each.is_answer or each.details.released for each in left))
    else:
        jobs.drop(tx, message.id)
    order.publish(tx, message.party_id, message.id)
    return not left


def hold_all(tx: Tx, message: Message, cause: str) -> None:
    for delivery in mailboxes.made_from(tx, message.id):
        _hold(tx, message, delivery, cause)
    conclude(tx, message)


def _hold(tx: Tx, message: Message, delivery: Delivery, cause: str) -> None:
    if not (delivery := mailboxes.get(tx, delivery.id)).is_recalled or delivery.held_for == cause:
        return
    mailboxes.annotate(tx, delivery, Handling(held=cause))
    mailboxes.change(tx, delivery, due_at=None)
    audit.record(tx, "delivery.held", delivery.doc_id, cause=cause)
    what = f"{delivery.kind} {delivery.reference} from {delivery.sender} for {message.recipient or delivery.party_id}"
    detail = f"{what} ({delivery.doc_id}) cannot go on: {cause}. It goes by itself once that is mended."
    alerts.report(tx, Kind.HELD, message.party_id, delivery.doc_id, detail)


def _put_back(tx: Tx, message: Message, delivery: Delivery, sealed: Prepared | None) -> None:
    """The doc_id stays, since the recipient may have noted it. What was offered before stays in the archive."""
    if not (delivery := mailboxes.get(tx, delivery.id)).is_recalled:
        return
    if sealed:
        payload = payloads.keep(tx, sealed)
        mailboxes.annotate(tx, delivery, Handling(earlier=[vars(each) for each in delivery.versions]))
        mailboxes.change(tx, delivery, **payload.columns)
        audit.record(tx, "delivery.resealed", delivery.doc_id, sha256=payload.sha256)
    mailboxes.annotate(tx, delivery, Handling(held=None, released=False, handed_back=False))
    within = not delivery.verdict and delivery.details.answer_within
    state = DeliveryState.WAITING if delivery.is_answer else DeliveryState.QUEUED
    mailboxes.change(tx, delivery, state=state, due_at=delivery.placed_at + within if within else None)
    if not push_queue.exists(tx, delivery.id):
        mailboxes.queue_push(tx, delivery)
    for kind, party_id in ((Kind.HELD, message.party_id), (Kind.NOT_SENT, delivery.party_id)):
        alerts.clear(tx, kind, party_id, delivery.doc_id)


def _move(tx: Tx, message: Message, old: Delivery, to: Onward) -> None:
    if not (old := mailboxes.get(tx, old.id)).is_recalled:
        return
    for effect in to.effects:
        effect(tx)
    new_deliveries = (replace(to.new_delivery, position=old.position), *to.answers)
    placed = [mailboxes.place(tx, message, new_delivery) for new_delivery in new_deliveries]
    push_queue.remove(tx, old.id)
    mailboxes.annotate(tx, old, Handling(held=None, moved_to=placed[0]["doc_id"]))
    mailboxes.change(tx, old, state=DeliveryState.CLOSED, due_at=None)
    recalls.end_alerts(tx, old, message.party_id)
    audit.record(tx, "message.rerouted", message.doc_id, placed=placed, away_from=old.party_id)
