"""Work waiting to be done: one row for each message that is not yet settled.

Claiming a job does not remove it; it only moves `ready_at` to the end of the lease. If the node dies, the
job comes up again by itself. If the node was merely slow, its lease no longer matches and it cannot settle.
"""

import secrets
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Select, bindparam, delete, func, insert, literal, select, update

from ebthub.core.custody import order
from ebthub.core.hub import Tx
from ebthub.store.tables import jobs, messages

SMALL = 1024 * 1024

_ADD = insert(jobs)
_SERVING = select(func.min(jobs.c.turn)).scalar_subquery()
_TURNS = select(_SERVING, select(func.max(jobs.c.turn)).where(jobs.c.party_id == bindparam("party")).scalar_subquery())
_NEXT = (
    select(jobs.c.message_id, jobs.c.party_id, jobs.c.crashes, jobs.c.failures, jobs.c.lease)
    .where(jobs.c.turn.is_not(None), jobs.c.ready_at <= bindparam("now"))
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
    # Tries that ended some other way with nothing settled: storage failed, or the node died.
    failures: int
    lease: str


def add(tx: Tx, message_id: int, market: str, party_id: str, size: int, pair: str | None = None) -> None:
    # Parties take turns: a job queues behind its own party's, but no further back than the turn being served.
    serving, own_last = tx.rows(_TURNS, party=party_id)[0]
    turn = own_last + 1 if own_last is not None else serving or 0
    job = {"message_id": message_id, "market": market, "party_id": party_id, "size": size, "pair": pair}
    tx.execute(_ADD, {**job, "turn": turn, "ready_at": 0, "crashes": 0})


def add_resends(tx: Tx, message_ids: Select[Any]) -> None:
    """One for each of these settled messages, in place of any that it has. They take turns with other work."""
    m = messages.c
    tx.execute(delete(jobs).where(jobs.c.message_id.in_(message_ids)))
    columns = {
        "message_id": m.id,
        "market": m.market,
        "party_id": m.party_id,
        "size": m.size,
        "pair": func.coalesce(order.PAIR, order.NO_PAIR),
        "turn": func.coalesce(_SERVING, 0) + func.row_number().over(order_by=m.id),
        "ready_at": literal(0),
        "crashes": literal(0),
        "is_resend": literal(True),
    }
    tx.execute(insert(jobs).from_select(list(columns), select(*columns.values()).where(m.id.in_(message_ids))))


def wake(tx: Tx) -> None:
    """The roster has changed, so what waited for a route or a key is worth another try."""
    tx.execute(update(jobs).where(jobs.c.lease.is_(None), jobs.c.ready_at > 0).values(ready_at=0))
    parked = update(jobs).where(jobs.c.is_resend, jobs.c.turn.is_(None))
    tx.execute(parked.values(turn=tx.value(select(_SERVING)) or 0, crashes=0, failures=0))


def claim(tx: Tx, node: str, *, small_and_not_of: Collection[str] | None = None) -> Job | None:
    if small_and_not_of is None:
        row = tx.row(_NEXT, now=tx.now)
    else:
        row = tx.row(_NEXT_SMALL, now=tx.now, busy=list(small_and_not_of))
    if row is None:
        return None
    job = Job(row.message_id, row.party_id, row.crashes, row.failures + bool(row.lease), secrets.token_hex(8))
    until = tx.now + tx.settings.workers.lease
    lease = {"node": node, "lease": job.lease, "ready_at": until, "failures": job.failures}
    tx.execute(_LEASE, {"message": job.message_id, **lease})
    return job


def has_small(tx: Tx, not_of: Collection[str]) -> bool:
    return tx.row(_NEXT_SMALL, now=tx.now, busy=list(not_of)) is not None


def renew(tx: Tx, job: Job) -> bool:
    return _change(tx, job, ready_at=tx.now + tx.settings.workers.lease)


def require_lease(tx: Tx, job: Job) -> None:
    if not renew(tx, job):
        raise LeaseLost


def tell_pair(tx: Tx, job: Job, pair: str) -> None:
    """So that the uploader's documents for others need not wait for this one."""
    if _change(tx, job, pair=pair):
        order.publish(tx, job.party_id, job.message_id)


def release(tx: Tx, job: Job, delay: float = 0, *, crashed: bool = False, failed: bool = False) -> bool:
    counts = {"crashes": job.crashes + crashed, "failures": job.failures + failed}
    return _change(tx, job, node=None, lease=None, ready_at=tx.now + delay, **counts)


def release_all(tx: Tx, node: str, *, died: bool = False) -> None:
    """A node that starts or stops need not leave its jobs to wait out their leases."""
    freed = {"node": None, "lease": None, "ready_at": 0, "failures": jobs.c.failures + int(died)}
    tx.execute(update(jobs).where(jobs.c.node == node).values(freed))


def finish(tx: Tx, job: Job) -> None:
    if not tx.execute(_FINISH, {"message": job.message_id, "held": job.lease}).rowcount:
        raise LeaseLost


def park(tx: Tx, message_id: int, *, keeps_place: bool = True) -> None:
    """Held. If its pair is not known it holds nothing back, or it would stop all that its uploader sends."""
    pair = func.coalesce(jobs.c.pair, order.NO_PAIR) if keeps_place else order.NO_PAIR
    parked = {"turn": None, "node": None, "lease": None, "ready_at": 0, "pair": pair}
    tx.execute(update(jobs).filter_by(message_id=message_id).values(parked))


def any_resend_parked(tx: Tx, market: str) -> bool:
    return tx.row(select(jobs.c.message_id).filter_by(market=market, is_resend=True, turn=None).limit(1)) is not None


def drop(tx: Tx, message_id: int) -> None:
    tx.execute(delete(jobs).filter_by(message_id=message_id))


def waiting(tx: Tx) -> int:
    return int(tx.value(select(func.count(jobs.c.turn))))


def _change(tx: Tx, job: Job, **values: object) -> bool:
    return bool(tx.execute(_CHANGE, {"message": job.message_id, "held": job.lease, **values}).rowcount)
