"""The nodes that still serve from a database which is about to be migrated. Only what every release records is used."""

import socket
import time
from contextlib import suppress

from sqlalchemy import column, func, inspect, select, table

from ebthub.store.database import Database

# A node beats every five seconds.
_BEAT = 7
_LATELY = 60
# A node that has been silent for this long is dead, whatever listens on its port now.
_DEAD = 24 * 3600
# A node's clock may differ from ours by this much, and its beats are still seen.
_SKEW = 3600

_uptime = table("uptime", *map(column, ("id", "node", "seen_at", "stopped")))
_LATEST = select(func.max(_uptime.c.id)).group_by(_uptime.c.node)
_NOT_STOPPED = select(_uptime.c.node, _uptime.c.seen_at).where(_uptime.c.id.in_(_LATEST), ~_uptime.c.stopped)


def serving(database: Database) -> list[str]:
    """Blocks, for some seconds if a node has lately been killed."""
    before = _last_beats(database)
    if found := [node for node, seen_at in before.items() if _seems_alive(node, seen_at)]:
        return sorted(found)
    if any(seen_at > time.time() - _SKEW for seen_at in before.values()):
        time.sleep(_BEAT)
    return sorted(node for node, seen_at in _last_beats(database).items() if seen_at != before.get(node))


def _last_beats(database: Database) -> dict[str, float]:
    with database.read() as connection:
        rows = connection.execute(_NOT_STOPPED).all() if inspect(connection).has_table("uptime") else ()
    return {row.node: row.seen_at for row in rows if row.seen_at > time.time() - _DEAD}


def _seems_alive(node: str, seen_at: float) -> bool:
    """A node is named HOST/ADDRESS:PORT. A frozen node on this machine has no beat, but its port is still open."""
    machine, _, address = node.partition("/")
    if machine != socket.gethostname():
        return abs(time.time() - seen_at) < _LATELY
    host, _, port = address.rpartition(":")
    with suppress(OSError, ValueError), socket.create_connection((host, int(port)), timeout=1):
        return True
    return False
