"""The queue of deliveries that the hub must take to their recipient. How and how often is each market's rule."""

from sqlalchemy import delete, func, insert, select, update

from ebthub.core.hub import Record, Tx
from ebthub.store.tables import deliveries, pushes

HELD = select(deliveries).where(deliveries.c.id.in_(select(pushes.c.delivery_id).filter_by(ready_at=None)))


def add(tx: Tx, delivery_id: int, market: str, lane: str) -> None:
    remove(tx, delivery_id)
    tx.execute(
        insert(pushes).values(
            delivery_id=delivery_id, market=market, lane=lane, tries=0, in_flight=False, ready_at=tx.now
        )
    )


def lanes_due(tx: Tx, market: str) -> list[str]:
    return tx.values(select(pushes.c.lane).filter_by(market=market).where(pushes.c.ready_at <= tx.now).distinct())


def next_due(tx: Tx, market: str, lane: str) -> Record | None:
    due = select(pushes).filter_by(market=market, lane=lane).where(pushes.c.ready_at <= tx.now)
    return tx.row(due.order_by(pushes.c.delivery_id).limit(1))


def change(tx: Tx, delivery_id: int, /, **values: object) -> None:
    tx.execute(update(pushes).filter_by(delivery_id=delivery_id).values(values))


def remove(tx: Tx, delivery_id: int) -> None:
    tx.execute(delete(pushes).filter_by(delivery_id=delivery_id))


def held(tx: Tx) -> int:
    return int(tx.value(select(func.count()).select_from(pushes).filter_by(ready_at=None)))


def failing(tx: Tx) -> int:
    """How many have failed, and will be tried again."""
    retried = select(func.count()).where(pushes.c.tries > 0, pushes.c.ready_at.is_not(None))
    return int(tx.value(retried))
