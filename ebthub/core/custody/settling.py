"""What a market decides about a message, and the one transaction that makes it so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

from sqlalchemy import bindparam, delete

from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages, order, statistics
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.payloads import Prepared
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Hub, Tx
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job
from ebthub.store.tables import items

_Row = tuple[int, str, int, str, str | None]
_ITEM_BATCH = 10_000
_DROP_ITEMS = delete(items).where(items.c.message_id == bindparam("message"))


class Postpone(Exception):
    """It cannot be decided yet, or what the decision rested on has changed. Nothing is kept."""

    def __init__(self, delay: float = 0) -> None:
        self.delay = delay


class ListedTransaction(NamedTuple):
    """A transaction inside a message. `fault` says where, never what: values are consumers' data."""

    reference: str
    kind: str
    fault: str | None = None


@dataclass
class Facts:
    kind: str | None = None
    sender: str | None = None
    recipient: str | None = None
    reference: str | None = None
    digest: str | None = None
    signer: str | None = None
    about_id: int | None = None


@dataclass
class Outcome:
    state: MessageState
    facts: Facts = field(default_factory=Facts)
    verdict: str | None = None
    cause: str | None = None
    new_deliveries: Sequence[NewDelivery] = ()
    items: Sequence[ListedTransaction] = ()
    # Run inside the settling transaction, before all else. One may raise Postpone to undo it.
    effects: Sequence[Callable[[Tx], object]] = ()


def settle(hub: Hub, job: Job, message: Message, outcome: Outcome, next_for: str | None = None) -> Job | None:
    """Given a node's name as `next_for`, it also claims that node's next job, which saves a commit under load."""
    rows = _rows(message, outcome.items)
    stored = _stage(hub, job, rows)
    with hub.change() as tx:
        jobs.finish(tx, job)
        _record(tx, message, outcome, rows, stored)
        return jobs.claim(tx, next_for) if next_for else None


def originate(tx: Tx, market: str, party_id: str, content: Prepared, outcome: Outcome) -> Message:
    """A message that needs no worker, because the hub made it or has judged it already."""
    message = messages.enter(tx, market, party_id, content)
    _record(tx, message, outcome, _rows(message, outcome.items), 0)
    return message


def _record(tx: Tx, message: Message, outcome: Outcome, rows: list[_Row], stored: int) -> None:
    for effect in outcome.effects:
        effect(tx)
    if not stored:
        tx.execute(_DROP_ITEMS, {"message": message.id})
    if rest := rows[stored:]:
        tx.insert_all(items, rest)
    result = {"verdict": outcome.verdict, "cause": outcome.cause, **vars(outcome.facts)}
    messages.move(tx, message, outcome.state, settled_at=tx.now, **result)
    statistics.count(tx, message.market, outcome.state, outcome.verdict)
    placed = [mailboxes.place(tx, message, new_delivery) for new_delivery in outcome.new_deliveries]
    if outcome.state is MessageState.REPEATED and (copy_id := outcome.facts.about_id or 0) > message.id:
        order.hand_place_to(tx, copy_id, message.id)
    order.publish(tx, message.party_id, message.id)
    audit.record(tx, f"message.{outcome.state}", message.doc_id, **result, placed=placed)


def hold(tx: Tx, job: Job, cause: str, facts: Facts | None = None, listed: Sequence[ListedTransaction] = ()) -> None:
    jobs.require_lease(tx, job)
    if pair := facts and order.pair(facts.sender, facts.recipient):
        jobs.tell_pair(tx, job, pair)
    jobs.park(tx, job.message_id)
    order.publish(tx, job.party_id, job.message_id)
    message = messages.get(tx, job.message_id)
    messages.move(tx, message, MessageState.HELD, cause=cause, **(vars(facts) if facts else {}))
    if listed:
        tx.execute(_DROP_ITEMS, {"message": message.id})
        tx.insert_all(items, _rows(message, listed[:_ITEM_BATCH]))
    audit.record(tx, "message.held", message.doc_id, cause=cause)
    alerts.report(
        tx, Kind.HELD, message.party_id, message.doc_id, f"Message {message.doc_id} from {message.party_id}: {cause}"
    )


def _rows(message: Message, listed: Sequence[ListedTransaction]) -> list[_Row]:
    rows = [(message.id, item.reference, position, item.kind, item.fault) for position, item in enumerate(listed)]
    return sorted(rows, key=itemgetter(1))


def _stage(hub: Hub, job: Job, rows: list[_Row]) -> int:
    """Store all but the last batch ahead, so that a huge document does not keep other writers waiting."""
    stored = 0
    while len(rows) - stored > _ITEM_BATCH:
        with hub.change(in_turn=False) as tx:
            jobs.require_lease(tx, job)
            if not stored:
                tx.execute(_DROP_ITEMS, {"message": job.message_id})
            tx.insert_all(items, rows[stored : stored + _ITEM_BATCH])
        stored += _ITEM_BATCH
    return stored
