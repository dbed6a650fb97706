"""All the duties together, and the tasks that keep their alerts true."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ebthub.basics import installed
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind, Nature, by_code
from ebthub.core.hub import Hub, Tx
from ebthub.core.node import Node
from ebthub.core.parties import parties
from ebthub.core.work.timetable import Task
from ebthub.monitor import availability, clock, expiry, traffic
from ebthub.monitor.duty import Duty, Standing


def duties(tx: Tx, hub: Hub) -> list[Duty]:
    return [
        *availability.duties(tx),
        *(duty for market in installed.markets() for duty in market.duties(tx)),
        *traffic.duties(hub, tx),
        *clock.duties(tx),
        *expiry.duties(hub, tx),
    ]


def summary(found: list[Duty]) -> dict[str, Any]:
    return {
        "standing": max((Standing.OK, *(duty.standing for duty in found)), key=lambda standing: standing.exit_code),
        "duties": [{"duty": duty.title, "standing": duty.standing, "detail": duty.text} for duty in found],
    }


def raise_and_clear(tx: Tx, found: list[Duty]) -> None:
    for kind in (each for each in by_code().values() if each.nature is Nature.DUTY):
        present: dict[str, dict[str, str]] = defaultdict(dict)
        for duty in found:
            if duty.alert is kind:
                present[duty.party_id][duty.title] = f"{duty.title}: {duty.text}."
        alerts.reconcile(tx, kind, present)
    for alert in alerts.listing(tx):
        is_seen_to = not alert.kind.is_about_a_document or (alert.kind is Kind.OVERDUE and alert.acknowledged_at)
        if alert.party_id and is_seen_to and parties.find(tx, alert.party_id) is None:
            # Its party has been removed, so nothing else would ever end it.
            alerts.clear(tx, alert.kind, alert.party_id)


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    async def beat() -> None:
        await node.write(availability.beat, node.name, certificate_end=node.certificate_end())

    async def check() -> None:
        await node.write(raise_and_clear, await node.read(duties, node.hub))

    # Named for the node, because each has its own pulse.
    yield Task(f"beat {node.name}", availability.BEAT, beat)
    # Not before the first beat, or the time that we were down would be held against our peers.
    if availability.serving(tx):
        yield Task("duties", tx.settings.monitor.interval, check)
