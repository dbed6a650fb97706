"""Decide one job, in a worker process. `settling.py` stores the result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ebthub.core import indexing
from ebthub.core.custody import mailboxes, messages, resending, settling
from ebthub.core.custody.messages import Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.routing import Router
from ebthub.core.custody.settling import Decided
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties, roster
from ebthub.core.parties.parties import Party
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job, Postpone

CRASHES_ALLOWED = 3
FAILURES_ALLOWED = 12
_LONGEST_PAUSE = 60

Decide = Callable[[Workspace, Message, Party], Outcome]


class Rules(NamedTuple):
    """A market's two decisions: what becomes of a message, and where a recalled delivery goes."""

    decide: Decide
    router: Router


def decide(workspace: Workspace, market: Rules, job: Job, message: Message) -> Decided | str:
    """Returns what to settle, or else what was done with the job instead. Raises Postpone and LeaseLost."""
    hub, workspace.job, workspace.pair = workspace.hub, job, None
    if job.failures >= FAILURES_ALLOWED:
        with hub.change() as tx:
            _hold(tx, job, f"it was tried {job.failures} times, and the hub stopped each time")
        return "held"
    if message.state is not MessageState.RECEIVED:
        return resending.perform(workspace, market.router, job, message)
    try:
        outcome = market.decide(workspace, message, workspace.roster(parties.on_record, message.party_id))
    except NeedsOperator as error:
        with hub.write() as tx:
            roster.require(tx, workspace.roster_version)
            settling.hold(tx, job, error, workspace.pair)
        return "held"
    recipients = (
        workspace.roster(parties.on_record, new.party_id) for new in outcome.new_deliveries if not new.is_answer
    )
    if any(each.good_through for each in recipients):
        # The recipient was removed after the document came. The review will recall the document from its mailbox.
        outcome = replace(outcome, effects=[*outcome.effects, roster.Review()])
    if (decided := Decided(message, outcome)).is_large:
        with hub.read() as tx:
            entries = decided.entries(tx.vault)
        for statement, values in indexing.pages(hub, entries):
            with hub.write() as tx:
                if tx.vault.generation != entries.vault.generation:
                    raise Postpone
                jobs.require_lease(tx, job)
                tx.execute(statement, values)
    return decided


def drop_index(hub: Hub, job: Job) -> None:
    """Remove what an earlier try left in the index."""
    has_more = True
    while has_more:
        with hub.write() as tx:
            jobs.require_lease(tx, job)
            has_more = indexing.drop_page(tx, job.message_id)


def note_failure(tx: Tx, batch: Sequence[Job], cause: str, *, crashed: bool) -> None:
    """A crash in a batch is charged to none of its jobs. They all count as failed, and so each is tried alone."""
    crashed = crashed and len(batch) == 1
    for job in batch:
        # A failure of storage is seldom the document's fault, so such a job is tried for longer: about five minutes.
        tries, allowed = (job.crashes + 1, CRASHES_ALLOWED) if crashed else (job.failures + 1, FAILURES_ALLOWED)
        if tries < allowed:
            delay = 1 if crashed else min(2**job.failures / 2, _LONGEST_PAUSE)
            jobs.release(tx, job, delay, crashed=crashed, failed=not crashed)
        elif jobs.renew(tx, [job]):
            _hold(tx, job, f"it failed {allowed} times; the last time, {cause}")


def _hold(tx: Tx, job: Job, cause: str) -> None:
    message = messages.get(tx, job.message_id)
    if message.state is MessageState.RECEIVED:
        settling.hold(tx, job, NeedsOperator(cause))
        return
    jobs.require_lease(tx, job)
    for delivery in mailboxes.made_from(tx, message.id):
        resending.carry_out(tx, message, delivery.id, resending.Hold(cause))
    resending.conclude(tx, message)
