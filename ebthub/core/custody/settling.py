"""What a market decides about a message, and the one transaction that makes it so."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from ebthub.core import audit, indexing
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages, order, statistics
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.payloads import Prepared
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Hub, Tx
from ebthub.core.indexing import BATCH, Entries, Listing
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job
from ebthub.store.sessions import Memory
from ebthub.store.vault import Vault

T = TypeVar("T")


class Postpone(Exception):
    """It cannot be decided yet, or what the decision rested on has changed. Nothing is kept."""

    def __init__(self, delay: float = 0) -> None:
        self.delay = delay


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
    items: Listing = field(default_factory=Listing)
    # Run inside the settling transaction, before all else. One may raise Postpone to undo it.
    effects: Sequence[Callable[[Tx], object]] = ()
    # What it calls its sender and recipient.
    names: Sequence[str] = ()
    # Makes one more delivery, the last. For a large document, that is done while its index is stored.
    onward: Callable[[], NewDelivery] | None = None


@dataclass
class Decided:
    job: Job
    message: Message
    outcome: Outcome
    entries: Entries

    def __post_init__(self) -> None:
        self._as_decided = [(part, dict(vars(part))) for part in (self.outcome, self.outcome.facts)]

    def rewind(self) -> None:
        """An effect may change the outcome, in a transaction that is then undone."""
        for part, fields in self._as_decided:
            vars(part).update(fields)

    @classmethod
    def of(cls, hub: Hub, job: Job, message: Message, outcome: Outcome) -> "Decided":
        """Raises whatever `onward` does."""
        entries = _entries(hub.vault, message, outcome)
        if outcome.items.is_large:
            onward = _store_ahead(hub, job, entries, outcome.onward or (lambda: None))
        else:
            onward = outcome.onward and outcome.onward()
            entries.make()
        outcome.new_deliveries = [*outcome.new_deliveries, *filter(None, [onward])]
        return cls(job, message, outcome, entries)


def _store_ahead(hub: Hub, job: Job, entries: Entries, meanwhile: Callable[[], T]) -> T:
    """Sealing needs little of Python, so another core does that meanwhile."""
    with ThreadPoolExecutor(1) as beside:
        result = beside.submit(meanwhile)
        for step in entries.ahead():
            if result.done() and result.exception():
                break
            hub.commit(partial(_while_leased, job=job, step=step), in_turn=False)
    return result.result()


def _while_leased(tx: Tx, job: Job, step: Callable[[Tx], None]) -> None:
    jobs.require_lease(tx, job)
    step(tx)


def settle(hub: Hub, batch: Sequence[Decided], memory: Memory | None = None, next_for: str | None = None) -> list[Job]:
    """All or none. Given a node's name as `next_for`, it also claims that node's next jobs, which saves a commit."""

    def step(tx: Tx) -> list[Job]:
        for each in batch:
            each.rewind()
            jobs.finish(tx, each.job)
        _record(tx, [(each.message, each.outcome, each.entries) for each in batch])
        return jobs.claim(tx, next_for) if next_for else []

    return hub.commit(step, memory)


def originate(tx: Tx, market: str, party_id: str, content: Prepared, outcome: Outcome) -> Message:
    """A message that needs no worker, because the hub made it or has judged it already."""
    message = messages.find(tx, messages.enter(tx, market, party_id, content))
    assert message
    _record(tx, [(message, outcome, _entries(tx.vault, message, outcome))])
    return message


def _entries(vault: Vault, message: Message, outcome: Outcome) -> Entries:
    went_on = outcome.state in (MessageState.DELIVERED, MessageState.DISCARDED)
    return Entries(
        vault, message.id, outcome.items, outcome.names, went_on, outcome.facts.sender, outcome.facts.recipient
    )


def _record(tx: Tx, batch: Sequence[tuple[Message, Outcome, Entries]]) -> None:
    """Takes one party's messages, oldest first."""
    indexing.make_way(tx, [entries for *_, entries in batch])
    for message, outcome, entries in batch:
        for effect in outcome.effects:
            effect(tx)
        entries.store(tx)
        result = {"verdict": outcome.verdict, "cause": outcome.cause, **vars(outcome.facts)}
        messages.move(tx, message, outcome.state, settled_at=tx.now, **result)
        placed = [mailboxes.place(tx, message, new_delivery) for new_delivery in outcome.new_deliveries]
        if outcome.state is MessageState.REPEATED and (copy_id := outcome.facts.about_id or 0) > message.id:
            order.hand_place_to(tx, copy_id, message.id)
        audit.record(tx, f"message.{outcome.state}", message.doc_id, **result, placed=placed)
    statistics.count(tx, ((message.market, outcome.state, outcome.verdict) for message, outcome, _ in batch))
    order.publish(tx, batch[0][0].party_id, batch[0][0].id)


def hold(tx: Tx, job: Job, cause: str, facts: Facts | None = None, listed: Listing | None = None) -> None:
    jobs.require_lease(tx, job)
    if pair := facts and order.pair(facts.sender, facts.recipient):
        jobs.tell_pair(tx, job, pair)
    jobs.park(tx, job.message_id)
    order.publish(tx, job.party_id, job.message_id)
    message = messages.get(tx, job.message_id)
    messages.move(tx, message, MessageState.HELD, cause=cause, **(vars(facts) if facts else {}))
    if listed:
        indexing.make_way(tx, [entries := Entries(tx.vault, message.id, listed.first(BATCH), (), went_on=False)])
        entries.store(tx)
    audit.record(tx, "message.held", message.doc_id, cause=cause)
    alerts.report(
        tx, Kind.HELD, message.party_id, message.doc_id, f"Message {message.doc_id} from {message.party_id}: {cause}"
    )
