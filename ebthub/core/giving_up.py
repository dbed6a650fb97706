"""An operator gives up on what will never arrive. The audit trail has the reason, and the sender is told it."""

from sqlalchemy import select

from ebthub.basics import installed
from ebthub.basics.errors import HubError, NotFound
from ebthub.basics.text import one_line
from ebthub.core import audit, open_requests
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, mailboxes, messages, order, push_queue, resending
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import Routers
from ebthub.core.custody.states import UNCOLLECTED, DeliveryState, MessageState, Step
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.work import jobs
from ebthub.store import tables
from ebthub.store.tables import deliveries

_OPEN = (*UNCOLLECTED, DeliveryState.DOWNLOADED)


def give_up(tx: Tx, routers: Routers, doc_id: str, reason: str) -> str:
    """Takes the doc_id of a message, of a delivery, or of a document that a peer has listed. Returns what was done."""
    cause = _cause(tx, reason)
    for market in installed.markets():
        if done := market.give_up(tx, doc_id, cause):
            return str(done)
    message, delivery = messages.find(tx, doc_id), mailboxes.find(tx, doc_id)
    if message and message.state is MessageState.HELD:
        return _reject(tx, message, cause)
    while delivery and delivery.moved_to:
        delivery = mailboxes.find(tx, delivery.moved_to)
    if message:
        made = mailboxes.made_from(tx, message.id)
        delivery = next((each for each in made if each.held_for), mailboxes.onward(made))
    if not (message or delivery):
        raise NotFound(
            f"there is no message, delivery or pull {one_line(doc_id)}; `ebthub trace` shows the doc_id for a reference"
        )
    if delivery is None or delivery.state not in _OPEN:
        raise HubError(f"{doc_id} is not held, and nothing of it waits to be collected or acknowledged")
    return _end(tx, routers, delivery, cause)


def all_for(tx: Tx, routers: Routers, party_id: str, reason: str) -> list[str]:
    """Everything that is held for a party, or that it has yet to collect or acknowledge. It may have been removed."""
    cause, party_id = _cause(tx, reason), parties.on_record(tx, party_id).id
    held = select(tables.messages).filter_by(state=MessageState.HELD, recipient=party_id).order_by("id")
    done = [_reject(tx, Message.of(row), cause) for row in tx.rows(held)]
    waiting = select(deliveries).filter_by(party_id=party_id).where(deliveries.c.state.in_(_OPEN)).order_by("id")
    return done + [_end(tx, routers, Delivery.of(row), cause) for row in tx.rows(waiting)]


def _cause(tx: Tx, reason: str) -> str:
    if not reason.strip():
        raise HubError("a reason is needed, because the sender is told it")
    return f"the operator of {tx.settings.hub.id} gave up on it: {one_line(reason.strip(), 300).rstrip('.')}"


def _reject(tx: Tx, message: Message, cause: str) -> str:
    messages.move(tx, [(message, {"state": MessageState.REJECTED, "cause": cause, "settled_at": tx.now})])
    order.publish(tx, jobs.drop(tx, [message.id]))
    audit.record(tx, "message.given-up", message.doc_id, cause=cause)
    alerts.clear_about(tx, [message.doc_id])
    known_as = "".join(f", {each}" for each in (message.reference, message.origin_id, message.details.name) if each)
    detail = f"Message {message.doc_id}{known_as}, was not delivered, because {cause}."
    alerts.report(tx, Kind.GIVEN_UP, message.party_id, message.doc_id, detail)
    return f"Message {message.doc_id} is rejected, and {message.party_id} is told."


def _end(tx: Tx, routers: Routers, delivery: Delivery, cause: str) -> str:
    message = messages.get(tx, delivery.message_id)
    push_queue.remove(tx, delivery.id)
    # What was collected has probably arrived, so only the wait for its acknowledgement ends.
    was_collected = delivery.state is DeliveryState.DOWNLOADED or bool(delivery.verdict)
    mailboxes.advance(tx, delivery, Step.COLLECT_FINALLY if was_collected else Step.ABANDON, cause=cause, due_at=None)
    mailboxes.annotate(tx, delivery, Handling(given_up_at=tx.now))
    audit.record(tx, "delivery.given-up", delivery.doc_id, cause=cause)
    alerts.clear_about(tx, [delivery.doc_id])
    if delivery.is_recalled:
        resending.conclude(tx, message)
    if delivery.is_answer:
        return f"The answer {delivery.doc_id} is no longer offered to {delivery.party_id}."
    if not was_collected:
        open_requests.reopen(tx, message.id)
        routers[message.market].abandoned(tx, delivery, cause)
    may_have_arrived = was_collected or delivery.details.lane or delivery.downloaded_at
    outcome = "is not known to have arrived" if may_have_arrived else "was not delivered"
    detail = f"The {deadlines.describe(delivery, message)} {outcome}, and {cause}."
    alerts.report(tx, Kind.GIVEN_UP, message.party_id, delivery.doc_id, detail)
    return f"Delivery {delivery.doc_id} {outcome}. The hub has given up on it, and {message.party_id} is told."
