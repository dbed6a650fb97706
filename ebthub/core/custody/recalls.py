"""Take a delivery back, so that a worker routes and seals it afresh. It keeps its place in line."""

from typing import Any

from sqlalchemy import ColumnElement, select

from ebthub.basics.stamps import DAY
from ebthub.basics.verdicts import Fate, Verdict
from ebthub.core import audit
from ebthub.core.custody import mailboxes, push_queue
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.states import STEPS, DeliveryState, Step
from ebthub.core.hub import Tx
from ebthub.core.work import jobs
from ebthub.store import tables
from ebthub.store.tables import deliveries

# A document that the next link has accepted may be offered to that link again, but is never routed elsewhere.
ROUTABLE = deliveries.c.state.in_(STEPS[Step.RECALL]) & ~deliveries.c.is_answer & deliveries.c.verdict.is_(None)


def misrouted(tx: Tx, party_id: str, market: str, sender: str, recipient: str) -> None:
    """Recall one pair's documents from a party that is no longer the way to their recipient."""
    m = tables.messages.c
    of_pair = select(m.id).where(m.id == deliveries.c.message_id, m.sender == sender, m.recipient == recipient)
    _recall(tx, party_id, Step.RECALL, ROUTABLE, deliveries.c.market == market, of_pair.exists())


def stale(tx: Tx, party_id: str) -> None:
    """Recall all that waits for a party, because it may be sealed for a key that is no longer the party's."""
    _recall(tx, party_id, Step.EXPIRE, deliveries.c.state.in_(STEPS[Step.EXPIRE]))


def _recall(tx: Tx, party_id: str, step: Step, *which: ColumnElement[Any]) -> None:
    chosen = (deliveries.c.party_id == party_id, *which)
    jobs.add_resends(tx, select(deliveries.c.message_id).where(*chosen))
    if count := tx.execute(mailboxes.taking(step).where(*chosen)).rowcount:
        audit.record(tx, "mail.recalled", party_id, count=count)


def anew(tx: Tx, delivery: Delivery) -> None:
    """Send a delivery again, by today's route, and await a new answer. The next link has refused it or lacks it."""
    if _relist(tx, delivery, Step.RESEND, verdict=None, acknowledged_at=None):
        jobs.add_resends(tx, [delivery.message_id])
        mailboxes.annotate(tx, delivery, Handling(beyond=None))
        push_queue.remove(tx, delivery.id)


def offer_again(tx: Tx, delivery: Delivery) -> None:
    """Offer a delivery unchanged to a party that may have lost it. The party's answer stands until it gives another."""
    if _relist(tx, delivery, Step.OFFER_AGAIN) and (lane := delivery.details.lane):
        push_queue.remove(tx, delivery.id)
        push_queue.add(tx, delivery.doc_id, lane)


def _relist(tx: Tx, delivery: Delivery, step: Step, **columns: object) -> bool:
    # A listing shows whole seconds, and the recipient must see each new listing as a different one.
    moment = max(tx.now, (delivery.relisted_at or 0) + 1)
    if is_relisted := mailboxes.advance(tx, delivery, step, relisted_at=moment, listed_until=None, **columns):
        audit.record(tx, "delivery.relisted", delivery.doc_id, party=delivery.party_id)
    return is_relisted


def was_refused(delivery: Delivery | None) -> bool:
    return bool(delivery and delivery.verdict == Verdict.REJECT)


def has_failed(delivery: Delivery) -> bool:
    """Whether the next link or a later one refused it. The next link may then no longer be the way to the recipient."""
    beyond = delivery.details.beyond
    return was_refused(delivery) or bool(beyond and beyond.fate in (Fate.REFUSED, Fate.REJECTED))


def after_repeat(tx: Tx, message_id: int) -> None:
    """A sender has repeated a document. The document goes on again only if the next link refused it or may lack it."""
    delivery = mailboxes.onward(mailboxes.made_from(tx, message_id))
    if delivery is None or delivery.details.once or delivery.state is DeliveryState.ABANDONED:
        return
    party = tx.rows(select(tables.parties).filter_by(id=delivery.party_id))[0]
    is_overdue = delivery.state is DeliveryState.DOWNLOADED and delivery.due_at is None
    # A hub must keep its records for two years. After that, it may take the document for a new one.
    would_know_it = party.options.get("_is_ebthub") and tx.now - delivery.placed_at < 2 * 365 * DAY
    if has_failed(delivery) or delivery.held_for or (is_overdue and party.role == "peer"):
        anew(tx, delivery)
    elif delivery.state is DeliveryState.CLOSED and would_know_it and party.removed_at is None:
        offer_again(tx, delivery)
