"""Claims jobs and gives them to worker processes."""

import os
from collections import Counter

from twisted.application.service import Service
from twisted.internet.defer import Deferred, gatherResults
from twisted.logger import Logger

from ebthub.basics.errors import describe
from ebthub.core.node import Node, in_background
from ebthub.core.work import jobs, one_job
from ebthub.core.work.worker_process import Worker

# Seconds between looks for the jobs that other nodes and commands add.
_POLL = 0.25
# After a partly full batch, new jobs gather for this long. One batch of ten costs far less than ten batches of one.
_GATHER = 0.1
_PAUSE = 1
_GRACE = 5
_CORES = os.cpu_count() or 1

log = Logger()


class Dispatcher(Service):
    def __init__(self, node: Node, worker_module: str) -> None:
        self._node = node
        self._module = worker_module
        self._workers: set[Worker] = set()
        self._spawn_after = 0.0

    def startService(self) -> None:
        super().startService()
        self._dispatching = in_background("dispatching", self._dispatch())
        self._renewing = in_background("renewing", self._renew())

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return in_background("stopping the workers", self._stop())

    async def _stop(self) -> None:
        self._renewing.cancel()
        self._node.job_added.ring()
        # A job that is cut short is done again later, so we need not wait for a long job or a stalled database.
        impatience = self._node.reactor.callLater(_GRACE, self._kill_all)
        for worker in self._workers:
            worker.dismiss()
        await gatherResults([worker.ended for worker in self._workers])
        if impatience.active():
            impatience.cancel()
        await self._dispatching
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
            await self._grow(len(busy))
            return False
        # The last worker is kept for a small document of another party, so that no backlog or huge file stops everyone.
        is_last = busy and len(busy) == self._node.settings.workers.count - 1
        # More workers than cores would only split one party's backlog into smaller batches.
        batches = Counter(each.jobs[0].party_id for each in self._workers if len(each.jobs) > 1)
        served = [party for party, count in batches.items() if count >= _CORES]
        limits = (busy, jobs.SMALL) if is_last else (served, jobs.ANY_SIZE)
        if (claimed := await self._node.write(jobs.claim, self._node.name, *limits)) and self.running:
            worker.jobs = claimed
            in_background("a job", self._perform(worker))
            if 1 < len(claimed) < jobs.BATCH:
                await self._node.sleep(_GATHER)
        return bool(claimed)

    async def _grow(self, busy: int) -> None:
        """Start the first worker, or one more if all are busy while a further job waits."""
        room = busy == len(self._workers) < self._node.settings.workers.count
        if room and busy:
            room = await self._node.read(jobs.waiting) > sum(len(worker.jobs) for worker in self._workers)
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

    async def _perform(self, worker: Worker) -> None:
        try:
            reply = await worker.perform()
        finally:
            batch, worker.jobs = worker.jobs, []
        # A worker exits after an unexpected error, so it must not be given the next job.
        worker.is_ready &= "crash" not in reply
        self._node.job_added.ring()
        self._node.news_added.ring()
        for doc_id, result in reply.get("results", {}).items():
            log.info("Message {doc_id} from {party}: {result}", doc_id=doc_id, party=batch[0].party_id, result=result)
        if "results" not in reply and self.running:
            cause = reply.get("crash") or reply["retry"]
            log.warn("A message from {party} was not finished: {cause}", party=batch[0].party_id, cause=cause)
            await self._node.change(one_job.note_failure, batch, cause, crashed="crash" in reply)

    async def _renew(self) -> None:
        while self.running:
            await self._node.sleep(self._node.settings.workers.lease / 3)
            if held := [job for worker in self._workers for job in worker.jobs]:
                # A job that its worker has locked is skipped. No other node can claim it while it is locked.
                await in_background("renewing leases", self._node.write(jobs.renew, held, skip_locked=True))
