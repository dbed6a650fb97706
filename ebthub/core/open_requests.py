"""The way from a party to its unanswered requests: a row for each side of a message, however many it holds.

A row too many is only passed over. So a reply leaves it, and a sweep takes it later.
"""

from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter

from sqlalchemy import delete, exists, select

from ebthub.core.hub import Hub, Tx
from ebthub.store.tables import items, open_requests

_IS_SPENT = ~exists().where(items.c.message_id == open_requests.c.message_id, items.c.awaits.is_not(None))
_AT_ONCE = 500


def note(tx: Tx, message_id: int, sides: Iterable[str | None]) -> None:
    parties = sorted(set(filter(None, sides)))
    tx.insert_all(open_requests, {"party": parties, "message_id": [message_id] * len(parties)}, "message_id")


def forget(tx: Tx, message_id: int, sides: Iterable[str | None]) -> None:
    tx.execute(
        delete(open_requests)
        .filter_by(message_id=message_id)
        .where(open_requests.c.party.in_(list(filter(None, sides))))
    )


def sweep(hub: Hub) -> None:
    """The looking is done first, so that no writer waits for it."""
    with hub.read() as tx:
        spent = tx.rows(select(open_requests).where(_IS_SPENT).order_by(open_requests.c.party))
    for party, rows in groupby(spent, attrgetter("party")):
        numbers = [row.message_id for row in rows]
        for start in range(0, len(numbers), _AT_ONCE):
            some = open_requests.c.message_id.in_(numbers[start : start + _AT_ONCE])
            with hub.change(in_turn=False) as tx:
                tx.execute(delete(open_requests).filter_by(party=party).where(some, _IS_SPENT))
