"""A delivery is collected, and then acknowledged. An acknowledgement that is overdue raises an alert."""

from collections import defaultdict

from sqlalchemy import bindparam, select, update

from ebthub.basics.stamps import DAY, stamp
from ebthub.basics.verdicts import Verdict
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages, push_queue
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import ON_OFFER, RETURNED, UNCOLLECTED, DeliveryState, Step
from ebthub.core.hub import Tx
from ebthub.core.work import jobs
from ebthub.store.tables import deliveries

# How long a download that is never acknowledged can be listed again. It may have broken off after it left the hub.
LINGER = 7 * DAY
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
        tx.execute(update(deliveries).filter_by(id=delivery.id).values(due_at=None))
        audit.record(tx, "delivery.overdue", delivery.doc_id)
    for (kind, party_id), details in cases.items():
        alerts.report_all(tx, kind, party_id, details)


def collected(tx: Tx, doc_id: str, action: str = "delivery.downloaded", *, lingers: bool = False) -> None:
    """This also ends a recall, since the party has the delivery after all."""
    if (delivery := mailboxes.find(tx, doc_id)) is None:
        return
    is_final = delivery.is_answer or bool(delivery.details.final or delivery.verdict)
    # Where a schema set sends no Accept, nothing will show that the download came whole.
    is_silent = bool(delivery.details.final and delivery.details.answer_within)
    listed_until = delivery.listed_until or (tx.now + LINGER if (lingers and is_final) or is_silent else None)
    times = {"downloaded_at": delivery.downloaded_at or tx.now, "listed_until": listed_until}
    step = Step.COLLECT_FINALLY if is_final else Step.COLLECT
    mailboxes.advance(tx, delivery, step, **times, **{"due_at": None} if is_silent else {})
    audit.record(tx, action, doc_id, party=delivery.party_id)
    if is_silent:
        _end_deadline(tx, delivery)
    _end_recall(tx, delivery)


def acknowledged(tx: Tx, delivery: Delivery, verdict: Verdict, *, will_fetch: bool = False) -> None:
    """A document that is listed again stays listed when an acknowledgement comes, since its party may have lost it.

    After our own restore, we cannot tell which documents are listed again. So if the party `will_fetch` all that is
    listed, as an ebthub does, every document stays listed until it is downloaded. Another party might never fetch it.
    """
    is_relisted = delivery.relisted_at and delivery.downloaded_at and not delivery.details.once
    step = Step.NOTE_ANSWER if delivery.state in ON_OFFER and (will_fetch or is_relisted) else Step.ACKNOWLEDGE
    if not mailboxes.advance(tx, delivery, step, acknowledged_at=tx.now, verdict=verdict, due_at=None):
        return
    audit.record(tx, "delivery.acknowledged", delivery.doc_id, party=delivery.party_id, verdict=verdict)
    _end_deadline(tx, delivery)
    if step is Step.NOTE_ANSWER:
        return
    _end_recall(tx, delivery)
    if delivery.details.lane and delivery.state in UNCOLLECTED:
        # The answer proves that an earlier post arrived.
        push_queue.remove(tx, delivery.id)
        alerts.clear(tx, Kind.NOT_SENT, delivery.party_id, delivery.doc_id)


def acknowledged_after_move(tx: Tx, delivery: Delivery, verdict: Verdict) -> None:
    """The hub has sent the document elsewhere. If it missed the download, the answer matters should the party return.

    An Accept then ends the delivery. After any other answer, the party gets the document under a new doc_id.
    """
    if delivery.downloaded_at:
        return
    if verdict is Verdict.ACCEPT:
        acknowledged(tx, delivery, verdict)
    else:
        collected(tx, delivery.doc_id)


def _end_deadline(tx: Tx, before: Delivery) -> None:
    """Takes the delivery as it was before its party collected or answered it."""
    if before.due_at is None or before.relisted_at:
        alerts.clear(tx, Kind.OVERDUE, before.party_id, before.doc_id)
        alerts.clear(tx, Kind.UNCONFIRMED, messages.get(tx, before.message_id).party_id, before.doc_id)


def _end_recall(tx: Tx, before: Delivery) -> None:
    if before.is_recalled and before.state not in RETURNED:
        # The job will find nothing left to send, and give up its place in line.
        jobs.add_resends(tx, [before.message_id])
        alerts.clear(tx, Kind.HELD, messages.get(tx, before.message_id).party_id, before.doc_id)


def report_refusal(tx: Tx, delivery: Delivery, answer: str, further: str = "") -> None:
    """The recipient's own words must stay out of the alerts, because they may quote consumers' data."""
    original = messages.get(tx, delivery.message_id)
    detail = f"{delivery.party_id} answered {answer} to {describe(delivery, original)}. {further}".strip()
    alerts.report(tx, Kind.REFUSED, delivery.party_id, delivery.doc_id, detail)
    # If an answer was refused, the original document did arrive, and its sender need not be told otherwise.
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
