"""What came in: accepting it, finding it, and moving it from state to state."""

from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import bindparam, func, insert, select, update

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import new_doc_id
from ebthub.core import audit
from ebthub.core.custody import payloads, states
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Record, Tx
from ebthub.core.work import jobs
from ebthub.store.tables import messages

_ADD = insert(messages).returning(messages.c.id)
_BY_ID = select(messages).where(messages.c.id == bindparam("id"))
_CHANGE = update(messages).where(messages.c.id == bindparam("message"), messages.c.state == bindparam("old"))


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

    @classmethod
    def of(cls, row: Record) -> "Message":
        fields = payloads.folded(row)
        return cls(**{**fields, "state": MessageState(row.state), "details": Arrival.model_validate(row.details or {})})


def accept(
    tx: Tx,
    market: str,
    party_id: str,
    content: Prepared,
    origin_id: str | None = None,
    pair: str | None = None,
    details: Arrival | None = None,
) -> Message:
    """Stamp and store a message, with the job that will carry it on. Answer only after the commit."""
    message = enter(tx, market, party_id, content, origin_id, details)
    jobs.add(tx, message.id, market, party_id, message.payload.size, pair)
    return message


def enter(
    tx: Tx, market: str, party_id: str, content: Prepared, origin_id: str | None = None, details: Arrival | None = None
) -> Message:
    payload = payloads.keep(tx, content)
    doc_id, details = new_doc_id(tx.now), details or Arrival()
    facts = {"doc_id": doc_id, "market": market, "party_id": party_id, "received_at": tx.now}
    number = tx.value(
        _ADD, **facts, **payload.columns, state=MessageState.RECEIVED, origin_id=origin_id, details=details.stored()
    )
    audit.record(tx, "message.received", doc_id, party=party_id, market=market, sha256=payload.sha256)
    return Message(number, doc_id, market, party_id, tx.now, payload, origin_id=origin_id, details=details)


def get(tx: Tx, number: int) -> Message:
    return Message.of(tx.execute(_BY_ID, {"id": number}).one())


def latest(tx: Tx) -> int:
    """Messages are numbered as they are accepted. That tells before from after, whatever the clock has done."""
    return int(tx.value(select(func.max(messages.c.id))) or 0)


def find(tx: Tx, doc_id: str) -> Message | None:
    row = tx.row(select(messages).where(messages.c.doc_id == doc_id))
    return Message.of(row) if row else None


def annotate(tx: Tx, message: Message, changes: Arrival) -> None:
    tx.execute(update(messages).filter_by(id=message.id).values(details=message.details.updated(changes).stored()))


def move(tx: Tx, message: Message, state: MessageState, **facts: Any) -> None:
    states.require_step(message.state, state)
    values = {"message": message.id, "old": message.state, "state": state, **facts}
    if tx.execute(_CHANGE, values).rowcount != 1:
        raise HubError(f"message {message.doc_id} is no longer {message.state}")
