"""The hub's own downtime: every moment since it first ran at which no node was serving."""

from collections.abc import Iterator, Sequence

from sqlalchemy import func, insert, select, update

from ebthub.basics.stamps import DAY, MINUTE, day_start, local, span
from ebthub.core.alerts.kinds import Kind
from ebthub.core.hub import Record, Tx
from ebthub.monitor import maintenance
from ebthub.monitor.duty import Duty, Standing
from ebthub.store.tables import uptime

BEAT = 5
ALLOWED = 15 * MINUTE
# A node that has missed its beats for this long was down, or could not reach its database.
_SILENCE = 20


def beat(tx: Tx, node: str, *, stopping: bool = False, certificate_end: float | None = None) -> None:
    unbroken = update(uptime).filter_by(node=node, stopped=False).where(uptime.c.seen_at >= tx.now - _SILENCE)
    seen = {"seen_at": tx.now, "stopped": stopping, "certificate_end": certificate_end}
    if not tx.execute(unbroken.values(seen)).rowcount:
        tx.execute(insert(uptime).values(node=node, started_at=tx.now, **seen))


def mark_all_stopped(tx: Tx) -> None:
    tx.execute(update(uptime).filter_by(stopped=False).values(stopped=True))


def serving(tx: Tx) -> Sequence[Record]:
    return tx.rows(select(uptime).filter_by(stopped=False).where(uptime.c.seen_at >= tx.now - _SILENCE))


def downtime(tx: Tx, start: float) -> float:
    """In the day that begins at `start`, outside the maintenance window."""
    end = min(start + DAY, tx.now)
    first = tx.value(select(func.min(uptime.c.started_at)))
    covered, down = max(start, end if first is None else first), 0.0
    alive = {row.id for row in serving(tx)}
    stretches = select(uptime).where(uptime.c.seen_at >= start - _SILENCE, uptime.c.started_at < end)
    for row in tx.rows(stretches.order_by(uptime.c.started_at)):
        down += maintenance.counted(covered, max(covered, row.started_at))
        covered = max(covered, end if row.id in alive else row.seen_at)
    return down + maintenance.counted(covered, max(covered, end))


def duties(tx: Tx) -> Iterator[Duty]:
    if nodes := serving(tx):
        yield Duty("daemon", Standing.OK, "running as " + ", ".join(sorted(row.node for row in nodes)))
    else:
        yield Duty("daemon", Standing.FAILING, "not running")
    today = day_start(tx.now)
    # Yesterday too, or an outage that ended after midnight would never be alerted.
    for start in (today, today - DAY):
        down, day = downtime(tx, start), f"{local(start):%Y-%m-%d}"
        text = f"{span(down)} of the {span(ALLOWED)} allowed"
        if down > ALLOWED:
            yield Duty("downtime", Standing.WARNING, text, day, Kind.DOWNTIME)
        elif start == today:
            yield Duty("downtime", Standing.OK, text, day)
