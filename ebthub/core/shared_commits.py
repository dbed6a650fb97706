"""Steps that arrive while a commit is under way share the next one, and so its wait for the disk."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.store.database import StorageError

T = TypeVar("T")
Step = Callable[[Tx], Any]


class SharedCommits:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._waiting: list[tuple[Step, Deferred[Any]]] = []
        self._is_busy = False

    def commit(self, step: Callable[[Tx], T]) -> Deferred[T]:
        """Fires when the step is on disk. It may be run more than once, so it must change nothing but the database."""
        result: Deferred[T] = Deferred()
        self._waiting.append((step, result))
        if not self._is_busy:
            self._begin()
        return result

    def _begin(self) -> None:
        batch, self._waiting, self._is_busy = self._waiting, [], True
        committing = self._node.store(lambda: self._together([step for step, _ in batch]))
        committing.addBoth(self._end, [result for _, result in batch])

    def _end(self, outcomes: list[Any] | Failure, results: list[Deferred[Any]]) -> None:
        self._is_busy = False
        if isinstance(outcomes, Failure):
            # Storage has failed. Those behind are told now, and not after a wait of their own.
            results, self._waiting = [*results, *(result for _, result in self._waiting)], []
            outcomes = [outcomes] * len(results)
        elif self._waiting:
            self._begin()
        for result, outcome in zip(results, outcomes, strict=True):
            result.errback(outcome) if isinstance(outcome, Failure) else result.callback(outcome)

    def _together(self, steps: Sequence[Step]) -> list[Any]:
        try:
            return self._node.hub.commit(lambda tx: [step(tx) for step in steps])
        except StorageError:
            raise
        except Exception:
            # One step's fault must not be charged to the others.
            return [Failure()] if len(steps) == 1 else [self._alone(step) for step in steps]

    def _alone(self, step: Step) -> Any:
        try:
            return self._node.hub.commit(step)
        except Exception:
            return Failure()
