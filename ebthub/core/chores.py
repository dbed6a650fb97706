"""The core's own recurring tasks."""

from collections.abc import Iterator

from ebthub.core import alerts, outbox, payloads, smtp
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.schedules import Task
from ebthub.stamps import HOUR, MINUTE


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    yield Task("alerts", min(MINUTE, tx.settings.alerts.digest_interval), lambda: node.change(alerts.tend))
    yield Task("sweep", HOUR, lambda: node.change(payloads.sweep))
    if tx.settings.smtp.host and outbox.due(tx, 1):
        yield Task("mail", 0, lambda: node.wait_on(lambda: smtp.send_due(node.hub)))
