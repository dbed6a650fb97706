"""Take a delivery back, so that a worker routes and seals it afresh. It keeps its place in line."""

from typing import Any

from sqlalchemy import ColumnElement, select, update

from ebthub.basics.verdicts import Fate, Verdict
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, push_queue
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.states import DeliveryState
from ebthub.core.hub import Tx
from ebthub.core.work import jobs
from ebthub.store import tables
from ebthub.store.tables import deliveries

UNCOLLECTED = deliveries.c.state.in_([DeliveryState.QUEUED, DeliveryState.WAITING])
# What the next link has accepted, and is only offered again in case it lost it, is no longer ours to route.
ROUTABLE = UNCOLLECTED & ~deliveries.c.is_answer & deliveries.c.verdict.is_(None)


def misrouted(tx: Tx, party_id: str, market: str, sender: str, recipient: str) -> None:
    """What waits for a party that is no longer the way to its recipient."""
    m = tables.messages.c
    of_pair = select(m.id).where(m.id == deliveries.c.message_id, m.sender == sender, m.recipient == recipient)
    _recall(tx, party_id, DeliveryState.RECALLED, ROUTABLE, deliveries.c.market == market, of_pair.exists())


def stale(tx: Tx, party_id: str) -> None:
    """All that waits for a party, which may be sealed for a key that it no longer has, or that others have too."""
    _recall(tx, party_id, DeliveryState.STALE, UNCOLLECTED, deliveries.c.id.not_in(push_queue.HELD_IDS))


def _recall(tx: Tx, party_id: str, state: DeliveryState, *which: ColumnElement[Any]) -> None:
    # In two statements, however many there are: other writers wait meanwhile.
    chosen = (deliveries.c.party_id == party_id, *which)
    jobs.add_resends(tx, select(deliveries.c.message_id).where(*chosen))
    if count := tx.execute(update(deliveries).where(*chosen).values(state=state)).rowcount:
        audit.record(tx, "mail.recalled", party_id, count=count)


def anew(tx: Tx, delivery: Delivery) -> None:
    """The next link refused it, or lacks it. Its answer is awaited afresh."""
    jobs.add_resends(tx, select(deliveries.c.message_id).filter_by(id=delivery.id))
    _relist(tx, delivery, state=DeliveryState.RECALLED, verdict=None, acknowledged_at=None)
    mailboxes.annotate(tx, delivery, Handling(beyond=None))
    push_queue.remove(tx, delivery.id)


def offer_again(tx: Tx, delivery: Delivery) -> None:
    """As it is, to a hub that can tell a repeat and may have lost it.

    That hub's answer stands until it gives another.
    """
    _relist(tx, delivery, state=DeliveryState.WAITING)
    mailboxes.queue_push(tx, delivery)


def _relist(tx: Tx, delivery: Delivery, **values: object) -> None:
    # Stamps are to the second, and a recipient must see each listing as a new one.
    moment = max(tx.now, (delivery.relisted_at or 0) + 1)
    mailboxes.change(tx, delivery, relisted_at=moment, listed_until=None, **values)
    audit.record(tx, "delivery.relisted", delivery.doc_id, party=delivery.party_id)


def was_refused(delivery: Delivery | None) -> bool:
    return bool(delivery and delivery.verdict == Verdict.REJECT)


def after_repeat(tx: Tx, message_id: int) -> None:
    """Its sender has sent a document again. It goes on again only if the next link refused it, or may have lost it."""
    delivery = mailboxes.onward(mailboxes.made_from(tx, message_id))
    if delivery is None or delivery.details.once or delivery.details.given_up:
        return
    party = tx.rows(select(tables.parties).filter_by(id=delivery.party_id))[0]
    is_overdue = delivery.state is DeliveryState.DOWNLOADED and delivery.due_at is None
    # The peer that took it may no longer be the way to its recipient.
    failed_beyond = delivery.details.beyond and delivery.details.beyond.fate in (Fate.REFUSED, Fate.REJECTED)
    if was_refused(delivery) or failed_beyond or delivery.held_for or (is_overdue and party.role == "peer"):
        anew(tx, delivery)
    elif delivery.state is DeliveryState.CLOSED and party.options.get("_is_ebthub") and party.removed_at is None:
        offer_again(tx, delivery)


def end_alerts(tx: Tx, delivery: Delivery, uploader: str) -> None:
    for kind, party_id in (
        (Kind.HELD, uploader),
        (Kind.NOT_SENT, uploader),
        (Kind.NOT_SENT, delivery.party_id),
        (Kind.OVERDUE, delivery.party_id),
        (Kind.UNCONFIRMED, uploader),
    ):
        alerts.clear(tx, kind, party_id, delivery.doc_id)
