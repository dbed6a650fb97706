"""How the hub stands: duties, traffic and alerts."""

from typing import Literal

from pydantic import Field

from ebthub.basics.stamps import HOUR, MINUTE
from ebthub.console.shapes import Alert
from ebthub.core.alerts import alerts, outbox
from ebthub.core.hub import Tx
from ebthub.monitor import statistics, watch
from ebthub.monitor.duty import Standing
from ebthub.plugin.operations import Call, Done, Given, Number, Shape

# For each range of the chart: seconds a bar, and bars.
_RANGES = {"5m": (10, 30), "1h": (2 * MINUTE, 30), "24h": (HOUR, 24)}


class Duty(Shape):
    duty: str
    standing: Standing
    detail: str


class Status(Shape):
    standing: Standing
    duties: list[Duty]


async def status(call: Call, given: Given) -> Status:
    """Each duty, and how it stands."""
    return Status(**watch.summary(await call.node.read(watch.duties, call.node.hub)))


class Range(Given):
    range: Literal["5m", "1h", "24h"] | None = None


class Bar(Shape):
    start: str = Field(alias="from")
    accepted: int
    partial: int
    rejected: int


class Traffic(Shape):
    range: str
    traffic: list[Bar]


async def traffic(call: Call, given: Range) -> Traffic:
    """Documents over time."""

    def read(tx: Tx) -> Traffic:
        # By default the shortest that shows all there is, so that a new hub's chart is not one bar.
        age = statistics.age(tx)
        fitting = next((name for name, (step, steps) in _RANGES.items() if age < step * steps), "24h")
        chosen = given.range or fitting
        return Traffic(range=chosen, traffic=statistics.traffic(tx, *_RANGES[chosen]))

    return await call.node.read(read)


class Which(Given):
    all: bool = False


class Alerts(Shape):
    alerts: list[Alert]
    mail_waiting: int


async def all_alerts(call: Call, given: Which) -> Alerts:
    """The latest 200 alerts."""

    def read(tx: Tx) -> Alerts:
        listed = alerts.listing(tx, cleared_too=given.all)[-200:]
        return Alerts(alerts=[alerts.summary(tx, alert) for alert in reversed(listed)], mail_waiting=outbox.waiting(tx))

    return await call.node.read(read)


class Numbered(Given):
    id: Number


async def acknowledge(call: Call, given: Numbered) -> Done:
    """Acknowledge an alert."""
    await call.change(alerts.acknowledge, given.id)
    return Done(done=f"Acknowledged alert {given.id}.")
