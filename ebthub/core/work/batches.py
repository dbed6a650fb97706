"""A worker's batch of one party's jobs: decided one by one, and settled together."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ebthub.core import indexing
from ebthub.core.custody import messages, routing, settling
from ebthub.core.custody.messages import Message
from ebthub.core.custody.settling import Decided
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Hub
from ebthub.core.work import jobs, one_job
from ebthub.core.work.jobs import Job, LeaseLost, Postpone
from ebthub.core.work.one_job import Rules
from ebthub.pgp.keyring import Keyring


class Resources(NamedTuple):
    """What a worker keeps from one batch to the next."""

    keyring: Keyring
    markets: Mapping[str, Rules]


def perform(hub: Hub, resources: Resources, batch: Sequence[Job]) -> dict[str, str]:
    """Returns what became of each message, by its doc_id. After an error, the unfinished jobs are still leased."""
    with hub.read() as tx:
        workspace = Workspace(tx, hub, resources.keyring)
        found = messages.get_all(tx, [job.message_id for job in batch])
        tried = indexing.indexed(tx, [each.id for each in found.values() if each.state is MessageState.RECEIVED])
    if not workspace.is_reviewed:
        # Otherwise a new document could reach a recipient's new hub ahead of those that wait for its old one.
        with hub.change() as tx:
            routing.review(tx, {name: market.router for name, market in resources.markets.items()})
    with workspace:
        return _Batch(workspace, batch, found).work(resources.markets, tried)


class _Batch:
    def __init__(self, workspace: Workspace, batch: Sequence[Job], found: Mapping[int, Message]) -> None:
        self._workspace, self._hub, self._messages = workspace, workspace.hub, found
        self._to_do = deque(sorted(batch))
        self._decided: dict[Job, Decided] = {}
        self._pairs: dict[Job, str | None] = {}
        self._results: dict[str, str] = {}
        workspace.before_long_work = self._let_others_go

    def work(self, markets: Mapping[str, Rules], tried: Sequence[int]) -> dict[str, str]:
        while self._to_do:
            message = self._messages[(job := self._to_do.popleft()).message_id]
            try:
                if message.id in tried:
                    one_job.drop_index(self._hub, job)
                result = one_job.decide(self._workspace, markets[message.market], job, message)
            except (Postpone, LeaseLost) as error:
                result = self._give_back(job, self._workspace.pair, getattr(error, "delay", 0))
            if isinstance(result, Decided):
                self._add(job, result)
            else:
                self._results[message.doc_id] = result
        self._settle()
        return self._results

    def _add(self, job: Job, decided: Decided) -> None:
        """An outcome with effects gets a transaction of its own, because an effect may lock rows or roll back."""
        is_alone, rows = bool(decided.outcome.effects), sum(each.outcome.items.size for each in self._decided.values())
        if is_alone or rows + decided.outcome.items.size > indexing.PAGE:
            self._settle()
        self._decided[job], self._pairs[job] = decided, self._workspace.pair
        if is_alone:
            self._settle()

    def _settle(self) -> None:
        batch, self._decided = self._decided, {}
        if not batch:
            return
        try:
            with self._hub.write() as tx:
                settled = {message.id for message, _ in settling.settle(tx, self._workspace.roster_version, batch)}
        except Postpone:
            settled = set()
        for job, (message, outcome) in batch.items():
            said = " ".join(filter(None, (outcome.state, outcome.verdict)))
            self._results[message.doc_id] = said if message.id in settled else self._give_back(job, self._pairs[job])

    def _let_others_go(self) -> None:
        """One document has turned out to be large, and the rest of the batch need not wait for it."""
        self._settle()
        while self._to_do:
            self._give_back(self._to_do.popleft(), None)

    def _give_back(self, job: Job, pair: str | None, delay: float = 0) -> str:
        with self._hub.write() as tx:
            jobs.tell_pair(tx, job, pair)
            return "postponed" if jobs.release(tx, job, delay) else "left to the node that has it now"
