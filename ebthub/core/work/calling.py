"""Calls to a party's server, and the pause that the server may ask for with Retry-After.

A pause is stored, so that every node and every kind of request observes it.
"""

from sqlalchemy import bindparam, delete, select

from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties.links import Link
from ebthub.store.tables import schedules
from ebthub.web.caller import Caller, OnRetryAfter

_PAUSE = "pause "
_PAUSED = select(schedules).where(schedules.c.name.startswith(_PAUSE), schedules.c.due_at > bindparam("now"))


def caller(node: Node, link: Link, on_retry_after: OnRetryAfter | None = None) -> Caller:
    on_retry_after = on_retry_after or pausing(node, link.party_id)
    return Caller(node.reactor, link.ca, proxy=node.proxy, old_tls=link.old_tls, on_retry_after=on_retry_after)


def pausing(node: Node, server: str) -> OnRetryAfter:
    """`server` is a party's id, or a lane of pushes."""
    return lambda seconds: node.write(_pause, server, seconds)


def paused(tx: Tx) -> dict[str, float]:
    """The seconds that are left of each server's pause."""
    return {row.name.removeprefix(_PAUSE): row.due_at - tx.now for row in tx.rows(_PAUSED, now=tx.now)}


def resume(tx: Tx, server: str) -> None:
    tx.execute(delete(schedules).filter_by(name=_PAUSE + server))


def _pause(tx: Tx, server: str, seconds: float) -> None:
    until = tx.now + seconds
    tx.execute(tx.upsert(schedules, due_at=until).values(name=_PAUSE + server, due_at=until, failures=0))
