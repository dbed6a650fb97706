"""When each recurring task is next due, and which node has it. Stored, so it outlives restarts."""

import random
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from sqlalchemy import insert, select, update

from ebthub.core.hub import Record, Tx
from ebthub.store.tables import schedules


@dataclass(frozen=True)
class Task:
    name: str
    interval: float
    run: Callable[[], Awaitable[object]]
    # The longest wait after failures. Without it, a task that fails keeps to its interval.
    longest_backoff: float | None = None

    def gap(self, failures: int) -> float:
        gap = self.interval
        if failures and self.longest_backoff:
            gap = min(min(self.interval, 30) * 2 ** min(failures - 1, 20), self.longest_backoff)
        # Jitter only ever shortens, so that it cannot push a task past a deadline.
        return gap * random.uniform(0.9, 1)


def every(tx: Tx) -> dict[str, Record]:
    return {row.name: row for row in tx.rows(select(schedules))}


def is_due(row: Record | None, now: float) -> bool:
    return row is None or (row.due_at <= now and (row.node is None or row.leased_until <= now))


def claim(tx: Tx, task: Task, node: str) -> bool:
    row = tx.row(select(schedules).filter_by(name=task.name))
    if not is_due(row, tx.now):
        return False
    if row is None:
        tx.execute(insert(schedules).values(name=task.name, due_at=tx.now, failures=0))
    # `due_at` stays in the past while the task runs: if this node dies, another starts it at once.
    until = tx.now + tx.settings.workers.lease
    lease = {"node": node, "leased_until": until, "started_at": tx.now, "due_at": 0}
    tx.execute(update(schedules).filter_by(name=task.name).values(lease))
    return True


def renew(tx: Tx, names: list[str], node: str) -> None:
    mine = update(schedules).where(schedules.c.name.in_(names), schedules.c.node == node)
    tx.execute(mine.values(leased_until=tx.now + tx.settings.workers.lease))


def finish(tx: Tx, task: Task, node: str, error: str | None) -> None:
    row = tx.row(select(schedules).filter_by(name=task.name, node=node))
    if row is None:
        return
    failures = row.failures + 1 if error else 0
    # Counted from the start of the run, so that slow answers do not stretch the gap.
    due_at = min(row.started_at, tx.now) + task.gap(failures)
    tx.execute(
        update(schedules)
        .filter_by(name=task.name)
        .values(
            node=None,
            due_at=min(row.due_at or due_at, due_at),
            failures=failures,
            error=error,
            tried_at=row.started_at,
            succeeded_at=row.succeeded_at if error else row.started_at,
        )
    )


def hasten(tx: Tx, name: str, moment: float) -> None:
    """Have a task run by `moment`. If it is running now, it runs once more."""
    later = (schedules.c.due_at > moment) | (schedules.c.due_at == 0)
    tx.execute(update(schedules).where(schedules.c.name == name, later).values(due_at=moment))


def note_success(tx: Tx, name: str) -> None:
    """A command has just done the task's work."""
    done = {"failures": 0, "error": None, "tried_at": tx.now, "succeeded_at": tx.now}
    if not tx.execute(update(schedules).filter_by(name=name).values(done)).rowcount:
        tx.execute(insert(schedules).values(name=name, due_at=tx.now, **done))


def age(tx: Tx, name: str, seconds: float) -> None:
    """Have a task's last run count as so much older."""
    older = {column: column - seconds for column in (schedules.c.tried_at, schedules.c.succeeded_at)}
    tx.execute(update(schedules).filter_by(name=name).values(older))


def restart(tx: Tx, node: str) -> None:
    """Everything runs when a node starts."""
    tx.execute(update(schedules).filter_by(node=node).values(node=None))
    tx.execute(update(schedules).filter_by(node=None).values(due_at=tx.now))
