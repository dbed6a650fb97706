"""Calls to a party's server, and the rest that the server may ask for with Retry-After.

A rest is stored, so that every node and every kind of request observes it.
"""

from sqlalchemy import select

from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties.links import Link
from ebthub.store.tables import schedules
from ebthub.web.caller import Caller, Rest

_REST = "rest "


def caller(node: Node, link: Link) -> Caller:
    return Caller(node.reactor, link.ca, proxy=node.proxy, old_tls=link.old_tls, rest=rest(node, link.party_id))


def rest(node: Node, server: str) -> Rest:
    """`server` is a party's id, or a lane of pushes."""
    return lambda seconds: node.write(_note_rest, server, seconds)


def resting(tx: Tx) -> set[str]:
    names = select(schedules.c.name).where(schedules.c.name.startswith(_REST), schedules.c.due_at > tx.now)
    return {name.removeprefix(_REST) for name in tx.values(names)}


def _note_rest(tx: Tx, server: str, seconds: float) -> None:
    until = tx.now + seconds
    tx.execute(tx.upsert(schedules, due_at=until).values(name=_REST + server, due_at=until, failures=0))
