"""The queue of deliveries that the hub must take to their recipient. How and how often is each market's rule."""

from sqlalchemy import Boolean, bindparam, case, delete, func, insert, literal, select, update

from ebthub.core.custody import order
from ebthub.core.custody.states import DeliveryState
from ebthub.core.hub import Record, Tx
from ebthub.store.statements import Statement
from ebthub.store.tables import Text, deliveries, messages, pushes

HELD_IDS = select(pushes.c.delivery_id).filter_by(ready_at=None)

_earlier = pushes.alias("earlier")
_AHEAD = select(_earlier.c.delivery_id).where(
    _earlier.c.lane == pushes.c.lane, _earlier.c.pair == pushes.c.pair, _earlier.c.position < pushes.c.position
)
_MAY_GO = select(pushes).join(deliveries).where(deliveries.c.state == DeliveryState.WAITING, ~_AHEAD.exists())
_NEW = {
    "delivery_id": deliveries.c.id,
    "market": deliveries.c.market,
    "lane": bindparam("its_lane", type_=Text),
    "pair": case((~deliveries.c.is_answer & (messages.c.sender != "") & (messages.c.recipient != ""), order.PAIR)),
    "position": deliveries.c.position,
    "tries": literal(0),
    "in_flight": bindparam("in_doubt", type_=Boolean),
    "ready_at": literal(0),
}
_ADD = Statement(
    insert(pushes).from_select(
        list(_NEW),
        select(*_NEW.values()).join_from(deliveries, messages).where(deliveries.c.doc_id == bindparam("doc")),
    )
)


def add(tx: Tx, doc_id: str, lane: str, *, in_doubt: bool) -> None:
    tx.execute(_ADD, {"doc": doc_id, "its_lane": lane, "in_doubt": in_doubt})


def exists(tx: Tx, delivery_id: int) -> bool:
    return tx.row(select(pushes).filter_by(delivery_id=delivery_id)) is not None


def lanes_due(tx: Tx, market: str) -> list[str]:
    due = _MAY_GO.where(pushes.c.market == market, pushes.c.ready_at <= tx.now)
    return tx.values(due.with_only_columns(pushes.c.lane).distinct())


def next_due(tx: Tx, market: str, lane: str) -> Record | None:
    """One that waits for a retry, or is held, holds back the later ones of its pair and no others."""
    due = _MAY_GO.where(pushes.c.market == market, pushes.c.lane == lane, pushes.c.ready_at <= tx.now)
    return tx.row(due.order_by(pushes.c.position, pushes.c.delivery_id).limit(1))


def first_ahead(tx: Tx, delivery_id: int) -> int | None:
    ahead = _AHEAD.where(pushes.c.delivery_id == delivery_id).order_by(_earlier.c.position).limit(1)
    found: int | None = tx.value(ahead)
    return found


def change(tx: Tx, delivery_id: int, /, **values: object) -> None:
    tx.execute(update(pushes).filter_by(delivery_id=delivery_id).values(values))


def remove(tx: Tx, delivery_id: int) -> None:
    tx.execute(delete(pushes).filter_by(delivery_id=delivery_id))


def failing(tx: Tx) -> int:
    """How many have failed, and will be tried again."""
    retried = select(func.count()).where(pushes.c.tries > 0, pushes.c.ready_at.is_not(None))
    return int(tx.value(retried))
