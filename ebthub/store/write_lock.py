"""The lock that writers to an SQLite file queue for, across threads and processes, with a deadline."""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path


class WriteLock:
    """A waiter is woken at once. SQLite's own waiters sleep and try again, so a busy writer can starve them."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._threads = folder, threading.Lock()

    @contextmanager
    def taken(self, within: float) -> Iterator[None]:
        """Raises TimeoutError."""
        give_up = time.monotonic() + within
        if not self._threads.acquire(timeout=within):
            raise TimeoutError
        with ExitStack() as held:
            held.callback(self._threads.release)
            held.callback(os.close, descriptor := os.open(self._folder, os.O_RDONLY))
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                # flock has no time-out, so a thread waits. A lock that comes too late is released at once.
                threading.Thread(target=_wait_for, args=(descriptor, got := Future[None]()), daemon=True).start()
                if wait([got], give_up - time.monotonic()).not_done:
                    late = held.pop_all()
                    got.add_done_callback(lambda _: late.close())
                    raise TimeoutError from None
            yield


def _wait_for(descriptor: int, got: Future[None]) -> None:
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    got.set_result(None)
