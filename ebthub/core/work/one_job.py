"""One job, from its lease to its settling. Runs in a worker process."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from ebthub.core.custody import messages, resending, routing, settling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import Router
from ebthub.core.custody.settling import Outcome, Postpone
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties, roster
from ebthub.core.parties.parties import Party
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job
from ebthub.pgp.keyring import Keyring

CRASHES_ALLOWED = 3
FAILURES_ALLOWED = 12
_LONGEST_PAUSE = 60

Decide = Callable[[Workspace, Message, Party], Outcome]


class Rules(NamedTuple):
    """A market's."""

    decide: Decide
    router: Router


class Done(NamedTuple):
    doc_id: str
    result: str
    next_job: Job | None = None


def perform(hub: Hub, keyring: Keyring, markets: Mapping[str, Rules], job: Job, next_for: str | None = None) -> Done:
    """After an error, the job is still leased."""
    with hub.read() as tx:
        message = messages.get(tx, job.message_id)
        workspace = Workspace(tx, hub, keyring, job)
        uploader = parties.on_record(tx, message.party_id)
    if not workspace.is_reviewed:
        # First, or this document could reach a recipient's new place ahead of those that wait in its old one.
        with hub.change() as tx:
            routing.review(tx, {name: market.router for name, market in markets.items()})
    try:
        try:
            with workspace:
                return _perform(workspace, markets[message.market], job, message, uploader, next_for)
        except Postpone as postponed:
            with hub.change() as tx:
                if workspace.pair:
                    jobs.tell_pair(tx, job, workspace.pair)
                jobs.release(tx, job, postponed.delay)
            return Done(message.doc_id, "postponed")
    except jobs.LeaseLost:
        return Done(message.doc_id, "left to the node that has it now")


def _perform(
    workspace: Workspace, market: Rules, job: Job, message: Message, uploader: Party, next_for: str | None
) -> Done:
    if job.failures >= FAILURES_ALLOWED:
        with workspace.hub.change() as tx:
            _hold(tx, job, f"it was tried {job.failures} times, and the hub stopped each time")
        return Done(message.doc_id, "held")
    if message.state is not MessageState.RECEIVED:
        return Done(message.doc_id, resending.perform(workspace, market.router, job, message))
    try:
        decided = market.decide(workspace, message, uploader)
    except NeedsOperator as error:
        with workspace.hub.change() as tx:
            workspace.confirm(tx)
            if workspace.pair:
                jobs.tell_pair(tx, job, workspace.pair)
            settling.hold(tx, job, str(error), error.facts, error.items)
        return Done(message.doc_id, "held")
    decided.effects = [
        workspace.confirm,
        *decided.effects,
        partial(_notice_departed, new_deliveries=decided.new_deliveries),
    ]
    next_job = settling.settle(workspace.hub, job, message, decided, next_for)
    return Done(message.doc_id, " ".join(filter(None, (decided.state, decided.verdict))), next_job)


def _notice_departed(tx: Tx, new_deliveries: Sequence[NewDelivery]) -> None:
    """A recipient that was there when the document came may have left since. The review then sends it on."""
    if any(not each.is_answer and parties.on_record(tx, each.party_id).good_through for each in new_deliveries):
        roster.changed(tx)


def note_failure(tx: Tx, job: Job, cause: str, *, crashed: bool) -> None:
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
