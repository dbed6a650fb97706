"""Work waiting to be done: one row for each message that is not yet settled.

Claiming a job does not remove it; it only moves `ready_at` to the end of the lease. If the node dies, the
job comes up again by itself. If the node was merely slow, its lease no longer matches and it cannot settle.
"""

import secrets
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Select, bindparam, case, delete, func, insert, literal, select, update

from ebthub.core.custody import order
from ebthub.core.hub import Tx
from ebthub.store.statements import Statement
from ebthub.store.tables import Text, jobs, messages

SMALL = 1024 * 1024
# A worker takes so many jobs of one party at once, if they are no larger than this and have never given trouble.
BATCH, _TINY = 32, 64 * 1024

# Not one that was put off: newcomers would take its old turn, and pass every backlog for as long as it waits.
_FIRST_DUE = (
    select(jobs.c.turn)
    .where(jobs.c.turn.is_not(None), (jobs.c.ready_at == 0) | jobs.c.lease.is_not(None))
    .order_by(jobs.c.turn)
    .limit(1)
)
_SERVING = func.coalesce(_FIRST_DUE.scalar_subquery(), select(func.max(jobs.c.turn)).scalar_subquery(), 0)
_NEW = {
    "message_id": messages.c.id,
    "market": messages.c.market,
    "party_id": messages.c.party_id,
    "size": messages.c.size,
    "ready_at": literal(0),
    "crashes": literal(0),
}
# Parties take turns: a job queues behind its own party's, but no further back than the turn being served.
_behind_own = select(func.max(jobs.c.turn) + 1).filter_by(party_id=messages.c.party_id).scalar_subquery()
_ADD = Statement(
    insert(jobs).from_select(
        [*_NEW, "turn", "pair"],
        select(*_NEW.values(), func.coalesce(_behind_own, _SERVING), bindparam("its_pair", type_=Text)).where(
            messages.c.doc_id == bindparam("doc_id")
        ),
    )
)
_IS_PLAIN = (
    (jobs.c.size <= _TINY) & (jobs.c.crashes + jobs.c.failures == 0) & jobs.c.lease.is_(None) & ~jobs.c.is_resend
)
_READY = (
    select(jobs.c.message_id, jobs.c.party_id, _IS_PLAIN.label("is_plain"))
    .where(jobs.c.turn.is_not(None), jobs.c.ready_at <= bindparam("now"))
    .order_by(jobs.c.turn, jobs.c.message_id)
)
_SOME = _READY.where(jobs.c.size <= bindparam("largest"), jobs.c.party_id.not_in(bindparam("not_of", expanding=True)))


def _claiming(candidates: Select[*tuple[Any, ...]]) -> Statement:
    """The first of these, and its party's next ones."""
    first = candidates.limit(1).with_for_update(skip_locked=True).cte("head")
    further = (
        _READY.where(
            jobs.c.party_id == select(first.c.party_id).where(first.c.is_plain).scalar_subquery(),
            jobs.c.message_id != select(first.c.message_id).scalar_subquery(),
            _IS_PLAIN,
        )
        .limit(bindparam("more"))
        .with_for_update(skip_locked=True)
        .cte("further")
    )
    return Statement(
        update(jobs)
        .where(jobs.c.message_id.in_(select(first.c.message_id).union_all(select(further.c.message_id))))
        .values(failures=jobs.c.failures + case((jobs.c.lease.is_(None), 0), else_=1))
        .returning(jobs.c.message_id, jobs.c.party_id, jobs.c.crashes, jobs.c.failures, jobs.c.lease)
    )


_CLAIM, _CLAIM_OF_SOME, _ANY_OF_SOME = _claiming(_READY), _claiming(_SOME), Statement(_SOME.limit(1))
_HELD = (jobs.c.message_id == bindparam("message")) & (jobs.c.lease == bindparam("held"))
_CHANGE = Statement(update(jobs).where(_HELD))
_FINISH = Statement(delete(jobs).where(_HELD))


class LeaseLost(Exception):
    """Someone else has the job now, or has finished it."""


class Job(NamedTuple):
    message_id: int
    party_id: str
    crashes: int
    # Tries that ended some other way with nothing settled: storage failed, or the node died.
    failures: int
    lease: str


class Only(NamedTuple):
    """Which jobs a worker may take."""

    not_of: list[str]
    largest: int = 2**62


def add(tx: Tx, doc_id: str, pair: str | None = None) -> None:
    tx.execute(_ADD, {"doc_id": doc_id, "its_pair": pair})


def add_resends(tx: Tx, message_ids: Select[Any]) -> None:
    """One for each of these settled messages, in place of any that it has. They take turns with other work."""
    m = messages.c
    tx.execute(delete(jobs).where(jobs.c.message_id.in_(message_ids)))
    columns = {
        **_NEW,
        "pair": func.coalesce(order.PAIR, order.NO_PAIR),
        "turn": _SERVING + func.row_number().over(order_by=m.id),
        "is_resend": literal(True),
    }
    tx.execute(insert(jobs).from_select(list(columns), select(*columns.values()).where(m.id.in_(message_ids))))


def wake(tx: Tx) -> None:
    """The roster has changed, so what waited for a route or a key is worth another try."""
    tx.execute(update(jobs).where(jobs.c.lease.is_(None), jobs.c.ready_at > 0).values(ready_at=0))
    parked = update(jobs).where(jobs.c.is_resend, jobs.c.turn.is_(None))
    tx.execute(parked.values(turn=tx.value(select(_SERVING)), crashes=0, failures=0))


def claim(tx: Tx, node: str, only: Only | None = None, *, most: int = BATCH) -> list[Job]:
    """The list is filled by the time that the transaction has committed."""
    lease = {"node": node, "lease": secrets.token_hex(8), "ready_at": tx.now + tx.settings.workers.lease}
    statement, which = (_CLAIM_OF_SOME, only._asdict()) if only else (_CLAIM, {})
    return tx.returned(statement, lambda row: Job(*row), now=tx.now, more=most - 1, **lease, **which)


def any_ready(tx: Tx, only: Only) -> bool:
    return tx.row(_ANY_OF_SOME, now=tx.now, **only._asdict()) is not None


def renew_all(tx: Tx, node: str, held: Collection[Job]) -> None:
    mine = update(jobs).where(jobs.c.node == node, jobs.c.lease.in_({job.lease for job in held}))
    tx.execute(mine.values(ready_at=tx.now + tx.settings.workers.lease))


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
    if not tx.changes_one(_FINISH, message=job.message_id, held=job.lease):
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
    return tx.changes_one(_CHANGE, message=job.message_id, held=job.lease, **values)
