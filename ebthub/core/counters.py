"""Numbers that are never given twice."""

from sqlalchemy import insert, update

from ebthub.core.hub import Tx
from ebthub.store.tables import counters


def take(tx: Tx, name: str, count: int = 1) -> int:
    """The first of `count` new numbers. They start at 1."""
    last = tx.value(
        update(counters).filter_by(name=name).values(value=counters.c.value + count).returning(counters.c.value)
    )
    if last is None:
        tx.execute(insert(counters).values(name=name, value=count))
    return int(last or count) - count + 1
