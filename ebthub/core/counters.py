"""Numbers that are never given twice, not even by a hub that has been restored."""

import functools
import math
from operator import itemgetter

from sqlalchemy import BigInteger, bindparam, case, exists, insert, literal, select, update

from ebthub.core import audit
from ebthub.core.hub import Hub, Tx
from ebthub.store.statements import Statement
from ebthub.store.tables import Text, counters

# When the hub was last restored, and the last message that it had then.
RESTORED_AT, RESTORED_THROUGH = "restored at", "restored through"

_BEGIN = Statement(
    insert(counters).from_select(
        ["name", "value"],
        select(bindparam("new", type_=Text), literal(0)).where(~exists().where(counters.c.name == bindparam("new"))),
    )
)
_before = bindparam("before", type_=BigInteger)
_TAKE = Statement(
    update(counters)
    .where(counters.c.name == bindparam("which"))
    .values(value=case((counters.c.value > _before, counters.c.value), else_=_before) + bindparam("count"))
    .returning(counters.c.value)
)


def take(hub: Hub, name: str, count: int = 1, *, per_second: int, at_least: int = 1) -> int:
    """The first of `count` new numbers, in a commit of its own: a crash leaves a gap, and never one number used twice.

    A restored hub cannot know which numbers it gave after its backup. So it goes on from the time of the restore,
    times `per_second`: beyond any that it can have reached, if it gives them no faster on average.
    """

    def step(tx: Tx) -> list[int]:
        # A failover is noticed within seconds, and numbers are asked for meanwhile.
        restored_at = math.ceil(tx.now) if audit.has_gone_back(tx) else values(tx, RESTORED_AT)[0]
        tx.execute(_BEGIN, {"new": name})
        before = max(restored_at * per_second, at_least) - 1
        return tx.returned(_TAKE, itemgetter(0), which=name, before=before, count=count)

    return hub.commit(step)[0] - count + 1


def values(tx: Tx, *names: str) -> list[int]:
    found = {row.name: row.value for row in tx.rows(_named(names))}
    return [found.get(name, 0) for name in names]


@functools.lru_cache(maxsize=64)
def _named(names: tuple[str, ...]) -> Statement:
    """With a mark for each name, since a list of any length is expanded anew each time."""
    return Statement(select(counters).where(counters.c.name.in_([literal(each) for each in names])))


def put(tx: Tx, name: str, value: int) -> None:
    if not tx.execute(update(counters).filter_by(name=name).values(value=value)).rowcount:
        tx.execute(insert(counters).values(name=name, value=value))
