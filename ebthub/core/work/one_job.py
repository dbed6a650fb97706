"""What becomes of one job, short of its settling. Runs in a worker process."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from ebthub.core.custody import messages, resending, settling
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import Router
from ebthub.core.custody.settling import Decided, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties, roster
from ebthub.core.parties.parties import Party
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job

CRASHES_ALLOWED = 3
FAILURES_ALLOWED = 12
_LONGEST_PAUSE = 60

Decide = Callable[[Workspace, Message, Party], Outcome]


class Rules(NamedTuple):
    """A market's."""

    decide: Decide
    router: Router


def decide(workspace: Workspace, market: Rules, job: Job, message: Message) -> Decided | str:
    """What to settle, or else what has been done in its place. Raises Postpone and LeaseLost."""
    workspace.job, workspace.pair = job, None
    if job.failures >= FAILURES_ALLOWED:
        with workspace.hub.change() as tx:
            _hold(tx, job, f"it was tried {job.failures} times, and the hub stopped each time")
        return "held"
    if message.state is not MessageState.RECEIVED:
        return resending.perform(workspace, market.router, job, message)
    with workspace.read() as tx:
        uploader = parties.on_record(tx, message.party_id)
    outcome = None
    try:
        outcome = market.decide(workspace, message, uploader)
        outcome.effects = [workspace.confirm, *outcome.effects, partial(_notice_departed, outcome=outcome)]
        return Decided.of(workspace.hub, job, message, outcome)
    except NeedsOperator as error:
        known = outcome or error
        with workspace.hub.change() as tx:
            workspace.confirm(tx)
            if workspace.pair:
                jobs.tell_pair(tx, job, workspace.pair)
            settling.hold(tx, job, str(error), known.facts, known.items)
        return "held"


def postpone(tx: Tx, job: Job, pair: str | None, delay: float) -> None:
    if pair:
        jobs.tell_pair(tx, job, pair)
    jobs.release(tx, job, delay)


def _notice_departed(tx: Tx, outcome: Outcome) -> None:
    """A recipient that was there when the document came may have left since. The review then sends it on."""
    recipients = (each.party_id for each in outcome.new_deliveries if not each.is_answer)
    if any(parties.on_record(tx, each).good_through for each in recipients):
        roster.changed(tx)


def note_failure(tx: Tx, batch: Sequence[Job], cause: str, *, crashed: bool) -> None:
    """A crash is charged to none of several. But each has failed, and so is tried alone."""
    for job in batch:
        _note_failure(tx, job, cause, crashed and len(batch) == 1)


def _note_failure(tx: Tx, job: Job, cause: str, crashed: bool) -> None:
    """Storage that fails is seldom the document's fault, so that is tried for longer: some five minutes."""
    tries, allowed = (job.crashes + 1, CRASHES_ALLOWED) if crashed else (job.failures + 1, FAILURES_ALLOWED)
    if tries < allowed:
        jobs.release(
            tx, job, 1 if crashed else min(2**job.failures / 2, _LONGEST_PAUSE), crashed=crashed, failed=not crashed
        )
    elif jobs.renew(tx, job):
        _hold(tx, job, f"it failed {allowed} times; the last time, {cause}")


def _hold(tx: Tx, job: Job, cause: str) -> None:
    message = messages.get(tx, job.message_id)
    if message.state is MessageState.RECEIVED:
        settling.hold(tx, job, cause)
    else:
        jobs.require_lease(tx, job)
        resending.hold_all(tx, message, cause)
