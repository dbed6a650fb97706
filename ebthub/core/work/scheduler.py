"""Runs recurring tasks: each on one node at a time, none waiting for another, none stopped by an error."""

from collections.abc import Callable, Iterable, Sequence

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from ebthub.basics.errors import describe
from ebthub.core.hub import Tx
from ebthub.core.node import Node, in_background
from ebthub.core.work import clock_steps, timetable
from ebthub.core.work.timetable import Task

# A source lists its tasks at every tick, because the list changes: peers come and go, and mail may be waiting.
Source = Callable[[Tx], Iterable[Task]]

log = Logger()


class Scheduler(Service):
    def __init__(self, node: Node, sources: Sequence[Source], tick: float = 0.5) -> None:
        self._node = node
        self._sources = sources
        self._tick = tick
        self._busy: dict[str, Deferred[None]] = {}
        self._renewed_at = 0.0
        self._restarted = False
        self._offset = self._wall_offset()

    def _wall_offset(self) -> float:
        return float(self._node.hub.now() - self._node.reactor.seconds())

    def startService(self) -> None:
        super().startService()
        self._loop = in_background("scheduling", self._keep_ticking())

    def stopService(self) -> None:
        super().stopService()
        for running in [self._loop, *self._busy.values()]:
            running.cancel()

    async def _keep_ticking(self) -> None:
        while self.running:
            await in_background("scheduling", self._start_due())
            if self.running:
                await self._node.task_due.wait(self._tick)

    async def _start_due(self) -> None:
        node = self._node
        if not self._restarted:
            await node.change(clock_steps.absorb_since_stop, node.name)
            await node.change(timetable.restart, node.name)
            self._restarted = True
        if abs(step := self._wall_offset() - self._offset) > clock_steps.NOTICED:
            log.warn("The clock was stepped by {seconds:+.0f} s", seconds=step)
            await node.change(clock_steps.absorb, node.name, step)
        self._offset += step
        if self._busy and node.reactor.seconds() - self._renewed_at > node.settings.workers.lease / 3:
            self._renewed_at = node.reactor.seconds()
            await node.write(timetable.renew, list(self._busy), node.name)
        for task in await node.read(self._due):
            if task.name not in self._busy and await node.write(timetable.claim, task, node.name):
                self._busy[task.name] = running = in_background(task.name, self._run(task))
                running.addBoth(self._forget, task)

    def _forget(self, _result: object, task: Task) -> None:
        del self._busy[task.name]
        if task.leads_on:
            self._node.task_due.ring()

    def _due(self, tx: Tx) -> list[Task]:
        rows = timetable.every(tx)
        tasks = (task for source in self._sources for task in source(tx))
        return [task for task in tasks if timetable.is_due(rows.get(task.name), tx.now)]

    async def _run(self, task: Task) -> None:
        error = None
        try:
            await task.run()
        except Exception as failure:
            if not self.running:
                return
            error = describe(failure)
            log.warn("{task} failed: {cause}", task=task.name, cause=error)
        await self._node.write(timetable.finish, task, self._node.name, error)
