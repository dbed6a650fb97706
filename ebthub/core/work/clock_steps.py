"""The wall clock may be stepped. Timers go by a clock that cannot be, and stored waits are moved along with a step."""

import time

from sqlalchemy import func, select, update

from ebthub.basics import installed
from ebthub.core import counters
from ebthub.core.hub import Tx
from ebthub.store.tables import jobs, outbox, parties, pushes, schedules, uptime

# Less than this is a time service slewing the clock, or a thread that was kept waiting.
NOTICED = 2
# This is well within the retention period, so that no margin reaches back to what a peer has pruned.
_MOST_DOUBT = 365 * 86_400

_WAITS = (
    jobs.c.ready_at,
    parties.c.added_at,
    pushes.c.ready_at,
    pushes.c.first_tried_at,
    schedules.c.due_at,
    schedules.c.leased_until,
    schedules.c.started_at,
    schedules.c.tried_at,
    schedules.c.succeeded_at,
)


class SteadyClock:
    """Starts at the wall clock's time, and never goes back or jumps."""

    def __init__(self) -> None:
        self._last = time.monotonic()
        self._offset = time.time() - self._last

    def __call__(self) -> float:
        now = time.monotonic()
        self._offset += max(0, self._last - now)
        self._last = now
        return now + self._offset


def doubt(tx: Tx) -> int:
    """By how many seconds a time that this hub has recorded may be wrong."""
    return counters.values(tx, counters.CLOCK_STEPPED)[0]


def absorb(tx: Tx, node: str, step: float) -> None:
    """After a step forward, waits merely end early. Deadlines are promised in the wall clock's time, and stay."""
    counters.put(tx, counters.CLOCK_STEPPED, min(doubt(tx) + round(abs(step)), _MOST_DOUBT))
    counters.put(tx, counters.CLOCK_AHEAD, counters.values(tx, counters.CLOCK_AHEAD)[0] + round(step))
    still_up = update(uptime).filter_by(node=node, stopped=False)
    tx.execute(still_up.where(uptime.c.seen_at + step > tx.now - 60).values(seen_at=tx.now))
    if step < 0:
        for column in _WAITS:
            tx.execute(update(column.table).where(column > 0).values({column: column + step}))
        for market in installed.markets():
            market.follow_clock_back(tx, step)
        tx.execute(update(outbox).filter_by(sent_at=None).values(ready_at=outbox.c.ready_at + step))


def absorb_since_stop(tx: Tx, node: str) -> None:
    last = tx.value(select(func.max(uptime.c.seen_at)).filter_by(node=node))
    if last and last - tx.now > NOTICED:
        absorb(tx, node, tx.now - last)
