"""Numbers that are never given twice, not even by a hub that has been restored."""

import math

from sqlalchemy import bindparam, case, select

from ebthub.core import audit
from ebthub.core.hub import Hub, Tx
from ebthub.store.tables import counters

# When the hub was last restored, and the last message that it had then.
RESTORED_AT, RESTORED_THROUGH = "restored at", "restored through"
# A random number for each restore, because two restores of one backup can show the same time.
RESTORE_MARK = "restore mark"
# The seconds by which the wall clock has been stepped: in either direction, and forward on balance.
CLOCK_STEPPED, CLOCK_AHEAD = "clock stepped", "clock ahead"
_NAMED = select(counters).where(counters.c.name.in_(bindparam("names")))


def take(hub: Hub, name: str, count: int = 1, *, per_second: int, at_least: int = 1) -> int:
    """The first of `count` new numbers, in a commit of its own: a crash leaves a gap, and never one number used twice.

    A restored hub cannot know which numbers it gave after its backup. So it goes on from the time of the restore,
    times `per_second`. That is beyond any number that it can have reached, if it gives them no faster on average.
    """
    with hub.write() as tx:
        # A failover is noted only after some seconds, and numbers are asked for meanwhile.
        restored_at = math.ceil(tx.now) if audit.has_gone_back(tx) else values(tx, RESTORED_AT)[0]
        floor, last = max(restored_at * per_second, at_least) - 1, counters.c.value
        raising = tx.upsert(counters, value=case((last > floor, last), else_=floor) + count)
        return int(tx.value(raising.values(name=name, value=floor + count).returning(last))) - count + 1


def values(tx: Tx, *names: str) -> list[int]:
    found = {row.name: row.value for row in tx.rows(_NAMED, names=names)}
    return [found.get(name, 0) for name in names]


def put(tx: Tx, name: str, value: int) -> None:
    tx.execute(tx.upsert(counters, value=value).values(name=name, value=value))
