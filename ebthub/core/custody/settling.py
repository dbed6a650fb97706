"""Carry out the outcomes of one party's messages, in one transaction."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import literal_column

from ebthub.core import audit, indexing
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages, order, repeats
from ebthub.core.custody.messages import Message, Upload
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator
from ebthub.core.hub import Tx
from ebthub.core.indexing import Entries
from ebthub.core.parties import roster
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job
from ebthub.store.tables import tallies
from ebthub.store.vault import Vault


class Decided(NamedTuple):
    message: Message
    outcome: Outcome

    def entries(self, vault: Vault, *, is_stored: bool = False) -> Entries:
        found, sides = self.outcome, (self.outcome.facts.sender, self.outcome.facts.recipient)
        return Entries(vault, self.message.id, found.items, found.names, found.goes_on, *sides, is_stored)

    @property
    def is_large(self) -> bool:
        """The index of a large document is stored beforehand, so that other writers need not wait for it."""
        return self.outcome.items.size > indexing.PAGE


def settle(tx: Tx, roster_version: int, batch: dict[Job, Decided]) -> list[Decided]:
    """Takes the batch oldest first. Returns those that were settled; the others must be decided again."""
    tx.lock(next(iter(batch)).party_id, *(party for _, outcome in batch.values() for party in outcome.locks))
    roster.require(tx, roster_version)
    leased = jobs.renew(tx, batch)
    ours = [each for job, each in batch.items() if job.message_id in leased]
    overtaken = repeats.confirm(tx, [(message, outcome) for message, outcome in ours if outcome.earlier])
    if standing := [each for each in ours if each.message.id not in overtaken]:
        _record(tx, standing, jobs.drop(tx, [each.message.id for each in standing]))
    return standing


def _record(tx: Tx, batch: Sequence[Decided], left: Sequence[order.Place] = ()) -> None:
    places = [*left, *(replace(each, **vars(said.facts)).place for each, said in batch)]
    order.lock(tx, places)
    for effect in (effect for _, outcome in batch for effect in outcome.effects):
        effect.apply(tx)
    indexing.store(tx, [each.entries(tx.vault, is_stored=each.is_large) for each in batch])
    messages.move(tx, [(each.message, _columns(tx, *each)) for each in batch])
    placed = mailboxes.place(tx, [(message, new) for message, outcome in batch for new in outcome.new_deliveries])
    events = []
    for message, outcome in batch:
        events.append((f"message.{outcome.state}", message.doc_id, {**outcome.result, "placed": placed[message.id]}))
        if outcome.state is MessageState.REPEATED and outcome.facts.about_id:
            order.hand_place_to(tx, outcome.facts.about_id, message.id, message.sent_at)
    audit.record_all(tx, events)
    _tally(tx, [(each.market, said.state, said.verdict or "", each.party_id) for each, said in batch])
    order.publish(tx, places)


def _columns(tx: Tx, message: Message, outcome: Outcome) -> dict[str, Any]:
    details = message.details.stored() | ({"forwarded": outcome.forwarded} if outcome.forwarded else {})
    return {"state": outcome.state, "settled_at": tx.now, "details": details, **outcome.result}


def _tally(tx: Tx, settled: Iterable[tuple[str, MessageState, str, str]]) -> None:
    """Takes the market, state, verdict and uploader of each message."""
    adding = tx.upsert(tallies, total=tallies.c.total + literal_column("excluded.total"))
    rows = [(*kind, total) for kind, total in Counter(settled).items()]
    tx.execute_many(adding, [dict(zip(tallies.c.keys(), row, strict=True)) for row in rows])


def originate(tx: Tx, upload: Upload, outcome: Outcome) -> Message:
    """Store a message that needs no worker, because the hub made it or has judged it already."""
    message = messages.find(tx, *messages.enter(tx, [upload]))
    assert message
    _record(tx, [Decided(message, outcome)])
    return message


def hold(tx: Tx, job: Job, why: NeedsOperator, pair: str | None = None) -> None:
    """Leave a message to an operator. If its pair is known, the later documents of that pair wait behind it."""
    jobs.require_lease(tx, job)
    jobs.park(tx, job.message_id, pair)
    message, cause, facts = messages.get(tx, job.message_id), str(why), vars(why.facts) if why.facts else {}
    messages.move(tx, [(message, {"state": MessageState.HELD, "cause": cause, **facts})])
    if why.items:
        some = why.items.first(indexing.PAGE, most_accounts=indexing.PAGE)
        indexing.store(tx, [Entries(tx.vault, message.id, some, (), went_on=False)])
    audit.record(tx, "message.held", message.doc_id, cause=cause)
    detail = f"Message {message.doc_id} from {message.party_id}: {cause}"
    alerts.report(tx, Kind.HELD, message.party_id, message.doc_id, detail)
