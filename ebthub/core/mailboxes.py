"""What goes out: deliveries, waiting in each party's mailbox."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import bindparam, func, insert, select, tuple_, update

from ebthub.core import audit, payloads, pushes, states
from ebthub.core.hub import Record, Tx
from ebthub.core.messages import Message
from ebthub.core.payloads import Payload, Prepared
from ebthub.core.states import DeliveryState, Verdict
from ebthub.stamps import new_doc_id, stamp_if
from ebthub.store.tables import deliveries, parties

_AT_ONCE = 500
_ADD = insert(deliveries).returning(deliveries.c.id)
_BY_DOC_ID = select(deliveries).where(deliveries.c.doc_id == bindparam("doc_id"))
_CHANGE = update(deliveries).where(deliveries.c.id == bindparam("delivery"))
_PAGE = (
    select(*(deliveries.c[name] for name in ("doc_id", "sender", "kind", "size", "received_at", "relisted_at", "id")))
    .where(
        deliveries.c.party_id == bindparam("party"),
        deliveries.c.market == bindparam("market"),
        deliveries.c.state == bindparam("state"),
        tuple_(deliveries.c.received_at, deliveries.c.id) > tuple_(bindparam("since"), bindparam("after")),
    )
    .order_by(deliveries.c.received_at, deliveries.c.id)
    .limit(bindparam("limit"))
)


@dataclass(frozen=True)
class Parcel:
    """Something sealed for one party, on its way to that party's mailbox."""

    party_id: str
    kind: str
    sender: str
    reference: str
    content: Prepared
    is_answer: bool = False
    # How long its acknowledgement may take before an alert is raised. None if none is awaited.
    answer_within: float | None = None
    # Beyond its market's own: "final" if collecting it is the end, "clear" if it is not OpenPGP,
    # "lane" if the hub must take it to its recipient, and "once" if that recipient cannot tell a repeat.
    details: Mapping[str, Any] = field(default_factory=dict)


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
    details: Mapping[str, Any]

    @property
    def versions(self) -> list[Payload]:
        """Each sealing that has been offered under this doc_id, oldest first."""
        return [*(Payload(**each) for each in self.details.get("earlier", ())), self.payload]

    @property
    def held_for(self) -> str | None:
        """Why the hub has stopped trying to take it to its recipient, if it has."""
        return self.details.get("held") if self.state is DeliveryState.WAITING else None

    @classmethod
    def of(cls, row: Record) -> "Delivery":
        return cls(**{**payloads.folded(row), "state": DeliveryState(row.state)})


def place(tx: Tx, message: Message, parcel: Parcel) -> dict[str, str]:
    """Returns what the audit trail should say of it."""
    payload = payloads.keep(tx, parcel.content)
    doc_id = new_doc_id(tx.now)
    added = tx.execute(
        _ADD,
        {
            **payload.columns,
            "doc_id": doc_id,
            "message_id": message.id,
            "market": message.market,
            "party_id": parcel.party_id,
            "kind": parcel.kind,
            "sender": parcel.sender,
            "reference": parcel.reference,
            "is_answer": parcel.is_answer,
            "received_at": message.received_at,
            "placed_at": tx.now,
            "state": DeliveryState.WAITING,
            "due_at": parcel.answer_within and tx.now + parcel.answer_within,
            "details": {**parcel.details, "answer_within": parcel.answer_within},
        },
    )
    if lane := parcel.details.get("lane"):
        pushes.add(tx, added.scalar_one(), message.market, lane)
    return {"doc_id": doc_id, "party": parcel.party_id, "sha256": payload.sha256}


def listing(
    tx: Tx, party_id: str, market: str, limit: int, *, downloaded_too: bool = False, after: Delivery | None = None
) -> list[Record]:
    """Oldest first. One query for each state, so that the index gives the order and nothing is sorted."""
    start = {"since": after.received_at, "after": after.id} if after else {"since": 0.0, "after": 0}
    wanted = [DeliveryState.WAITING, *([DeliveryState.DOWNLOADED] if downloaded_too else [])]
    rows = [
        row
        for state in wanted
        for row in tx.rows(_PAGE, party=party_id, market=market, state=state, limit=limit, **start)
    ]
    return sorted(rows, key=lambda row: (row.received_at, row.id))[:limit]


def depths(tx: Tx) -> dict[str, int]:
    """How many deliveries wait for each party that has any."""
    # A count for each party, so that the index leads straight to the few open rows of a large archive.
    waiting = select(func.count()).where(
        deliveries.c.party_id == parties.c.id, deliveries.c.state == DeliveryState.WAITING
    )
    return {party: count for party, count in tx.rows(select(parties.c.id, waiting.scalar_subquery())) if count}


def open_for(tx: Tx, party_id: str, limit: int) -> list[Delivery]:
    """In every market: the oldest that are not yet collected, or not yet acknowledged."""
    is_open = deliveries.c.state.in_([DeliveryState.WAITING, DeliveryState.DOWNLOADED])
    query = (
        select(deliveries).filter_by(party_id=party_id).where(is_open).order_by(deliveries.c.received_at).limit(limit)
    )
    return [Delivery.of(row) for row in tx.rows(query)]


def summary(tx: Tx, party_id: str) -> dict[str, Any]:
    own = select(func.count(), func.min(deliveries.c.placed_at)).select_from(deliveries).filter_by(party_id=party_id)
    (waiting, oldest), (unacknowledged, _) = (
        tx.rows(own.filter_by(state=state))[0] for state in (DeliveryState.WAITING, DeliveryState.DOWNLOADED)
    )
    return {"party": party_id, "waiting": waiting, "oldest": stamp_if(oldest), "unacknowledged": unacknowledged}


def find(tx: Tx, doc_id: str) -> Delivery | None:
    row = tx.row(_BY_DOC_ID, doc_id=doc_id)
    return Delivery.of(row) if row else None


def get(tx: Tx, number: int) -> Delivery:
    return Delivery.of(tx.rows(select(deliveries).filter_by(id=number))[0])


def made_from(tx: Tx, message_id: int) -> list[Delivery]:
    query = select(deliveries).where(deliveries.c.message_id == message_id).order_by(deliveries.c.id)
    return [Delivery.of(row) for row in tx.rows(query)]


def made_from_each(tx: Tx, message_ids: Sequence[int]) -> dict[int, list[Delivery]]:
    found: dict[int, list[Delivery]] = {number: [] for number in message_ids}
    for start in range(0, len(message_ids), _AT_ONCE):
        query = select(deliveries).where(deliveries.c.message_id.in_(message_ids[start : start + _AT_ONCE]))
        for row in tx.rows(query.order_by(deliveries.c.id)):
            found[row.message_id].append(Delivery.of(row))
    return found


def with_reference(tx: Tx, party_id: str, market: str, reference: str) -> list[Delivery]:
    """The documents that went to a party under this reference. References are unique only to a sender."""
    query = select(deliveries).filter_by(reference=reference, party_id=party_id, is_answer=False)
    return [Delivery.of(row) for row in tx.rows(query) if row.market == market]


def mark_downloaded(tx: Tx, doc_id: str, action: str = "delivery.downloaded") -> None:
    if delivery := find(tx, doc_id):
        state = states.after_download(
            delivery.state, is_final=delivery.is_answer or bool(delivery.details.get("final"))
        )
        change(tx, delivery, state=state, downloaded_at=delivery.downloaded_at or tx.now)
        audit.record(tx, action, doc_id, party=delivery.party_id)


def mark_acknowledged(tx: Tx, delivery: Delivery, verdict: Verdict) -> None:
    change(tx, delivery, state=DeliveryState.CLOSED, acknowledged_at=tx.now, verdict=verdict, due_at=None)
    audit.record(tx, "delivery.acknowledged", delivery.doc_id, party=delivery.party_id, verdict=verdict)


def annotate(tx: Tx, delivery: Delivery, /, **details: Any) -> None:
    """Adds to its details as they are now: an operator may have changed them since the caller read it."""
    change(tx, delivery, details={**get(tx, delivery.id).details, **details})


def change(tx: Tx, delivery: Delivery, /, **values: Any) -> None:
    tx.execute(_CHANGE, {"delivery": delivery.id, **values})
