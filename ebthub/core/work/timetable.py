"""When each recurring task is next due, and which node has it. Stored, so it outlives restarts."""

import random
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from sqlalchemy import case, select, update

from ebthub.core.hub import Record, Tx
from ebthub.store.tables import schedules

_ALL = select(schedules)


@dataclass(frozen=True)
class Task:
    name: str
    interval: float
    run: Callable[[], Awaitable[object]]
    # The longest wait after failures. Without it, a task that fails keeps to its interval.
    longest_backoff: float | None = None
    # Whether it may make another task due, which should then start at once.
    leads_on: bool = False

    def gap(self, failures: int) -> float:
        gap = self.interval
        if failures and self.longest_backoff:
            gap = min(min(self.interval, 30) * 2 ** min(failures - 1, 20), self.longest_backoff)
        # Jitter only ever shortens, so that it cannot push a task past a deadline.
        return gap * random.uniform(0.9, 1)


def every(tx: Tx) -> dict[str, Record]:
    return {row.name: row for row in tx.rows(_ALL)}


def last_try(tx: Tx, name: str) -> float:
    return float(tx.value(select(schedules.c.tried_at).filter_by(name=name)) or 0)


def is_due(row: Record | None, now: float) -> bool:
    return row is None or (row.due_at <= now and (row.node is None or row.leased_until <= now))


def claim(tx: Tx, task: Task, node: str) -> bool:
    own = select(schedules).filter_by(name=task.name)
    if tx.row(own) is None:
        tx.execute(tx.upsert(schedules).values(name=task.name, due_at=tx.now, failures=0))
    if (row := tx.row(own.with_for_update(skip_locked=True))) is None or not is_due(row, tx.now):
        return False
    # `due_at` stays in the past while the task runs, so that another node starts it at once if this node dies.
    lease = {"node": node, "leased_until": tx.now + tx.settings.workers.lease, "started_at": tx.now, "due_at": 0}
    tx.execute(update(schedules).filter_by(name=task.name).values(lease))
    return True


def renew(tx: Tx, names: list[str], node: str) -> None:
    free = select(schedules.c.name).where(schedules.c.name.in_(names)).with_for_update(skip_locked=True)
    mine = update(schedules).where(schedules.c.name.in_(free), schedules.c.node == node)
    tx.execute(mine.values(leased_until=tx.now + tx.settings.workers.lease))


def finish(tx: Tx, task: Task, node: str, error: str | None) -> None:
    row = tx.row(select(schedules).filter_by(name=task.name, node=node))
    if row is None:
        return
    failures = row.failures + 1 if error else 0
    # Counted from the start of the run, so that slow answers do not stretch the gap.
    due_at = min(row.started_at, tx.now) + task.gap(failures)
    # `hasten` may have asked for an earlier run meanwhile.
    sooner = case(((schedules.c.due_at > 0) & (schedules.c.due_at < due_at), schedules.c.due_at), else_=due_at)
    times = {
        "due_at": sooner,
        "tried_at": row.started_at,
        "succeeded_at": row.succeeded_at if error else row.started_at,
    }
    tx.execute(
        update(schedules)
        .filter_by(name=task.name, node=node)
        .values(node=None, failures=failures, error=error, **times)
    )


def hasten(tx: Tx, name: str, moment: float) -> None:
    """Have a task run by `moment`. If it is running now, it runs once more."""
    later = (schedules.c.due_at > moment) | (schedules.c.due_at == 0)
    tx.execute(update(schedules).where(schedules.c.name == name, later).values(due_at=moment))


def note_success(tx: Tx, name: str) -> None:
    """A command has just done the task's work."""
    done = {"failures": 0, "error": None, "tried_at": tx.now, "succeeded_at": tx.now}
    tx.execute(tx.upsert(schedules, **done).values(name=name, due_at=tx.now, **done))


def age(tx: Tx, name: str, seconds: float) -> None:
    """Have a task's last run count as so much older."""
    older = {column: column - seconds for column in (schedules.c.tried_at, schedules.c.succeeded_at)}
    tx.execute(update(schedules).filter_by(name=name).values(older))


def restart(tx: Tx, node: str) -> None:
    """Everything runs when a node starts."""
    tx.execute(update(schedules).filter_by(node=node).values(node=None))
    tx.execute(update(schedules).filter_by(node=None).values(due_at=tx.now))
