"""Duties towards peers: polls in both directions, and the age of their routes."""

from collections.abc import Iterator

from ebthub.basics.stamps import DAY, span
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.core.work import calling, timetable
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.peers import polls
from ebthub.markets.ontario.peers.polls import Direction
from ebthub.monitor import availability, maintenance
from ebthub.monitor.duty import Duty, Gauge, Standing


def duties(tx: Tx) -> Iterator[Duty]:
    tasks = timetable.every(tx)
    # A peer is not to blame for the time in which we were down.
    up_since = min((row.started_at for row in availability.serving(tx)), default=0)
    for peer in parties.every(tx, Role.PEER):
        yield _polling(tx, peer, Direction.OURS, up_since, tasks.get(polls.pull_task(peer.id)))
        yield _polling(tx, peer, Direction.THEIRS, up_since, None)
        yield _routes(tx, peer, tasks.get(polls.routes_task(peer.id)))


def _polling(tx: Tx, peer: Party, direction: Direction, up_since: float, task: Record | None) -> Duty:
    name, kind = (
        ("polls of", OntarioKind.PEER_UNREACHABLE)
        if direction is Direction.OURS
        else ("polls by", OntarioKind.PEER_SILENT)
    )
    last = polls.latest(tx, peer.id, direction)
    longest = polls.longest_gap(tx, peer.id, direction, tx.now - DAY)
    text = f"last {span(tx.now - last)} ago; longest gap {span(longest)} in a day" if last else "none yet"
    if task and task.error:
        text += f"; now {task.error}"
    if pause := direction is Direction.OURS and calling.paused(tx).get(peer.id):
        text += f"; it has asked for a pause, which ends in {span(pause)}"
    if maintenance.counted(max(last or 0, peer.added_at, up_since), tx.now) > polls.LONGEST_GAP:
        return Duty(name, Standing.FAILING, text, peer.id, kind, peer.id)
    return Duty(name, Standing.WARNING if pause or (task and task.error) else Standing.OK, text, peer.id)


def _routes(tx: Tx, peer: Party, task: Record | None) -> Duty:
    last, error = (task.succeeded_at, task.error) if task else (None, None)
    text = (f"{span(tx.now - last)} old" if last else "none yet") + (f"; now {error}" if error else "")
    if tx.now - (last or peer.added_at) > DAY:
        # With no error, we have only just come back, and the refresh is under way.
        return Duty("routes of", Standing.FAILING, text, peer.id, OntarioKind.OLD_ROUTES if error else None)
    return Duty("routes of", Standing.WARNING if error else Standing.OK, text, peer.id)


def gauges(tx: Tx) -> Iterator[Gauge]:
    tasks, peers = timetable.every(tx), parties.every(tx, Role.PEER)
    ages = (
        (peer.id, way, tx.now - (polls.latest(tx, peer.id, way) or peer.added_at))
        for peer in peers
        for way in polls.Direction
    )
    yield Gauge("poll_age_seconds", "Since the last poll, ours or theirs.", ["peer", "direction"], ages)
    refreshed = {
        peer.id: getattr(tasks.get(polls.routes_task(peer.id)), "succeeded_at", None) or peer.added_at for peer in peers
    }
    yield Gauge(
        "routes_age_seconds",
        "Since the last good RouteInfo.",
        ["peer"],
        ((peer, tx.now - at) for peer, at in refreshed.items()),
    )


def longest_gaps(tx: Tx, start: float, end: float) -> dict[str, int]:
    return {
        f"gap_{word}_{peer.id}": round(polls.longest_gap(tx, peer.id, direction, start, end))
        for peer in parties.every(tx, Role.PEER)
        for word, direction in (("of", Direction.OURS), ("by", Direction.THEIRS))
    }
