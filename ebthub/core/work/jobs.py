"""Work waiting to be done: one row for each message that is not yet settled.

Claiming a job does not remove it, but moves `ready_at` to the end of a lease. If the node dies, the job comes up again
by itself. If the node was only slow, its lease no longer matches, and it cannot settle the job.
"""

import secrets
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Select, bindparam, case, delete, func, insert, literal, literal_column, select, tuple_, update

from ebthub.core.custody import order
from ebthub.core.custody.order import Place
from ebthub.core.hub import Tx
from ebthub.store.tables import Text, jobs, messages

SMALL, ANY_SIZE = 1024 * 1024, 2**62
# A worker takes up to BATCH jobs of one party at once, if they are tiny and have never crashed or failed.
BATCH, _TINY = 64, 64 * 1024

_j, _m = jobs.c, messages.c
_PLACE = _j[Place._fields]
# The round being served. A postponed job does not count, or new parties would join its old round and pass all others.
_FIRST_DUE = select(_j.round).where(_j.round.is_not(None), (_j.ready_at == 0) | _j.lease.is_not(None)).order_by("round")
_SERVING = func.coalesce(_FIRST_DUE.limit(1).scalar_subquery(), select(func.max(_j.round)).scalar_subquery(), 0)
# A new job goes into the round after its party's last job, or into the round being served if the party has none.
_NEXT_ROUND = func.coalesce(select(func.max(_j.round) + 1).filter_by(party_id=_m.party_id).scalar_subquery(), _SERVING)
_COLUMNS = ["message_id", "market", "party_id", "size", "sent_at", "ready_at", "crashes", "round", "pair"]
_NEW = select(_m.id, _m.market, _m.party_id, _m.size, _m.sent_at, literal(0), literal(0))
_ADD = insert(jobs).from_select(
    _COLUMNS, _NEW.add_columns(_NEXT_ROUND, bindparam("its_pair", type_=Text)).where(_m.doc_id == bindparam("doc_id"))
)
_IS_PLAIN = (_j.size <= _TINY) & (_j.crashes + _j.failures == 0) & _j.lease.is_(None) & ~_j.is_resend
_READY = select(_j.message_id).where(_j.round.is_not(None), _j.ready_at <= bindparam("now"))
_READY = _READY.order_by(_j.round, _j.message_id).with_for_update(skip_locked=True)
_FIRST = _READY.add_columns(_j.party_id, _IS_PLAIN.label("is_plain")).limit(1)
_FIRST = _FIRST.where(_j.size <= bindparam("largest"), _j.party_id.not_in(bindparam("not_of")))
_PARKED_RESEND = select(_j.message_id).filter_by(market=bindparam("market"), is_resend=True, round=None).limit(1)


class LeaseLost(Exception):
    """Someone else has the job now, or has finished it."""


class Postpone(Exception):
    """The job cannot be decided yet, or the grounds of its decision have changed. It is tried again later."""

    def __init__(self, delay: float = 0) -> None:
        self.delay = delay


class Job(NamedTuple):
    message_id: int
    party_id: str
    crashes: int
    # Tries that ended some other way with nothing settled: storage failed, or the node died.
    failures: int
    lease: str


def add(tx: Tx, pairs: Mapping[str, str | None]) -> None:
    """Takes the doc_id of each message, with its pair if that is known."""
    tx.execute_many(_ADD, [{"doc_id": doc_id, "its_pair": pair} for doc_id, pair in pairs.items()])


def add_resends(tx: Tx, message_ids: Select[Any] | Sequence[int]) -> None:
    """Give each of these settled messages a fresh job. The jobs go into successive rounds, so other work goes on."""
    fresh = {"node": None, "lease": None, "ready_at": 0, "crashes": 0, "failures": 0}
    adding = tx.upsert(jobs, **fresh, **{name: literal_column(f"excluded.{name}") for name in ("round", "pair")})
    place = (_SERVING + func.row_number().over(order_by=_m.id), func.coalesce(order.PAIR, order.NO_PAIR))
    new = _NEW.add_columns(*place, literal(True)).where(_m.id.in_(message_ids))
    tx.execute(adding.from_select([*_COLUMNS, "is_resend"], new))


def wake(tx: Tx) -> None:
    """The roster has changed, so the jobs that wait for a route or a key are worth another try."""
    tx.execute(update(jobs).where(_j.lease.is_(None), _j.ready_at > 0).values(ready_at=0))
    parked = update(jobs).where(_j.is_resend, _j.round.is_(None))
    tx.execute(parked.values(round=tx.value(select(_SERVING)), crashes=0, failures=0))


def claim(tx: Tx, node: str, not_of: Sequence[str] = (), largest: int = ANY_SIZE, *, most: int = BATCH) -> list[Job]:
    """Lease the first job that is ready, and its party's next ones. Rows that another node is claiming are skipped."""
    if (first := tx.row(_FIRST, now=tx.now, not_of=list(not_of), largest=largest)) is None:
        return []
    batch = [first.message_id]
    if first.is_plain:
        batch = tx.values(_READY.where(_j.party_id == first.party_id, _IS_PLAIN).limit(most), now=tx.now)
    leasing = update(jobs).where(_j.message_id.in_(batch)).returning(*_j[Job._fields])
    lease = {"node": node, "lease": secrets.token_hex(8), "ready_at": tx.now + tx.settings.workers.lease}
    # A job that still has a lease was left by a node that died, and that counts as a failure.
    failures = _j.failures + case((_j.lease.is_(None), 0), else_=1)
    return sorted(Job(*row) for row in tx.rows(leasing.values(**lease, failures=failures)))


def renew(tx: Tx, held: Collection[Job], *, skip_locked: bool = False) -> list[int]:
    """Returns the messages whose jobs are still ours. No other node can take those before this transaction ends."""
    ours = select(_j.message_id).where(
        tuple_(_j.message_id, _j.lease).in_([(job.message_id, job.lease) for job in held])
    )
    renewing = update(jobs).where(_j.message_id.in_(ours.with_for_update(skip_locked=skip_locked)))
    return tx.values(renewing.values(ready_at=tx.now + tx.settings.workers.lease).returning(_j.message_id))


def require_lease(tx: Tx, job: Job) -> None:
    if not renew(tx, [job]):
        raise LeaseLost


def tell_pair(tx: Tx, job: Job, pair: str | None) -> None:
    """Note the job's sender and recipient, so that the uploader's documents for others need not wait for it."""
    if pair and (left := _place_of(tx, job.message_id)) and _change(tx, job, pair=pair):
        order.publish(tx, left)


def release(tx: Tx, job: Job, delay: float = 0, *, crashed: bool = False, failed: bool = False) -> bool:
    counts = {"crashes": job.crashes + crashed, "failures": job.failures + failed}
    return _change(tx, job, node=None, lease=None, ready_at=tx.now + delay, **counts)


def release_all(tx: Tx, node: str, *, died: bool = False) -> None:
    """A node that starts or stops gives its jobs back, so that they need not wait for their leases to end."""
    freed = {"node": None, "lease": None, "ready_at": 0, "failures": _j.failures + int(died)}
    tx.execute(update(jobs).filter_by(node=node).values(freed))


def park(tx: Tx, message_id: int, pair: str | None = None) -> None:
    """Hold a job. If its pair is unknown it holds nothing back, because it would stop all that its uploader sends."""
    left = _place_of(tx, message_id)
    parking = update(jobs).filter_by(message_id=message_id).values(round=None, node=None, lease=None, ready_at=0)
    tx.execute(parking.values(pair=func.coalesce(_j.pair, order.NO_PAIR) if pair is None else pair))
    order.publish(tx, left)


def any_resend_parked(tx: Tx, market: str) -> bool:
    return tx.row(_PARKED_RESEND, market=market) is not None


def any_unread(tx: Tx, party_id: str) -> bool:
    """A job is unread until its pair is known. A held job does not count, because it may never end."""
    unread = select(_j.message_id).filter_by(party_id=party_id, pair=None).where(_j.round.is_not(None))
    return tx.row(unread.limit(1)) is not None


def drop(tx: Tx, message_ids: Sequence[int]) -> list[Place]:
    """Returns the places that the jobs have left, for `order.publish`."""
    return [Place(*row) for row in tx.rows(delete(jobs).where(_j.message_id.in_(message_ids)).returning(*_PLACE))]


def waiting(tx: Tx) -> int:
    return int(tx.value(select(func.count(_j.round))))


def _place_of(tx: Tx, message_id: int) -> list[Place]:
    return [Place(*row) for row in tx.rows(select(*_PLACE).filter_by(message_id=message_id))]


def _change(tx: Tx, job: Job, **values: object) -> bool:
    return bool(tx.execute(update(jobs).filter_by(message_id=job.message_id, lease=job.lease).values(values)).rowcount)
