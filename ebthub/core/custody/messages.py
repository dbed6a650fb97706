"""What came in: accepting it, finding it, and moving it from state to state."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import ScalarSelect, bindparam, func, select, update

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import new_doc_id
from ebthub.core import audit
from ebthub.core.custody import payloads, states
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Record, Tx
from ebthub.core.work import jobs
from ebthub.store.statements import Statement
from ebthub.store.tables import messages

_BY_ID = Statement(select(messages).where(messages.c.id == bindparam("id")))
_BY_IDS = Statement(select(messages).where(messages.c.id.in_(bindparam("ids", expanding=True))))
_CHANGE = Statement(update(messages).where(messages.c.id == bindparam("message"), messages.c.state == bindparam("old")))


class Accepted(NamedTuple):
    """A message has its number only when it is committed."""

    doc_id: str
    received_at: float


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
) -> Accepted:
    """Stamp and store a message, with the job that will carry it on. Answer only after the commit."""
    doc_id = enter(tx, market, party_id, content, origin_id, details)
    jobs.add(tx, doc_id, pair)
    return Accepted(doc_id, tx.now)


def enter(
    tx: Tx, market: str, party_id: str, content: Prepared, origin_id: str | None = None, details: Arrival | None = None
) -> str:
    payload, doc_id = payloads.keep(tx, content), new_doc_id(tx.now)
    facts = {"doc_id": doc_id, "market": market, "party_id": party_id, "received_at": tx.now, "origin_id": origin_id}
    tx.add(messages, **facts, **payload.columns, state=MessageState.RECEIVED, details=(details or Arrival()).stored())
    audit.record(tx, "message.received", doc_id, party=party_id, market=market, sha256=payload.sha256)
    return doc_id


def number_of(doc_id: str) -> ScalarSelect[int]:
    return select(messages.c.id).filter_by(doc_id=doc_id).scalar_subquery()


def get(tx: Tx, number: int) -> Message:
    return Message.of(tx.rows(_BY_ID, id=number)[0])


def get_all(tx: Tx, numbers: list[int]) -> dict[int, Message]:
    return {row.id: Message.of(row) for row in tx.rows(_BY_IDS, ids=numbers)}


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
    if not tx.changes_one(_CHANGE, **values):
        raise HubError(f"message {message.doc_id} is no longer {message.state}")
