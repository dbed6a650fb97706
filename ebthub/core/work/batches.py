"""A worker's jobs in hand, all of one party: read together, decided one by one, and settled in one commit."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from operator import attrgetter
from typing import NamedTuple

from ebthub.core.custody import messages, payloads, routing, settling
from ebthub.core.custody.messages import Message
from ebthub.core.custody.settling import Decided, Postpone
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.work import jobs, one_job
from ebthub.core.work.jobs import Job, LeaseLost
from ebthub.core.work.one_job import Rules
from ebthub.pgp.keyring import Keyring
from ebthub.store.sessions import Memory


class Resources(NamedTuple):
    """What a worker keeps from one batch to the next."""

    keyring: Keyring
    markets: Mapping[str, Rules]
    memory: Memory


class Done(NamedTuple):
    # By doc_id.
    results: dict[str, str]
    next_jobs: list[Job]


def perform(hub: Hub, resources: Resources, batch: Sequence[Job], next_for: str | None = None) -> Done:
    """After an error, the jobs that are not finished are still leased."""
    resources.memory.seen.clear()
    with hub.read(resources.memory) as tx:
        workspace = Workspace(tx, hub, resources.keyring)
    if not workspace.is_reviewed:
        # First, or a document could reach a recipient's new place ahead of those that wait in its old one.
        with hub.change() as tx:
            routing.review(tx, {name: market.router for name, market in resources.markets.items()})
        return perform(hub, resources, batch, next_for)
    with hub.read() as tx:
        found = messages.get_all(tx, [job.message_id for job in batch])
        workspace.fetched = payloads.fetch_small(tx, (message.payload for message in found.values()))
    with workspace:
        return _Batch(workspace, batch).work(resources.markets, found, next_for)


class _Batch:
    def __init__(self, workspace: Workspace, batch: Sequence[Job]) -> None:
        self._workspace = workspace
        self._to_do = deque(sorted(batch, key=attrgetter("message_id")))
        self._decided: list[Decided] = []
        self._pairs: dict[Job, str | None] = {}
        self._results: dict[str, str] = {}
        workspace.before_long_work = self._let_others_go

    def work(self, markets: Mapping[str, Rules], found: Mapping[int, Message], next_for: str | None) -> Done:
        while self._to_do:
            message = found[(job := self._to_do.popleft()).message_id]
            with self._unless_overtaken(job, message):
                try:
                    result = one_job.decide(self._workspace, markets[message.market], job, message)
                finally:
                    self._pairs[job] = self._workspace.pair
                if isinstance(result, Decided):
                    self._decided.append(result)
                else:
                    self._results[message.doc_id] = result
        return Done(self._results, self._settle(self._decided, next_for))

    def _let_others_go(self) -> None:
        """One document has turned out to be large, and the rest need not wait for it."""
        decided, self._decided = self._decided, []
        self._settle(decided)
        if self._to_do:
            self._workspace.hub.commit(self._release_rest)
            self._to_do.clear()

    def _release_rest(self, tx: Tx) -> None:
        for job in self._to_do:
            jobs.release(tx, job)

    def _settle(self, batch: Sequence[Decided], next_for: str | None = None) -> list[Job]:
        if len(batch) == 1:
            with self._unless_overtaken(batch[0].job, batch[0].message):
                return self._settle_together(batch, next_for)
        elif batch:
            try:
                return self._settle_together(batch, next_for)
            except (Postpone, LeaseLost):
                for each in batch:
                    self._settle([each])
        return []

    def _settle_together(self, batch: Sequence[Decided], next_for: str | None) -> list[Job]:
        next_jobs = settling.settle(self._workspace.hub, batch, self._workspace.memory, next_for)
        for each in batch:
            self._results[each.message.doc_id] = " ".join(filter(None, (each.outcome.state, each.outcome.verdict)))
        return next_jobs

    @contextmanager
    def _unless_overtaken(self, job: Job, message: Message) -> Iterator[None]:
        try:
            yield
        except Postpone as postponed:
            delay = postponed.delay
            self._workspace.hub.commit(lambda tx: one_job.postpone(tx, job, self._pairs[job], delay))
            self._results[message.doc_id] = "postponed"
        except LeaseLost:
            self._results[message.doc_id] = "left to the node that has it now"
