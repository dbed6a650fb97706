"""What goes out: deliveries, waiting in each party's mailbox."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from sqlalchemy import ColumnElement, Select, Update, bindparam, case, func, insert, or_, select, tuple_, update

from ebthub.basics.stamps import new_doc_id
from ebthub.core import audit, counters, news
from ebthub.core.custody import payloads, push_queue
from ebthub.core.custody.details import Handling
from ebthub.core.custody.messages import Message
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.custody.states import HELD, RECALLED, STEPS, UNCOLLECTED, DeliveryState, Step
from ebthub.core.hub import Record, Tx
from ebthub.store import tables
from ebthub.store.tables import deliveries, parties

_AT_ONCE = 500
_COLLECTED = (DeliveryState.DOWNLOADED, DeliveryState.CLOSED)
IN_ORDER = deliveries.c["sent_at", "position", "message_id", "id"]
_sort_key = attrgetter(*IN_ORDER.keys())
_TAKEN = select(deliveries.c.doc_id).where(deliveries.c.doc_id.in_(bindparam("doc_ids")))
_ENTRIES = (
    select(
        *deliveries.c["doc_id", "sender", "kind", "size", "received_at", "relisted_at"],
        *IN_ORDER,
        case((~deliveries.c.is_answer, tables.messages.c.recipient)).label("recipient"),
    )
    .join(tables.messages)
    .order_by(*IN_ORDER)
)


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
    # A rerouted delivery keeps the `sent_at` and `position` that it had. Any other takes those of its message.
    place_in_line: tuple[float, int] | None = None
    # The delivery gets this doc_id if no other delivery has it, and otherwise a random doc_id.
    doc_id: str | None = None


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
    sent_at: float
    position: int
    listed_until: float | None
    cause: str | None
    moved_to: str | None
    is_released: bool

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
        return self.cause if self.state in HELD else None

    @classmethod
    def of(cls, row: Record) -> "Delivery":
        details = Handling.model_validate(row.details or {})
        return cls(**{**payloads.folded(row), "state": DeliveryState(row.state), "details": details})


def place(tx: Tx, placing: Sequence[tuple[Message, NewDelivery]]) -> dict[int, list[dict[str, str]]]:
    """Returns what the audit trail should say of the new deliveries, by the number of their message."""
    payloads.keep(tx, [new.content for _, new in placing])
    doc_ids = _doc_ids(tx, [new.doc_id for _, new in placing])
    rows = [_row(tx, message, new, doc_id) for (message, new), doc_id in zip(placing, doc_ids, strict=True)]
    tx.execute_many(insert(deliveries), rows)
    news.of_mail(tx, (new.party_id for _, new in placing if new.is_answer and not new.details.lane))
    told = defaultdict(list)
    for (message, new), row in zip(placing, rows, strict=True):
        if lane := new.details.lane:
            # A restored hub may already have posted what it had in hand at the time of its backup.
            in_doubt = message.id <= counters.values(tx, counters.RESTORED_THROUGH)[0]
            push_queue.add(tx, row["doc_id"], lane, in_doubt=in_doubt)
        told[message.id].append({"doc_id": row["doc_id"], "party": new.party_id, "sha256": row["sha256"]})
    return told


def _doc_ids(tx: Tx, wanted: Sequence[str | None]) -> Iterator[str]:
    free = set(filter(None, wanted))
    free.difference_update(tx.values(_TAKEN, doc_ids=list(free)) if free else ())
    for doc_id in wanted:
        yield doc_id if doc_id in free else new_doc_id(tx.now)
        free.discard(doc_id or "")


def _row(tx: Tx, message: Message, new: NewDelivery, doc_id: str) -> dict[str, Any]:
    sent_at, position = new.place_in_line or (message.sent_at, message.id)
    return {
        **{name: getattr(new, name) for name in ("party_id", "kind", "sender", "reference", "is_answer")},
        **new.content.payload.columns,
        "doc_id": doc_id,
        "message_id": message.id,
        "market": message.market,
        "received_at": message.received_at,
        "placed_at": tx.now,
        "sent_at": sent_at,
        "position": position,
        "state": DeliveryState.WAITING if new.is_answer else DeliveryState.QUEUED,
        "due_at": (within := new.details.answer_within) and tx.now + within,
        "details": new.details.stored(),
    }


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
    """The oldest first. One query for each state, so that the index gives the order and nothing is sorted."""
    page = _ENTRIES.where(deliveries.c.party_id == party_id, deliveries.c.market == market).limit(limit)
    if after:
        page = page.where(behind(after))
    # The later states are read first, so that a delivery which moves on meanwhile is not listed twice.
    rows = [*tx.rows(page.where(deliveries.c.listed_until > tx.now))] if lingering_too else []
    for state in (*[DeliveryState.DOWNLOADED] * unacknowledged_too, DeliveryState.WAITING):
        rows += tx.rows(page.where(deliveries.c.state == state))
    return sorted(rows, key=_sort_key)[:limit]


def behind(delivery: Delivery) -> ColumnElement[bool]:
    return tuple_(*IN_ORDER) > _sort_key(delivery)


def has_mail(tx: Tx, party_id: str) -> bool:
    return bool(tx.row(select(deliveries.c.id).filter_by(party_id=party_id, state=DeliveryState.WAITING).limit(1)))


def depths(tx: Tx) -> dict[str, int]:
    """How many deliveries wait for each party that has any."""
    # A count for each party, so that the index leads straight to the few open rows of a large archive.
    waiting = select(func.count()).where(deliveries.c.party_id == parties.c.id, deliveries.c.state.in_(UNCOLLECTED))
    return {party: count for party, count in tx.rows(select(parties.c.id, waiting.scalar_subquery())) if count}


def find(tx: Tx, doc_id: str) -> Delivery | None:
    row = tx.row(select(deliveries).filter_by(doc_id=doc_id))
    return Delivery.of(row) if row else None


def get(tx: Tx, number: int) -> Delivery:
    return Delivery.of(tx.rows(select(deliveries).filter_by(id=number))[0])


def made_from(tx: Tx, message_id: int) -> list[Delivery]:
    return made_from_each(tx, [message_id])[message_id]


def onward(made: Sequence[Delivery]) -> Delivery | None:
    """Of a message's deliveries, the one that carries its document now."""
    return next((each for each in reversed(made) if not each.is_answer), None)


def held_ones() -> Select[Any]:
    # Naming every party lets the mailbox index lead straight to the few held rows of a large archive.
    return select(deliveries).where(deliveries.c.party_id.in_(select(parties.c.id)), deliveries.c.state.in_(HELD))


def held(tx: Tx) -> list[Delivery]:
    return [Delivery.of(row) for row in tx.rows(held_ones().order_by(*IN_ORDER))]


def had_since(party_id: str, moment: float) -> Select[Any]:
    """The entries of all that a party has collected, or been sent, since then."""
    return _ENTRIES.where(_touched_since(party_id, moment), deliveries.c.state.in_(_COLLECTED))


def to_catch_up_on(party_id: str, market: str, moment: float) -> Select[Any]:
    """The entries of all that a restored party has collected since then, and of what waits ahead of those in a pair.

    The party may have fetched such a waiting delivery, if the hub missed the download or forgot it in a restore.
    Any other delivery is left to the Directory, because an earlier document of its pair may still be unjudged.
    """
    d, m = deliveries.c, tables.messages.c
    waits = d.state.in_([DeliveryState.WAITING, DeliveryState.STALE, DeliveryState.RECALLED])
    had = _touched_since(party_id, moment) & (d.state.in_(_COLLECTED) | (waits & d.downloaded_at.is_not(None)))
    of_each_pair = select(m.sender, m.recipient, func.max(d.sent_at).label("sent_at")).group_by(m.sender, m.recipient)
    last = of_each_pair.where(m.id == d.message_id, had, d.market == market, ~d.is_answer).subquery()
    entries = _ENTRIES.outerjoin(last, (last.c.sender == m.sender) & (last.c.recipient == m.recipient))
    return entries.where(d.party_id == party_id, d.market == market, had | (waits & (d.sent_at <= last.c.sent_at)))


def _touched_since(party_id: str, moment: float) -> ColumnElement[bool]:
    d = deliveries.c
    # `downloaded_at` is the first collection. Only the audit trail tells when a relisted delivery was collected again.
    again = d.relisted_at.is_not(None) & audit.has_entry(d.doc_id, ("delivery.downloaded", "delivery.sent"), moment)
    lately = or_(d.downloaded_at >= moment, d.relisted_at >= moment, d.acknowledged_at >= moment, again)
    return (d.party_id == party_id) & lately


def made_from_each(tx: Tx, message_ids: Sequence[int]) -> dict[int, list[Delivery]]:
    """Oldest first, except that moved deliveries come before the others. So the live delivery is always the last."""
    found: dict[int, list[Delivery]] = {number: [] for number in message_ids}
    for start in range(0, len(message_ids), _AT_ONCE):
        query = select(deliveries).where(deliveries.c.message_id.in_(message_ids[start : start + _AT_ONCE]))
        for row in tx.rows(query.order_by(deliveries.c.state != DeliveryState.MOVED, deliveries.c.id)):
            found[row.message_id].append(Delivery.of(row))
    return found


def with_reference(tx: Tx, party_id: str, market: str, reference: str) -> list[Delivery]:
    """The documents that went to a party under this reference. References are unique only to a sender."""
    alike = select(deliveries).filter_by(reference=reference, party_id=party_id, is_answer=False)
    found = map(Delivery.of, tx.rows(alike.order_by("id")))
    return [each for each in found if each.market == market]


@functools.cache
def taking(step: Step) -> Update:
    """An UPDATE that takes this step. It passes over the deliveries whose state does not allow the step."""
    state = deliveries.c.state
    return update(deliveries).where(state.in_(STEPS[step])).values(state=case(STEPS[step], value=state))


def advance(tx: Tx, delivery: Delivery, step: Step, /, **columns: Any) -> bool:
    """Returns whether the delivery's state, as it is now, allowed the step."""
    state = tx.value(taking(step).filter_by(id=delivery.id).values(columns).returning(deliveries.c.state))
    if state == DeliveryState.WAITING:
        news.of_mail(tx, [delivery.party_id])
    if state and not delivery.is_answer:
        news.of_message(tx, delivery.message_id)
    return state is not None


def annotate(tx: Tx, delivery: Delivery, changes: Handling) -> None:
    """Add to the delivery's details as they are now. The caller holds the lock of the delivery's party."""
    details = get(tx, delivery.id).details.updated(changes)
    tx.execute(update(deliveries).filter_by(id=delivery.id).values(details=details.stored()))
