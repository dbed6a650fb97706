"""Numbers that are never given twice, not even by a hub that has been restored."""

import math

from sqlalchemy import bindparam, insert, select, update

from ebthub.core import audit
from ebthub.core.hub import Tx
from ebthub.store.tables import counters

# When the hub was last restored, and the last message that it had then.
RESTORED_AT, RESTORED_THROUGH = "restored at", "restored through"

_SOME = select(counters).where(counters.c.name.in_(bindparam("names", expanding=True)))


def take(tx: Tx, name: str, count: int = 1, *, per_second: int = 0, at_least: int = 1) -> int:
    """The first of `count` new numbers.

    A restored hub cannot know which numbers it gave after its backup. So those that leave the hub go on from the
    time of the restore, times `per_second`: beyond any that it can have reached, if it gives them no faster on average.
    """
    last, restored_at = values(tx, name, RESTORED_AT)
    # A failover is noticed within seconds, and numbers are asked for meanwhile.
    if per_second and audit.has_gone_back(tx):
        restored_at = math.ceil(tx.now)
    first = max(last + 1, restored_at * per_second, at_least)
    put(tx, name, first + count - 1)
    return first


def values(tx: Tx, *names: str) -> list[int]:
    found = {row.name: row.value for row in tx.rows(_SOME, names=names)}
    return [found.get(name, 0) for name in names]


def put(tx: Tx, name: str, value: int) -> None:
    if not tx.execute(update(counters).filter_by(name=name).values(value=value)).rowcount:
        tx.execute(insert(counters).values(name=name, value=value))
