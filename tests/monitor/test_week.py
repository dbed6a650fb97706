"""A week of the real scheduler, on a simulated clock, with peers that are slow, dead and healthy."""

import itertools
import random
from datetime import datetime
from functools import partial

from sqlalchemy import event, select
from twisted.internet import defer, task

from ebthub.basics.stamps import DAY, EST, HOUR, MINUTE
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.node import Node
from ebthub.core.work import housekeeping
from ebthub.core.work.scheduler import Scheduler
from ebthub.markets.ontario.peers import polling
from ebthub.markets.ontario.tables import polls
from ebthub.plugin.market import routers
from ebthub.web.caller import NoAnswer
from tests.support.documents import DISTRIBUTOR, answer_to, document
from tests.support.peer import ScriptedPeer, response, route_info
from tests.support.rig import Rig

TICK = 50


class InlineNode(Node):
    def _offload(self, launch, work):
        return defer.maybeDeferred(work)


def test_a_week_of_schedules_and_deadlines(box, gpg):
    random.seed(1)
    rig = Rig(box, gpg, {"peers.pull_interval": 840, "monitor.interval": 600, "workers.lease": 3600})
    rig.hub.close()
    event.listen(rig.hub.database.engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous=OFF"))
    names = {ScriptedPeer(rig, name).url: name for name in ("SLOW", "DEAD")}
    clock = task.Clock()
    # Keys cannot be used before they were made, so the week is the next one.
    clock.advance(start := datetime.now(EST).timestamp() + 60)
    rig.hub.now = clock.seconds
    asked = {(name, kind): [] for name in names.values() for kind in ("Directory", "RouteInfo")}

    class Simulated:
        def __init__(self, node, link):
            self.name = names[link.url]

        def __enter__(self):
            return self

        def __exit__(self, *error):
            pass

        async def ask(self, kind):
            asked[self.name, kind].append(clock.seconds())
            await task.deferLater(clock, random.uniform(0, 290))
            if self.name == "DEAD" and start + DAY < clock.seconds() < start + 3 * DAY:
                raise NoAnswer("away")
            return response("<DIRECTORY/>") if kind == "Directory" else route_info(self.name)

    def chores(node, tx):
        # That task runs at every tick, and has no part in schedules or deadlines.
        return [each for each in housekeeping.tasks(routers(), node, tx) if not each.name.startswith("audit head")]

    def started():
        node = InlineNode(rig.hub, clock, "node")
        sources = [partial(chores, node), partial(polling.tasks, node, connect=Simulated)]
        scheduler = Scheduler(node, sources, TICK)
        scheduler.startService()
        return scheduler

    def run_until(offset):
        while clock.seconds() < start + offset:
            clock.advance(TICK)

    scheduler = started()
    assert [times[0] for times in asked.values()] == [start] * 4

    # The distributor answers one document in time, and then is away while more keep coming.
    rig.send(document(reference="IN-TIME"))
    run_until(3.9 * HOUR)
    rig.send(answer_to("IN-TIME"), DISTRIBUTOR)
    for number in range(12):
        rig.send(document(reference=f"LATE-{number}"))
        run_until(4 * HOUR + number * 5 * MINUTE)
    run_until(7.85 * HOUR)
    assert rig.alerts() == []
    run_until(7.95 * HOUR)
    assert rig.alerts() == [(Kind.OVERDUE, DISTRIBUTOR)]
    assert sorted(mail.address for mail in rig.mails()) == [
        "ed-2000-0002@localhost",
        "er-2000-0001@localhost",
        "operator@localhost",
    ]

    run_until(DAY)
    to_distributor = [mail.body for mail in rig.mails() if mail.address == "ed-2000-0002@localhost"]
    assert len(to_distributor) == 2
    assert ["".join(to_distributor).count(f"LATE-{number} ") for number in range(12)] == [1] * 12
    assert sum("Escalated" in mail.subject for mail in rig.mails()) == 1
    for number in range(12):
        rig.send(answer_to(f"LATE-{number}"), DISTRIBUTOR)
    assert rig.alerts() == []

    for day in range(2, 8):
        scheduler.stopService()
        scheduler = started()
        run_until(day * DAY + random.uniform(0, HOUR))
    scheduler.stopService()

    for (_, kind), times in asked.items():
        longest = max(later - earlier for earlier, later in itertools.pairwise([*times, clock.seconds()]))
        assert longest < (15 * MINUTE if kind == "Directory" else DAY)
    outage = [moment for moment in asked["DEAD", "Directory"] if start + DAY < moment < start + 3 * DAY]
    assert len(outage) < 2 * DAY / (10 * MINUTE)
    slow_gaps = rig.read(lambda tx: tx.values(select(polls.c.gap).filter_by(peer_id="SLOW")))
    assert len(slow_gaps) > 7 * DAY / (15 * MINUTE)
    assert len(rig.read(alerts.listing, cleared_too=True)) == 1
