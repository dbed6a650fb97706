"""The writers' turn at an SQLite file, across threads and processes, with a deadline."""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class WriteLock:
    """Waiters are woken at once, where SQLite's own waiting is by sleep and retry.

    flock has no time-out, so a thread of its own waits for it. If that comes too late, the thread lets go again.
    """

    def __init__(self, folder: Path | None) -> None:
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
            if self._folder:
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
        """If not, the waiting thread now owns both locks."""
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
