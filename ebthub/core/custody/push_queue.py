"""The queue of deliveries that the hub must take to their recipient. How and how often is each market's rule."""

from sqlalchemy import bindparam, case, delete, func, literal, select, update

from ebthub.core.custody import order
from ebthub.core.custody.states import DeliveryState
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import deliveries, messages, pushes

_earlier = pushes.alias("earlier")
_AHEAD = select(_earlier.c.delivery_id).where(
    _earlier.c.lane == pushes.c.lane, _earlier.c.pair == pushes.c.pair, _earlier.c.position < pushes.c.position
)
IS_RETRY = (pushes.c.tries > 0) | pushes.c.in_flight | deliveries.c.relisted_at.is_not(None)
_PUSHES = select(pushes, IS_RETRY.label("is_retry")).join(deliveries)
_MAY_GO = _PUSHES.where(deliveries.c.state == DeliveryState.WAITING, ~_AHEAD.exists())
_DUE = _MAY_GO.where(pushes.c.market == bindparam("market"), pushes.c.ready_at <= bindparam("now"))
_LANES = _DUE.with_only_columns(pushes.c.lane).distinct()
_PAIR = case((~deliveries.c.is_answer & (messages.c.sender != "") & (messages.c.recipient != ""), order.PAIR))


def add(tx: Tx, doc_id: str, lane: str, *, in_doubt: bool = False) -> None:
    """A push that is there already keeps its tries, and is no longer held."""
    d, fixed = deliveries.c, {"lane": lane, "tries": 0, "in_flight": in_doubt, "ready_at": 0}
    new = select(d.id, d.market, _PAIR, d.position, *map(literal, fixed.values())).join(messages)
    adding = tx.upsert(pushes, ready_at=func.coalesce(pushes.c.ready_at, 0))
    tx.execute(adding.from_select(["delivery_id", "market", "pair", "position", *fixed], new.where(d.doc_id == doc_id)))


def lanes_due(tx: Tx, market: str) -> list[str]:
    return tx.values(_LANES, market=market, now=tx.now)


def next_due(tx: Tx, market: str, lane: str) -> Record | None:
    """A push that is held, or waits for a retry, holds back only the later pushes of its own pair."""
    first = _DUE.where(pushes.c.lane == lane).order_by(pushes.c.position, pushes.c.delivery_id).limit(1)
    return tx.row(first, market=market, now=tx.now)


def first_ahead(tx: Tx, delivery_id: int) -> int | None:
    ahead = _AHEAD.where(pushes.c.delivery_id == delivery_id).order_by(_earlier.c.position).limit(1)
    found: int | None = tx.value(ahead)
    return found


def change(tx: Tx, delivery_id: int, /, **values: object) -> None:
    tx.execute(update(pushes).filter_by(delivery_id=delivery_id).values(values))


def remove(tx: Tx, delivery_id: int) -> None:
    tx.execute(delete(pushes).filter_by(delivery_id=delivery_id))


def failing(tx: Tx) -> int:
    """How many pushes have failed, and will be tried again."""
    retried = select(func.count()).where(pushes.c.tries > 0, pushes.c.ready_at.is_not(None))
    return int(tx.value(retried))
