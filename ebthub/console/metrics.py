"""Prometheus metrics, read from the database, so every node gives the whole hub's. A party appears only by its id."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ebthub.basics.stamps import day_start
from ebthub.core import space
from ebthub.core.alerts import alerts, outbox
from ebthub.core.custody import mailboxes, push_queue
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties
from ebthub.core.work import jobs
from ebthub.monitor import availability, clock, expiry, statistics, traffic, watch
from ebthub.plugin import market

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Reading(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = list(metrics)

    def collect(self) -> list[Metric]:
        return self._metrics


def exposition(tx: Tx, hub: Hub) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Reading(_metrics(tx, hub)))
    return generate_latest(registry)


def _gauge(name: str, meaning: str, labels: Sequence[str], rows: Iterable[Sequence[str | float]]) -> Metric:
    gauge = GaugeMetricFamily(f"ebthub_{name}", meaning, labels=labels)
    for *values, number in rows:
        gauge.add_metric(list(map(str, values)), float(number))
    return gauge


def _metrics(tx: Tx, hub: Hub) -> Iterator[Metric]:
    settled = CounterMetricFamily(
        "ebthub_messages", "Messages settled, by the hub's own verdict.", labels=["market", "state", "verdict"]
    )
    for row in statistics.totals(tx):
        settled.add_metric([row.market, row.state, row.verdict], row.total)
    yield settled

    for name, meaning, number in (
        ("status", "As `ebthub status` exits: 0, 1 or 2.", watch.summary(watch.duties(tx, hub))["standing"].exit_code),
        ("nodes", "Nodes that are serving.", len(availability.serving(tx))),
        ("jobs", "Messages that are not yet settled.", jobs.waiting(tx)),
        ("oldest_job_seconds", "How long the oldest of them has waited.", traffic.oldest_wait(tx)),
        ("held_messages", "Messages that wait for an operator.", traffic.held(tx)),
        ("failing_posts", "Deliveries that could not be posted, and will be tried again.", push_queue.failing(tx)),
        ("overdue_acknowledgements", "Deliveries not acknowledged in time.", traffic.overdue(tx)),
        ("mail_waiting", "E-mails that have not gone out.", outbox.waiting(tx)),
        ("disk_free_bytes", "Free space on this node.", space.free(hub)),
        ("downtime_today_seconds", "Outside the maintenance window.", availability.downtime(tx, day_start(tx.now))),
        (
            "next_expiry_seconds",
            "Until a key or certificate ends.",
            min(end for _, end, _ in expiry.ends(hub, tx)) - tx.now,
        ),
    ):
        yield _gauge(name, meaning, (), [[number]])

    yield _gauge("alerts", "Open alerts.", ["kind"], Counter(alert.kind.code for alert in alerts.listing(tx)).items())
    depths = mailboxes.depths(tx)
    yield _gauge(
        "mailbox_waiting",
        "Deliveries not yet collected.",
        ["party"],
        ((each.id, depths.get(each.id, 0)) for each in parties.every(tx)),
    )
    yield from (_gauge(*gauge) for each in market.every() for gauge in each.metrics(tx))
    offsets = ((row.node, row.server, row.offset) for row in clock.latest(tx) if row.offset is not None)
    yield _gauge("clock_offset_seconds", "The server's time less ours.", ["node", "server"], offsets)
