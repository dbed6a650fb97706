"""An operator's second try: of a message that is held, or of a delivery that its recipient has lost."""

from sqlalchemy import select

from ebthub.core import alerts, audit, jobs, mailboxes, messages, pushes
from ebthub.core.alert_kinds import Kind
from ebthub.core.hub import Tx
from ebthub.core.mailboxes import Delivery
from ebthub.core.messages import Message
from ebthub.core.states import DeliveryState, MessageState
from ebthub.errors import HubError, NotFound
from ebthub.store import tables
from ebthub.text import one_line


def requeue(tx: Tx, doc_id: str) -> str:
    """Takes an upload's doc_id or a delivery's. Returns what was done."""
    found = target(tx, doc_id)
    return _relist(tx, found) if isinstance(found, Delivery) else _retry(tx, found)


def target(tx: Tx, doc_id: str) -> Message | Delivery:
    """What requeuing this doc_id would try again. Raises if nothing may be."""
    if delivery := mailboxes.find(tx, doc_id):
        return _repeatable(delivery)
    message = messages.find(tx, doc_id)
    if message is None:
        raise NotFound(f"there is no message or delivery {one_line(doc_id)}")
    if message.state is MessageState.HELD:
        return message
    made = mailboxes.made_from(tx, message.id)
    if wanted := [each for each in made if each.held_for] or [each for each in made if not each.is_answer]:
        return _repeatable(wanted[0])
    raise HubError(f"message {doc_id} is {message.state}: it is not held, and nothing was delivered from it")


def all_held(tx: Tx) -> list[str]:
    """Returns what was done with each. What must not arrive twice is left for the operator to name."""
    held = select(tables.messages.c.doc_id).filter_by(state=MessageState.HELD).order_by(tables.messages.c.id)
    done = [requeue(tx, doc_id) for doc_id in tx.values(held)]
    for delivery in map(Delivery.of, tx.rows(pushes.HELD.order_by(tables.deliveries.c.id))):
        if delivery.details.get("once"):
            done.append(f"Delivery {delivery.doc_id} is left, and goes only if you name it: {delivery.held_for}.")
        else:
            done.append(_relist(tx, delivery))
    return done


def _retry(tx: Tx, message: Message) -> str:
    messages.move(tx, message, MessageState.RECEIVED, cause=None)
    jobs.add(tx, message.id, message.party_id, message.payload.size)
    audit.record(tx, "message.requeued", message.doc_id)
    alerts.clear(tx, Kind.HELD, message.party_id, message.doc_id)
    return f"Message {message.doc_id} will be tried again."


def _relist(tx: Tx, delivery: Delivery) -> str:
    if delivery.held_for:
        mailboxes.annotate(tx, delivery, held=None)
    # Stamps are to the second, and a recipient must see each listing as a new one.
    moment = max(tx.now, (delivery.relisted_at or 0) + 1)
    if within := delivery.details.get("answer_within"):
        mailboxes.change(tx, delivery, due_at=tx.now + within)
    mailboxes.change(tx, delivery, state=DeliveryState.WAITING, relisted_at=moment, verdict=None, acknowledged_at=None)
    audit.record(tx, "delivery.relisted", delivery.doc_id, party=delivery.party_id)
    if lane := delivery.details.get("lane"):
        pushes.add(tx, delivery.id, delivery.market, lane)
        alerts.clear(tx, Kind.NOT_SENT, delivery.party_id, delivery.doc_id)
        return f"Delivery {delivery.doc_id} will be sent to {delivery.party_id} again."
    return f"Delivery {delivery.doc_id} is listed again for {delivery.party_id}."


def _repeatable(delivery: Delivery) -> Delivery:
    details, doc_id = delivery.details, delivery.doc_id
    if details.get("given_up"):
        raise HubError(f"the sender of {doc_id} has been told that it failed, and must send it again itself")
    if "lane" in details and delivery.verdict:
        raise HubError(
            f"{delivery.party_id} has answered {delivery.verdict} to {doc_id}; only its sender can send anew"
        )
    if details.get("once") and not delivery.held_for:
        raise HubError(f"{doc_id} is not held, and {delivery.party_id} would take it twice")
    return delivery
