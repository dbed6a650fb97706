"""Claims jobs and gives them to worker processes."""

import os
from collections.abc import Iterable
from functools import partial

from twisted.application.service import Service
from twisted.internet.defer import Deferred, gatherResults
from twisted.logger import Logger

from ebthub.basics.errors import describe
from ebthub.core.node import Node, in_background
from ebthub.core.work import jobs, one_job
from ebthub.core.work.jobs import Job, Only
from ebthub.core.work.worker_process import Worker

# How soon a job is found that another node or a command has added.
_POLL = 0.25
_GLANCE = 0.03
# For so long, a worker with a batch is about to be back.
_BRIEF = 0.15
_PAUSE = 1
_GRACE = 5
_CORES = os.cpu_count() or 1

log = Logger()


class Dispatcher(Service):
    def __init__(self, node: Node, worker_module: str) -> None:
        self._node = node
        self._module = worker_module
        self._workers: set[Worker] = set()
        self._tasks: list[Deferred[None]] = []
        self._spawn_after = 0.0

    def startService(self) -> None:
        super().startService()
        self._tasks = [in_background("dispatching", self._dispatch()), in_background("renewing", self._renew())]

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return in_background("stopping the workers", self._stop())

    async def _stop(self) -> None:
        dispatching, renewing = self._tasks
        renewing.cancel()
        self._node.job_added.ring()
        # A job cut short is simply done again, so a long one is not waited for. Nor is a database that has stalled.
        impatience = self._node.reactor.callLater(_GRACE, self._kill_all)
        for worker in self._workers:
            worker.dismiss()
        await gatherResults([worker.ended for worker in self._workers])
        if impatience.active():
            impatience.cancel()
        await dispatching
        await self._node.store(self._node.hub.home.sweep)
        await self._node.change(jobs.release_all, self._node.name)

    def _kill_all(self) -> None:
        for worker in self._workers:
            worker.kill("the hub is stopping")

    async def _dispatch(self) -> None:
        recovered = False
        while self.running:
            try:
                if not recovered:
                    await self._node.store(self._node.hub.home.sweep)
                    await self._node.change(jobs.release_all, self._node.name, died=True)
                    recovered = True
                if not await self._start_next():
                    await self._node.job_added.wait(_POLL)
            except Exception as error:
                log.warn("Jobs cannot be claimed: {cause}", cause=describe(error))
                await self._node.sleep(_PAUSE)

    async def _start_next(self) -> bool:
        busy = [worker.jobs[0].party_id for worker in self._workers if worker.jobs]
        worker = next((worker for worker in self._workers if worker.is_ready and not worker.jobs), None)
        if worker is None:
            self._grow(len(busy))
            return False
        # The last worker is kept for a small document of a party that has none in hand. So neither
        # one party's backlog nor a few huge documents can make everyone else wait.
        last = bool(busy) and len(busy) == self._node.settings.workers.count - 1
        served = [party for party in set(busy) if self._are_enough(self._workers, party)]
        only = Only(busy, jobs.SMALL) if last else Only(served) if served else None
        if only and not await self._node.read(jobs.any_ready, only):
            # Or each upload of a party that is being served would have us look again, in vain.
            await self._node.sleep(_GLANCE)
            return not last

        claim = partial(jobs.claim, node=self._node.name, only=only)
        if (claimed := await self._node.store(lambda: self._node.hub.commit(claim, in_turn=False))) and self.running:
            worker.jobs = claimed
            in_background("a job", self._keep_busy(worker, is_last=last))
        return bool(claimed)

    def _are_enough(self, workers: Iterable[Worker], party: str) -> bool:
        """More would only make smaller batches: one has just taken all that waited, or each core has a batch."""
        its = [each for each in workers if each.jobs and each.jobs[0].party_id == party]
        recently = self._node.reactor.seconds() - _BRIEF
        if any(len(each.jobs) < jobs.BATCH and each.began_at > recently for each in its):
            return True
        return sum(len(each.jobs) > 1 for each in its) >= _CORES

    def _is_spare(self, worker: Worker) -> bool:
        others = (each for each in self._workers if each is not worker and each.goes_on)
        return len(worker.jobs) < jobs.BATCH and self._are_enough(others, worker.jobs[0].party_id)

    def _grow(self, busy: int) -> None:
        """Start a worker if all are busy. One at a time, so an idle hub keeps just one."""
        room = busy == len(self._workers) < self._node.settings.workers.count
        if room and self.running and self._node.reactor.seconds() >= self._spawn_after:
            in_background("a worker", self._employ(Worker(self._node)))

    async def _employ(self, worker: Worker) -> None:
        self._workers.add(worker)
        try:
            await worker.start(self._module)
            self._node.job_added.ring()
            await worker.ended
        except Exception:
            self._spawn_after = self._node.reactor.seconds() + _PAUSE
            raise
        finally:
            self._workers.discard(worker)
            await self._node.store(self._node.hub.home.sweep)

    async def _keep_busy(self, worker: Worker, *, is_last: bool) -> None:
        try:
            while "results" in (reply := await worker.perform(goes_on=not (is_last or self._is_spare(worker)))):
                party = worker.jobs[0].party_id
                for doc_id, result in reply["results"].items():
                    log.info("Message {doc_id} from {party}: {result}", doc_id=doc_id, party=party, result=result)
                if not (reply["next_jobs"] and self.running):
                    break
                worker.jobs = [Job(*each) for each in reply["next_jobs"]]
        finally:
            batch, worker.jobs = worker.jobs, []
        # A worker that raised exits, since its state is in doubt; it must not be given the next job.
        worker.is_ready &= "crash" not in reply
        self._node.job_added.ring()
        if "results" not in reply and self.running:
            cause = reply.get("crash") or reply["retry"]
            log.warn("A message from {party} was not finished: {cause}", party=batch[0].party_id, cause=cause)
            await self._node.change(one_job.note_failure, batch, cause, crashed="crash" in reply)

    async def _renew(self) -> None:
        while self.running:
            await self._node.sleep(self._node.settings.workers.lease / 3)
            if held := [job for worker in self._workers for job in worker.jobs]:
                await in_background("renewing leases", self._renew_all(held))

    async def _renew_all(self, held: list[Job]) -> None:
        await self._node.commit(jobs.renew_all, self._node.name, held)
