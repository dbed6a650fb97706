"""The core's own recurring tasks."""

from collections.abc import Iterator

from ebthub.basics.stamps import DAY, HOUR, MINUTE
from ebthub.core import news, open_requests
from ebthub.core.alerts import alerts
from ebthub.core.custody import deadlines, payloads, restores, routing
from ebthub.core.custody.routing import Routers
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import certificates, rollovers, roster
from ebthub.core.work.timetable import Task


def tasks(routers: Routers, node: Node, tx: Tx) -> Iterator[Task]:
    if not roster.standing(tx)[1]:
        yield Task("review", 0, lambda: node.change(routing.review, routers))
    # Each node runs this task, because each has a home of its own.
    yield Task(f"audit head {node.name}", 2, lambda: node.store(lambda: restores.watch(node.hub)))
    yield Task("alerts", tx.settings.monitor.interval, lambda: node.write(alerts.tend))
    if deadlines.missed(tx, 1):
        yield Task("deadlines", tx.settings.monitor.interval, lambda: node.change(deadlines.report_missed))
    yield Task("news", tx.settings.monitor.interval, lambda: node.write(news.fold))
    yield Task("sweep", HOUR, lambda: node.write(payloads.sweep))
    yield Task("key statement", DAY, lambda: node.change(rollovers.announce_if_behind))
    yield Task(f"certificate {node.name}", MINUTE, lambda: node.write(certificates.note))
    yield Task("open requests", HOUR, lambda: node.wait_on(lambda: open_requests.sweep(node.hub)))
    if open_requests.any_queued(tx):
        yield Task("replies", 0, lambda: node.wait_on(lambda: open_requests.work_off_queue(node.hub)))
