"""Work waiting to be done: one row for each message that is not yet settled.

Claiming a job does not remove it; it only moves `ready_at` to the end of the lease. If the node dies, the
job comes up again by itself. If the node was merely slow, its lease no longer matches and it cannot settle.
"""

import secrets
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import bindparam, delete, func, insert, select, update

from ebthub.core.hub import Tx
from ebthub.store.tables import jobs

SMALL = 1024 * 1024

_ADD = insert(jobs)
_TURNS = select(
    select(func.min(jobs.c.turn)).scalar_subquery(),
    select(func.max(jobs.c.turn)).where(jobs.c.party_id == bindparam("party")).scalar_subquery(),
)
_NEXT = (
    select(jobs.c.message_id, jobs.c.party_id, jobs.c.crashes)
    .where(jobs.c.ready_at <= bindparam("now"))
    .order_by(jobs.c.turn, jobs.c.message_id)
    .limit(1)
    .with_for_update(skip_locked=True)
)
_NEXT_SMALL = _NEXT.where(jobs.c.size <= SMALL, jobs.c.party_id.not_in(bindparam("busy", expanding=True)))
_LEASE = update(jobs).where(jobs.c.message_id == bindparam("message"))
_HELD = (jobs.c.message_id == bindparam("message")) & (jobs.c.lease == bindparam("held"))
_CHANGE = update(jobs).where(_HELD)
_FINISH = delete(jobs).where(_HELD)


class LeaseLost(Exception):
    """Someone else has the job now, or has finished it."""


@dataclass(frozen=True)
class Job:
    message_id: int
    party_id: str
    crashes: int
    lease: str


def add(tx: Tx, message_id: int, party_id: str, size: int) -> None:
    # Parties take turns: a job queues behind its own party's, but no further back than the turn being served.
    serving, own_last = tx.rows(_TURNS, party=party_id)[0]
    turn = own_last + 1 if own_last is not None else serving or 0
    job = {"message_id": message_id, "party_id": party_id, "size": size}
    tx.execute(_ADD, {**job, "turn": turn, "ready_at": tx.now, "crashes": 0})


def claim(tx: Tx, node: str, *, small_and_not_of: Collection[str] | None = None) -> Job | None:
    if small_and_not_of is None:
        row = tx.row(_NEXT, now=tx.now)
    else:
        row = tx.row(_NEXT_SMALL, now=tx.now, busy=list(small_and_not_of))
    if row is None:
        return None
    job = Job(row.message_id, row.party_id, row.crashes, secrets.token_hex(8))
    until = tx.now + tx.settings.workers.lease
    tx.execute(_LEASE, {"message": job.message_id, "node": node, "lease": job.lease, "ready_at": until})
    return job


def has_small(tx: Tx, not_of: Collection[str]) -> bool:
    return tx.row(_NEXT_SMALL, now=tx.now, busy=list(not_of)) is not None


def renew(tx: Tx, job: Job) -> bool:
    return _change(tx, job, ready_at=tx.now + tx.settings.workers.lease)


def release(tx: Tx, job: Job, delay: float = 0, *, crashed: bool = False) -> bool:
    return _change(tx, job, node=None, lease=None, ready_at=tx.now + delay, crashes=job.crashes + crashed)


def release_all(tx: Tx, node: str) -> None:
    """A node that starts or stops need not leave its jobs to wait out their leases."""
    tx.execute(update(jobs).where(jobs.c.node == node).values(node=None, lease=None, ready_at=tx.now))


def finish(tx: Tx, job: Job) -> None:
    if not tx.execute(_FINISH, {"message": job.message_id, "held": job.lease}).rowcount:
        raise LeaseLost


def waiting(tx: Tx) -> int:
    return int(tx.value(select(func.count()).select_from(jobs)))


def _change(tx: Tx, job: Job, **values: object) -> bool:
    return bool(tx.execute(_CHANGE, {"message": job.message_id, "held": job.lease, **values}).rowcount)
