"""What goes out: deliveries, waiting in each party's mailbox."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Select, bindparam, case, func, or_, select, tuple_, update

from ebthub.basics.stamps import DAY, new_doc_id, stamp_if
from ebthub.basics.verdicts import Verdict
from ebthub.core import audit, counters
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import messages, order, payloads, push_queue, states
from ebthub.core.custody.details import Handling
from ebthub.core.custody.messages import Message
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.custody.states import RECALLED, UNCOLLECTED, DeliveryState
from ebthub.core.hub import Record, Tx
from ebthub.core.work import jobs
from ebthub.store import tables
from ebthub.store.statements import Statement
from ebthub.store.tables import deliveries, parties

_AT_ONCE = 500
_BY_ID = Statement(select(deliveries).where(deliveries.c.id == bindparam("id")))
_BY_DOC_ID = Statement(select(deliveries).where(deliveries.c.doc_id == bindparam("doc_id")))
_CHANGE = Statement(update(deliveries).where(deliveries.c.id == bindparam("delivery")))
_WITH_REFERENCE = Statement(
    select(deliveries)
    .filter_by(reference=bindparam("reference"), party_id=bindparam("party"), is_answer=False)
    .order_by(deliveries.c.id)
)
_PLACE = (deliveries.c.position, deliveries.c.message_id, deliveries.c.id)
_ENTRIES = (
    select(
        *(deliveries.c[name] for name in ("doc_id", "sender", "kind", "size", "received_at", "relisted_at")),
        *_PLACE,
        case((~deliveries.c.is_answer, tables.messages.c.recipient)).label("recipient"),
    )
    .join(tables.messages)
    .order_by(*_PLACE)
)
_PAGE = _ENTRIES.where(
    deliveries.c.party_id == bindparam("party"),
    deliveries.c.market == bindparam("market"),
    tuple_(*_PLACE) > tuple_(bindparam("position"), bindparam("message"), bindparam("after")),
).limit(bindparam("limit"))
_IN_STATE = Statement(_PAGE.where(deliveries.c.state == bindparam("state")))
_LINGERING = Statement(_PAGE.where(deliveries.c.listed_until > bindparam("now")))
_PARKED = select(tables.jobs.c.message_id).filter_by(turn=None)
# A download can break off after its last byte has left the hub.
LINGER = 7 * DAY


@dataclass(frozen=True)
class NewDelivery:
    """Something sealed for one party, on its way to that party's mailbox."""

    party_id: str
    kind: str
    sender: str
    reference: str
    content: Prepared
    is_answer: bool = False
    details: Handling = field(default_factory=Handling)
    # Its place in the listing, if that is not its own message's.
    position: int | None = None


@dataclass(frozen=True)
class Delivery:
    id: int
    doc_id: str
    message_id: int
    market: str
    party_id: str
    kind: str
    sender: str
    reference: str
    is_answer: bool
    payload: Payload
    received_at: float
    placed_at: float
    state: DeliveryState
    downloaded_at: float | None
    relisted_at: float | None
    due_at: float | None
    acknowledged_at: float | None
    verdict: str | None
    details: Handling
    position: int
    listed_until: float | None

    @property
    def is_recalled(self) -> bool:
        return self.state in RECALLED

    @property
    def versions(self) -> list[Payload]:
        """Each sealing that has been offered under this doc_id, oldest first."""
        return [*(Payload(**each) for each in self.details.earlier), self.payload]

    @property
    def held_for(self) -> str | None:
        """Why the hub has stopped trying to take it to its recipient, if it has."""
        return self.details.held if self.state in UNCOLLECTED else None

    @classmethod
    def of(cls, row: Record) -> "Delivery":
        return cls(
            **{
                **payloads.folded(row),
                "state": DeliveryState(row.state),
                "details": Handling.model_validate(row.details or {}),
            }
        )


def place(tx: Tx, message: Message, new_delivery: NewDelivery) -> dict[str, str]:
    """Returns what the audit trail should say of it."""
    payload = payloads.keep(tx, new_delivery.content)
    doc_id = new_doc_id(tx.now)
    tx.add(
        deliveries,
        **payload.columns,
        doc_id=doc_id,
        message_id=message.id,
        market=message.market,
        party_id=new_delivery.party_id,
        kind=new_delivery.kind,
        sender=new_delivery.sender,
        reference=new_delivery.reference,
        is_answer=new_delivery.is_answer,
        received_at=message.received_at,
        placed_at=tx.now,
        position=new_delivery.position or message.id,
        state=DeliveryState.WAITING if new_delivery.is_answer else DeliveryState.QUEUED,
        due_at=(within := new_delivery.details.answer_within) and tx.now + within,
        details=new_delivery.details.stored(),
    )
    if new_delivery.position:
        order.fall_in(tx, message.id, message.market, new_delivery.party_id)
    if lane := new_delivery.details.lane:
        # What a restored hub had in hand, it may have posted before.
        push_queue.add(tx, doc_id, lane, in_doubt=message.id <= counters.values(tx, counters.RESTORED_THROUGH)[0])
    return {"doc_id": doc_id, "party": new_delivery.party_id, "sha256": payload.sha256}


def queue_push(tx: Tx, delivery: Delivery) -> None:
    if lane := delivery.details.lane:
        push_queue.remove(tx, delivery.id)
        push_queue.add(tx, delivery.doc_id, lane, in_doubt=False)


def listing(
    tx: Tx,
    party_id: str,
    market: str,
    limit: int,
    *,
    unacknowledged_too: bool = False,
    lingering_too: bool = False,
    after: Delivery | None = None,
) -> list[Record]:
    """In the order of acceptance. One query for each state, so that the index gives the order and nothing is sorted."""
    start = (after.position, after.message_id, after.id) if after else (0, 0, 0)
    page = {
        "party": party_id,
        "market": market,
        "limit": limit,
        **dict(zip(("position", "message", "after"), start, strict=True)),
    }
    # The later stages first, so that one which moves on meanwhile is left out rather than listed twice.
    rows = [*tx.rows(_LINGERING, now=tx.now, **page)] if lingering_too else []
    for state in (*[DeliveryState.DOWNLOADED] * unacknowledged_too, DeliveryState.WAITING):
        rows += tx.rows(_IN_STATE, state=state, **page)
    return sorted(rows, key=lambda row: (row.position, row.message_id, row.id))[:limit]


def depths(tx: Tx) -> dict[str, int]:
    """How many deliveries wait for each party that has any."""
    # A count for each party, so that the index leads straight to the few open rows of a large archive.
    waiting = select(func.count()).where(deliveries.c.party_id == parties.c.id, deliveries.c.state.in_(UNCOLLECTED))
    return {party: count for party, count in tx.rows(select(parties.c.id, waiting.scalar_subquery())) if count}


def open_for(tx: Tx, party_id: str, limit: int) -> list[Delivery]:
    """In every market: the oldest that are not yet collected, or not yet acknowledged."""
    is_open = deliveries.c.state.in_([*UNCOLLECTED, DeliveryState.DOWNLOADED])
    query = (
        select(deliveries).filter_by(party_id=party_id).where(is_open).order_by(deliveries.c.received_at).limit(limit)
    )
    return [Delivery.of(row) for row in tx.rows(query)]


def summary(tx: Tx, party_id: str) -> dict[str, Any]:
    own = select(func.count(), func.min(deliveries.c.placed_at)).select_from(deliveries).filter_by(party_id=party_id)
    (waiting, oldest), (unacknowledged, _) = (
        tx.rows(own.where(deliveries.c.state.in_(states)))[0] for states in (UNCOLLECTED, [DeliveryState.DOWNLOADED])
    )
    return {"party": party_id, "waiting": waiting, "oldest": stamp_if(oldest), "unacknowledged": unacknowledged}


def find(tx: Tx, doc_id: str) -> Delivery | None:
    row = tx.row(_BY_DOC_ID, doc_id=doc_id)
    return Delivery.of(row) if row else None


def get(tx: Tx, number: int) -> Delivery:
    return Delivery.of(tx.rows(_BY_ID, id=number)[0])


def made_from(tx: Tx, message_id: int) -> list[Delivery]:
    query = select(deliveries).where(deliveries.c.message_id == message_id).order_by(deliveries.c.id)
    return [Delivery.of(row) for row in tx.rows(query)]


def onward(made: Sequence[Delivery]) -> Delivery | None:
    """Of a message's deliveries, the one that carries its document now."""
    return next((each for each in reversed(made) if not each.is_answer), None)


def held_ones() -> Select[Any]:
    recalled = select(deliveries.c.id).where(deliveries.c.state.in_(RECALLED), deliveries.c.message_id.in_(_PARKED))
    return select(deliveries).where(deliveries.c.id.in_(push_queue.HELD_IDS.union(recalled.correlate(None))))


def held(tx: Tx) -> list[Delivery]:
    return [Delivery.of(row) for row in tx.rows(held_ones().order_by(*_PLACE))]


def download_times(tx: Tx, party_id: str, start: float) -> list[float]:
    d = deliveries.c
    return tx.values(select(d.downloaded_at).where(d.party_id == party_id, d.downloaded_at >= start))


def had_since(party_id: str, moment: float) -> Select[Any]:
    """The entries of all that a party has collected, or been sent, since then."""
    d = deliveries.c
    lately = or_(d.downloaded_at >= moment, d.relisted_at >= moment, d.acknowledged_at >= moment)
    return _ENTRIES.where(d.party_id == party_id, d.state.in_([DeliveryState.DOWNLOADED, DeliveryState.CLOSED]), lately)


def made_from_each(tx: Tx, message_ids: Sequence[int]) -> dict[int, list[Delivery]]:
    found: dict[int, list[Delivery]] = {number: [] for number in message_ids}
    for start in range(0, len(message_ids), _AT_ONCE):
        query = select(deliveries).where(deliveries.c.message_id.in_(message_ids[start : start + _AT_ONCE]))
        for row in tx.rows(query.order_by(deliveries.c.id)):
            found[row.message_id].append(Delivery.of(row))
    return found


def with_reference(tx: Tx, party_id: str, market: str, reference: str) -> list[Delivery]:
    """The documents that went to a party under this reference. References are unique only to a sender."""
    found = map(Delivery.of, tx.rows(_WITH_REFERENCE, reference=reference, party=party_id))
    return [each for each in found if each.market == market]


def mark_downloaded(tx: Tx, doc_id: str, action: str = "delivery.downloaded", *, lingers: bool = False) -> None:
    """This also ends a recall: the party has it after all."""
    if delivery := find(tx, doc_id):
        is_final = delivery.is_answer or bool(delivery.details.final or delivery.verdict)
        # Its market acknowledges, but its schema set sends no Accept. So nothing will show that it came whole.
        is_silent = bool(delivery.details.final and delivery.details.answer_within)
        change(
            tx,
            delivery,
            state=states.after_download(delivery.state, is_final=is_final),
            downloaded_at=delivery.downloaded_at or tx.now,
            listed_until=delivery.listed_until or (tx.now + LINGER if (lingers and is_final) or is_silent else None),
            due_at=None if is_silent else delivery.due_at,
        )
        audit.record(tx, action, doc_id, party=delivery.party_id)
        if is_silent:
            end_overdue(tx, delivery)
        if delivery.is_recalled:
            _end_recall(tx, delivery)


def end_overdue(tx: Tx, delivery: Delivery) -> None:
    """Takes the delivery as it was before it was answered or collected."""
    if delivery.due_at is None or delivery.relisted_at:
        alerts.clear(tx, Kind.OVERDUE, delivery.party_id, delivery.doc_id)
        alerts.clear(tx, Kind.UNCONFIRMED, messages.get(tx, delivery.message_id).party_id, delivery.doc_id)


def _end_recall(tx: Tx, delivery: Delivery) -> None:
    """Its job finds nothing left to do, and makes way."""
    jobs.add_resends(tx, select(deliveries.c.message_id).filter_by(id=delivery.id))
    alerts.clear(tx, Kind.HELD, messages.get(tx, delivery.message_id).party_id, delivery.doc_id)


def mark_acknowledged(tx: Tx, delivery: Delivery, verdict: Verdict) -> None:
    change(tx, delivery, state=DeliveryState.CLOSED, acknowledged_at=tx.now, verdict=verdict, due_at=None)
    audit.record(tx, "delivery.acknowledged", delivery.doc_id, party=delivery.party_id, verdict=verdict)
    if delivery.is_recalled:
        _end_recall(tx, delivery)
    if delivery.details.lane and delivery.state in UNCOLLECTED:
        # Its answer proves that an earlier try arrived.
        push_queue.remove(tx, delivery.id)
        alerts.clear(tx, Kind.NOT_SENT, delivery.party_id, delivery.doc_id)


def annotate(tx: Tx, delivery: Delivery, changes: Handling) -> None:
    """Adds to its details as they are now: an operator may have changed them since the caller read it."""
    change(tx, delivery, details=get(tx, delivery.id).details.updated(changes).stored())


def change(tx: Tx, delivery: Delivery, /, **values: Any) -> None:
    tx.execute(_CHANGE, {"delivery": delivery.id, **values})
