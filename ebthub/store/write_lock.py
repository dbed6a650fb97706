"""The lock that writers to an SQLite file queue for, across threads and processes, with a deadline."""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class WriteLock:
    """A waiter is woken at once. SQLite's own waiters sleep and try again, so a busy writer can starve them.

    flock has no time-out, so a separate thread waits for the lock, and gives it back if it comes too late.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._threads = threading.Lock()

    @contextmanager
    def taken(self, within: float) -> Iterator[None]:
        """Raises TimeoutError."""
        give_up = time.monotonic() + within
        if not self._threads.acquire(timeout=within):
            raise TimeoutError
        descriptor, is_ours = None, True
        try:
            descriptor = os.open(self._folder, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if not (is_ours := self._wait(descriptor, give_up)):
                    raise TimeoutError from None
            yield
        finally:
            if is_ours:
                self._let_go(descriptor)

    def _wait(self, descriptor: int, give_up: float) -> bool:
        """Returns whether the lock came in time. If it did not, the waiting thread has to release both locks."""
        got, decided = threading.Event(), threading.Lock()

        def wait() -> None:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            if decided.acquire(blocking=False):
                got.set()
            else:
                self._let_go(descriptor)

        threading.Thread(target=wait, daemon=True).start()
        return got.wait(max(0, give_up - time.monotonic())) or not decided.acquire(blocking=False)

    def _let_go(self, descriptor: int | None) -> None:
        if descriptor is not None:
            os.close(descriptor)
        self._threads.release()
