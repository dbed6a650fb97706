"""The record of polls between this hub and each peer, in both directions."""

import math
from enum import StrEnum
from itertools import pairwise

from sqlalchemy import func, insert, select, update

from ebthub.basics.stamps import MINUTE
from ebthub.core.hub import Tx
from ebthub.core.work import timetable
from ebthub.markets.ontario.tables import polls
from ebthub.monitor import maintenance
from ebthub.store.tables import deliveries

LONGEST_GAP = 15 * MINUTE


class Direction(StrEnum):
    OURS = "ours"
    THEIRS = "theirs"


def pull_task(peer_id: str) -> str:
    return f"pull {peer_id}"


def wait_task(peer_id: str) -> str:
    return f"wait {peer_id}"


def routes_task(peer_id: str) -> str:
    return f"routes {peer_id}"


def hasten(tx: Tx, peer_id: str) -> None:
    timetable.hasten(tx, pull_task(peer_id), tx.now)


def record(tx: Tx, peer_id: str, direction: Direction) -> None:
    before = latest(tx, peer_id, direction)
    gap = None if before is None else maintenance.counted(before, tx.now)
    tx.execute(insert(polls), {"peer_id": peer_id, "direction": direction, "at": tx.now, "gap": gap})


def latest(tx: Tx, peer_id: str, direction: Direction) -> float | None:
    moment: float | None = tx.value(select(func.max(polls.c.at)).filter_by(peer_id=peer_id, direction=direction))
    return moment


def since(tx: Tx, peer_id: str, direction: Direction, start: float) -> list[float]:
    query = select(polls.c.at).filter_by(peer_id=peer_id, direction=direction).where(polls.c.at >= start)
    return tx.values(query.order_by(polls.c.at))


def regular_since(tx: Tx, peer_id: str, start: float) -> list[float]:
    """A peer may poll at once after a download, or on hearing of mail. Such a poll says nothing of its timetable."""
    seen, d = since(tx, peer_id, Direction.THEIRS, start), deliveries.c
    causes = [
        moment
        for column in (d.downloaded_at, d.placed_at)
        for moment in tx.values(select(column).where(d.party_id == peer_id, column >= start))
    ]
    prompted = {
        later
        for earlier, later in pairwise(seen)
        if later - earlier < MINUTE and any(earlier <= each <= later for each in causes)
    }
    return [each for each in seen if each not in prompted]


def longest_gap(tx: Tx, peer_id: str, direction: Direction, start: float, end: float = math.inf) -> float:
    query = select(func.max(polls.c.gap)).filter_by(peer_id=peer_id, direction=direction)
    return float(tx.value(query.where(polls.c.at >= start, polls.c.at < end)) or 0)


def follow_clock_back(tx: Tx, step: float) -> None:
    tx.execute(update(polls).where(polls.c.at > tx.now).values(at=polls.c.at + step))
