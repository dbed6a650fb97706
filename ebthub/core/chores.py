"""The core's own recurring tasks."""

from collections.abc import Iterator

from ebthub.core import alerts, deadlines, outbox, payloads, smtp
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.schedules import Task
from ebthub.stamps import HOUR


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    yield Task("alerts", tx.settings.monitor.interval, lambda: node.change(alerts.tend))
    if deadlines.missed(tx, 1):
        yield Task("deadlines", tx.settings.monitor.interval, lambda: node.change(deadlines.report_missed))
    yield Task("sweep", HOUR, lambda: node.change(payloads.sweep))
    if tx.settings.smtp.host and outbox.due(tx, 1):
        yield Task("mail", 0, lambda: node.wait_on(lambda: smtp.send_due(node.hub)))
