"""Every forwarded document waits for its acknowledgement, but only for so long."""

from collections import defaultdict

from sqlalchemy import bindparam, select

from ebthub.basics.stamps import stamp
from ebthub.basics.verdicts import Verdict
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import DeliveryState
from ebthub.core.hub import Tx
from ebthub.store.tables import deliveries

_OFFERED = (DeliveryState.WAITING, DeliveryState.DOWNLOADED)
_MISSED = (
    select(deliveries)
    .where(deliveries.c.due_at <= bindparam("now"), deliveries.c.state.in_(_OFFERED))
    .order_by(deliveries.c.due_at)
    .limit(bindparam("most"))
)


def missed(tx: Tx, most: int = 200) -> list[Delivery]:
    return [Delivery.of(row) for row in tx.rows(_MISSED, now=tx.now, most=most)]


def report_missed(tx: Tx) -> None:
    cases: dict[tuple[Kind, str], dict[str, str]] = defaultdict(dict)
    for delivery in missed(tx):
        original = messages.get(tx, delivery.message_id)
        fate = f"collected it at {stamp(delivery.downloaded_at)}" if delivery.downloaded_at else "has not collected it"
        detail = f"No acknowledgement of {describe(delivery, original)}. {delivery.party_id} {fate}."
        cases[Kind.OVERDUE, delivery.party_id][delivery.doc_id] = detail
        cases[Kind.UNCONFIRMED, original.party_id][delivery.doc_id] = detail
        mailboxes.change(tx, delivery, due_at=None)
        audit.record(tx, "delivery.overdue", delivery.doc_id)
    for (kind, party_id), details in cases.items():
        alerts.report_all(tx, kind, party_id, details)


def acknowledged(tx: Tx, delivery: Delivery, verdict: Verdict) -> None:
    mailboxes.mark_acknowledged(tx, delivery, verdict)
    mailboxes.end_overdue(tx, delivery)


def report_refusal(tx: Tx, delivery: Delivery, answer: str, further: str = "") -> None:
    """The recipient's own words must stay out of both: they may quote consumers' data."""
    original = messages.get(tx, delivery.message_id)
    detail = f"{delivery.party_id} answered {answer} to {describe(delivery, original)}. {further}".strip()
    alerts.report(tx, Kind.REFUSED, delivery.party_id, delivery.doc_id, detail)
    # An answer goes to the original's own sender, whose document did arrive.
    if not delivery.is_answer:
        alerts.report(tx, Kind.NOT_ARRIVED, original.party_id, f"{delivery.doc_id} refused", detail)


def describe(delivery: Delivery, original: Message) -> str:
    if delivery.is_answer:
        return (
            f"{delivery.kind} {delivery.reference} from {delivery.sender} to {delivery.party_id} "
            f"(sent as {delivery.doc_id}, in answer to {original.doc_id})"
        )
    return (
        f"document {original.reference or delivery.reference} from {delivery.sender} to {original.recipient} "
        f"(received as {original.doc_id}, forwarded as {delivery.doc_id})"
    )
