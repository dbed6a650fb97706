"""Steps that arrive while a commit is under way share the next one, and so its wait for the disk."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from ebthub.core.hub import Hub, Tx
from ebthub.store.database import StorageError

T = TypeVar("T")
_Waiting = tuple[Callable[[Tx], Any], Future[Any]]


class SharedCommits:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._waiting: deque[_Waiting] = deque()
        self._leading = threading.Lock()

    def change(self, step: Callable[[Tx], T]) -> T:
        """Blocks until the step is on disk. It may be run twice, so it must change nothing but the database."""
        result: Future[T] = Future()
        self._waiting.append((step, result))
        with self._leading:
            if not result.done():
                self._commit_together([self._waiting.popleft() for _ in range(len(self._waiting))])
        return result.result()

    def _commit_together(self, batch: list[_Waiting]) -> None:
        try:
            values = self._hub.commit(lambda tx: [step(tx) for step, _ in batch])
        except Exception as error:
            for each in batch:
                if len(batch) == 1 or isinstance(error, StorageError):
                    each[1].set_exception(error)
                else:
                    # One step's fault must not be charged to the others.
                    self._commit_together([each])
        else:
            for (_, result), value in zip(batch, values, strict=True):
                result.set_result(value)
