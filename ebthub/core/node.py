"""A running daemon's way to the hub: the same blocking functions, kept off the reactor."""

import os
import threading
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing
from functools import partial
from typing import Any, Concatenate, NoReturn, ParamSpec, TypeVar

from twisted.internet.defer import CancelledError, Deferred, DeferredLock
from twisted.internet.selectreactor import SelectReactor
from twisted.internet.task import deferLater
from twisted.logger import Logger
from twisted.python.failure import Failure

from ebthub.basics import proxies
from ebthub.basics.errors import HubError, describe
from ebthub.core.hub import Hub, Tx
from ebthub.core.work.clock_steps import SteadyClock
from ebthub.store.database import StorageError

P = ParamSpec("P")
T = TypeVar("T")
Launch = Callable[[Callable[[], None]], object]

STORAGE_WAIT = 20
# In bytes a second.
_SLOWEST_DISK = 4 * 2**20

log = Logger()


class Node:
    def __init__(self, hub: Hub, reactor: Any, name: str) -> None:
        self.hub = hub
        self.settings = hub.settings
        self.reactor = reactor
        self.name = name
        self.proxy = partial(proxies.of_settings, hub.settings.peers.proxy, hub.settings.peers.no_proxy)
        # Closed with the node.
        self.resources = ExitStack()
        # When the TLS certificate that it serves ends.
        self.certificate_end: Callable[[], float | None] = lambda: None
        # Each is rung when this node has added something, so that it need not wait to be found.
        self.job_added, self.news_added, self.task_due = Bell(reactor), Bell(reactor), Bell(reactor)
        # Three pools, so that neither a locked database nor a flood of logins leaves readers without a thread.
        self._readers = ThreadPoolExecutor(4, "read")
        self._writers = ThreadPoolExecutor(8, "write")
        self._hashers = ThreadPoolExecutor(2, "hash")
        self._lines: dict[str, DeferredLock] = defaultdict(DeferredLock)

    def read(self, query: Callable[Concatenate[Tx, P], T], *args: P.args, **kwargs: P.kwargs) -> Deferred[T]:
        reading = partial(_within, self.hub.read(), lambda tx: query(tx, *args, **kwargs))
        return self._in_time(self._offload(self._readers.submit, reading))

    def change(self, step: Callable[Concatenate[Tx, P], T], *args: P.args, **kwargs: P.kwargs) -> Deferred[T]:
        return self.change_as("hub", step, *args, **kwargs)

    def change_as(
        self, actor: str, step: Callable[Concatenate[Tx, P], T], /, *args: P.args, **kwargs: P.kwargs
    ) -> Deferred[T]:
        return self.store(partial(_within, self.hub.change(actor), lambda tx: step(tx, *args, **kwargs)))

    def write(self, step: Callable[Concatenate[Tx, P], T], *args: P.args, **kwargs: P.kwargs) -> Deferred[T]:
        return self.store(partial(_within, self.hub.write(), lambda tx: step(tx, *args, **kwargs)))

    def write_for(
        self, party_id: str, step: Callable[Concatenate[Tx, P], T], /, *args: P.args, **kwargs: P.kwargs
    ) -> Deferred[T]:
        """`write`, with the party's lock."""

        def locked(tx: Tx) -> T:
            tx.lock(party_id)
            return step(tx, *args, **kwargs)

        return self.write(locked)

    def store(self, work: Callable[[], T], size: int = 0) -> Deferred[T]:
        """For work that opens its own transactions, and writes about `size` bytes."""
        return self._in_time(self._offload(self._writers.submit, work), size)

    def store_for(self, party_id: str, work: Callable[[], T], size: int) -> Deferred[T]:
        """`store`, for one file of a party at a time, so that the party's other files leave the threads free."""
        return self._in_time(self._lines[party_id].run(self._offload, self._writers.submit, work), size)

    def hash(self, work: Callable[[], T]) -> Deferred[T]:
        return self._offload(self._hashers.submit, work)

    def wait_on(self, work: Callable[[], T]) -> Deferred[T]:
        """For blocking on another machine: in a thread of its own, which cannot hold up a shutdown."""
        return self._offload(lambda run: threading.Thread(target=run, daemon=True).start(), work)

    def sleep(self, seconds: float) -> Deferred[None]:
        return deferLater(self.reactor, seconds)

    def close(self) -> None:
        for threads in (self._readers, self._writers, self._hashers):
            threads.shutdown(wait=False, cancel_futures=True)
        self.resources.close()
        self.hub.close()

    def _in_time(self, pending: Deferred[T], size: int = 0) -> Deferred[T]:
        """A thread that hangs on a disk cannot be ended, but it need not be waited for."""

        def late(_result: object, _seconds: float) -> NoReturn:
            raise StorageError(f"the database or its disk has not answered for {STORAGE_WAIT} s")

        return pending.addTimeout(STORAGE_WAIT + size / _SLOWEST_DISK, self.reactor, late)

    def _offload(self, launch: Launch, work: Callable[[], T]) -> Deferred[T]:
        """Work that has been cancelled, or has timed out, is not begun."""
        result: Deferred[T] = Deferred()

        def conclude(outcome: Any) -> None:
            if not result.called:
                result.errback(outcome) if isinstance(outcome, Failure) else result.callback(outcome)

        def run() -> None:
            try:
                outcome: object = None if result.called else work()
            except Exception:
                outcome = Failure()
            self.reactor.callFromThread(conclude, outcome)

        launch(run)
        return result


def _within(transaction: AbstractContextManager[Tx], step: Callable[[Tx], T]) -> T:
    with transaction as tx:
        return step(tx)


class Bell:
    """Lets one waiter sleep until there is news. A ring while nobody waits is remembered."""

    def __init__(self, clock: Any) -> None:
        self._clock, self._rung = clock, Deferred[None]()

    def ring(self) -> None:
        if not self._rung.called:
            self._rung.callback(None)

    async def wait(self, at_most: float) -> None:
        try:
            await self._rung.addTimeout(at_most, self._clock, lambda _cancelled, _seconds: None)
        finally:
            self._rung = Deferred()


def in_background(name: str, work: Awaitable[object]) -> Deferred[None]:
    """Start work that nobody waits for. A failure is logged under `name`, without any partner's text."""

    async def guarded() -> None:
        try:
            await work
        except CancelledError:
            pass
        except Exception as error:
            emit = log.warn if isinstance(error, HubError) else log.error
            emit("{task} failed: {cause}", task=name, cause=describe(error))

    return Deferred.fromCoroutine(guarded())


def run_once(hub: Hub, work: Callable[[Node], Coroutine[Any, Any, T]]) -> T:
    """Lets a command do what the daemon does, on a reactor of its own."""
    reactor: Any = SelectReactor()
    reactor.seconds = SteadyClock()
    with closing(Node(hub, reactor, f"command/{os.getpid()}")) as node:
        return run_on(reactor, lambda: work(node))


def run_on(reactor: Any, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """Runs a new reactor until the work is done."""
    results: list[T | Failure] = []

    def start() -> None:
        # The reactor runs once more before it stops, to close the connections that were just dropped.
        Deferred.fromCoroutine(work()).addBoth(results.append).addBoth(lambda _: reactor.callLater(0, reactor.stop))

    reactor.callWhenRunning(start)
    # A reactor swallows KeyboardInterrupt, so it runs beside the thread that gets it.
    running = threading.Thread(target=reactor.run, kwargs={"installSignalHandlers": False}, daemon=True)
    running.start()
    running.join()
    # Twisted leaves the reactor's own pipe open, and select() fails once a process has 1,024 open files.
    waker, reactor.waker = reactor.waker, None
    waker.connectionLost(None)
    if isinstance(results[0], Failure):
        results[0].raiseException()
    return results[0]
