"""What came in: accepting it, finding it, and moving it from state to state."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Double, bindparam, func, insert, select, update

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import new_doc_id
from ebthub.core import audit, news
from ebthub.core.custody import order, payloads, states
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Record, Tx
from ebthub.core.work import jobs
from ebthub.store.tables import messages

_ENTER = insert(messages).values(
    state=MessageState.RECEIVED,
    received_at=bindparam("now", type_=Double),
    sent_at=func.coalesce(bindparam("known", type_=Double), order.NOW),
)
_CHANGE = update(messages).where(messages.c.id == bindparam("message"), messages.c.state == bindparam("was"))


class Upload(NamedTuple):
    """Something that a party has handed in, by whatever way."""

    market: str
    party_id: str
    content: Prepared
    origin_id: str | None = None
    # Its sender and recipient, if they are known before it is opened.
    pair: str | None = None
    details: Arrival = Arrival()
    # Set if a peer had the document first, or if its party is sending it again after a restore.
    sent_at: float | None = None

    def apply(self, tx: Tx) -> None:
        accept(tx, self)


@dataclass
class Facts:
    """What a worker learns of a message as it reads it."""

    kind: str | None = None
    sender: str | None = None
    recipient: str | None = None
    reference: str | None = None
    digest: str | None = None
    signer: str | None = None
    about_id: int | None = None


@dataclass(frozen=True)
class Message:
    id: int
    doc_id: str
    market: str
    party_id: str
    received_at: float
    payload: Payload
    state: MessageState = MessageState.RECEIVED
    settled_at: float | None = None
    kind: str | None = None
    sender: str | None = None
    recipient: str | None = None
    reference: str | None = None
    digest: str | None = None
    signer: str | None = None
    verdict: str | None = None
    cause: str | None = None
    about_id: int | None = None
    origin_id: str | None = None
    details: Arrival = field(default_factory=Arrival)
    sent_at: float = 0

    @property
    def place(self) -> order.Place:
        return order.Place(self.id, self.party_id, self.sent_at, order.pair(self.sender, self.recipient))

    @classmethod
    def of(cls, row: Record) -> "Message":
        fields = payloads.folded(row)
        return cls(**{**fields, "state": MessageState(row.state), "details": Arrival.model_validate(row.details or {})})


def accept(tx: Tx, *uploads: Upload) -> list[str]:
    """Stamp and store these, each with the job that will carry it on. Returns their doc_ids.

    The uploader's lock makes its messages commit in the order of their numbers. Without the lock, a later message
    could be delivered while an earlier one is still unseen.
    """
    tx.lock(*{each.party_id for each in uploads})
    doc_ids = enter(tx, uploads)
    jobs.add(tx, {doc_id: each.pair for doc_id, each in zip(doc_ids, uploads, strict=True)})
    return doc_ids


def accept_result(
    tx: Tx, market: str, party_id: str, doc_id: str, answer: bytes, details: Arrival, origin_id: str | None = None
) -> None:
    """Store the result of the post `doc_id`, which must be small, as a message. A worker then tells the sender."""
    content, details = (
        payloads.prepare(tx.hub, io.BytesIO(answer)),
        details.updated(Arrival(clear=True, delivery=doc_id)),
    )
    accept(tx, Upload(market, party_id, content, origin_id, order.NO_PAIR, details))


def enter(tx: Tx, uploads: Sequence[Upload]) -> list[str]:
    payloads.keep(tx, [each.content for each in uploads])
    rows, events = [], []
    for market, party_id, content, origin_id, _, details, sent_at in uploads:
        row = {"doc_id": (doc_id := new_doc_id(tx.now)), "market": market, "party_id": party_id, "origin_id": origin_id}
        rows.append({**row, **content.payload.columns, "details": details.stored(), "known": sent_at, "now": tx.now})
        events.append(
            ("message.received", doc_id, {"party": party_id, "market": market, "sha256": content.payload.sha256})
        )
    tx.execute_many(_ENTER, rows)
    audit.record_all(tx, events)
    return [doc_id for _, doc_id, _ in events]


def get(tx: Tx, number: int) -> Message:
    return get_all(tx, [number])[number]


def get_all(tx: Tx, numbers: list[int]) -> dict[int, Message]:
    return {row.id: Message.of(row) for row in tx.rows(select(messages).where(messages.c.id.in_(numbers)))}


def latest(tx: Tx) -> int:
    """Messages are numbered as they are accepted, so a number tells before from after even if the clock was stepped."""
    return int(tx.value(select(func.max(messages.c.id))) or 0)


def find(tx: Tx, doc_id: str) -> Message | None:
    row = tx.row(select(messages).where(messages.c.doc_id == doc_id))
    return Message.of(row) if row else None


def move(tx: Tx, moves: Sequence[tuple[Message, dict[str, Any]]]) -> None:
    """Takes each message with its new state and other columns. Raises if a stored state has changed meanwhile."""
    for message, columns in moves:
        states.require_step(message.state, columns["state"])
    rows = [{"message": message.id, "was": message.state, **columns} for message, columns in moves]
    if tx.execute_many(_CHANGE, rows) != len(rows):
        raise HubError(f"the state of one of these messages has changed: {' '.join(each.doc_id for each, _ in moves)}")
    # An acknowledgement has no fate that its sender follows.
    news.of_fates(tx, (each.party_id for each, columns in moves if columns["state"] is not MessageState.NOTED))
