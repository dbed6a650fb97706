"""Judge this machine's clock by its NTP servers. Setting the clock is the operating system's job."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial

from sqlalchemy import insert, select
from twisted.internet.defer import gatherResults

from ebthub.basics.stamps import span
from ebthub.config import Settings
from ebthub.core.alerts.kinds import Kind
from ebthub.core.hub import Record, Tx
from ebthub.core.node import Node
from ebthub.core.work import timetable
from ebthub.core.work.timetable import Task
from ebthub.monitor import ntp
from ebthub.monitor.duty import Duty, Standing
from ebthub.monitor.ntp import Sample
from ebthub.store.tables import clock_samples


class ClockCheck:
    def __init__(self, node: Node) -> None:
        self._node, self._asker = node, ntp.Asker()

    def tasks(self, tx: Tx) -> Iterator[Task]:
        # Named for the node, because each has its own clock.
        if tx.settings.ntp.servers:
            yield Task(f"clock {self._node.name}", tx.settings.ntp.interval, self._measure)

    async def _measure(self) -> None:
        node, settings = self._node, self._node.settings.ntp
        asked = [node.wait_on(partial(self._asker.measure, each, settings.timeout)) for each in settings.distinct]
        await node.write(record, node.name, await gatherResults(asked))
        await node.write(lambda tx: timetable.hasten(tx, "duties", tx.now))


def measure(server: str, timeout: float) -> Sample:
    return ntp.Asker().measure(server, timeout)


def record(tx: Tx, node: str, samples: Sequence[Sample]) -> None:
    tx.execute_many(insert(clock_samples), [{**asdict(sample), "node": node, "at": tx.now} for sample in samples])


def history(tx: Tx, since: float) -> Sequence[Record]:
    return tx.rows(select(clock_samples).where(clock_samples.c.at >= since).order_by(clock_samples.c.id))


def latest(tx: Tx) -> list[Record]:
    """For each node and server that is still being measured."""
    settings = tx.settings.ntp
    recent = history(tx, tx.now - 3 * (settings.interval + ntp.TRIES * settings.timeout))
    return list({(row.node, row.server): row for row in recent if row.server in settings.servers}.values())


def denials(tx: Tx) -> dict[str, Sample]:
    """The servers that have told a node to stop asking."""
    denied = (row for row in latest(tx) if (row.fault or "").startswith(ntp.DENIED))
    return {row.server: Sample(row.server, fault=row.fault) for row in denied}


def standing_of_a_fault(samples: Sequence[Sample | Record]) -> Standing:
    """By all of one node's samples. A fault only warns if a sound server vouches for the clock and is not outvoted."""
    offsets = [abs(each.offset) for each in samples if each.offset is not None]
    is_outvoted = sum(each > ntp.LARGEST_OFFSET for each in offsets) > len(offsets) / 2
    return Standing.FAILING if is_outvoted or all(each.fault for each in samples) else Standing.WARNING


def unset(settings: Settings) -> Duty:
    text = "not checked: no NTP server is set (ntp.servers)"
    if settings.is_beyond_loopback:
        return Duty("clock", Standing.WARNING, f"{text}, and the standard requires one")
    return Duty("clock", Standing.OFF, text)


def duties(tx: Tx) -> Iterator[Duty]:
    samples = latest(tx)
    if not tx.settings.ntp.servers:
        yield unset(tx.settings)
    elif not samples:
        yield Duty("clock", Standing.WARNING, "not measured lately")
    several_nodes = len({row.node for row in samples}) > 1
    for row in samples:
        subject = f"{row.server} from {row.node}" if several_nodes else row.server
        if row.fault is None:
            text = f"offset {row.offset:+.3f} s, stratum {row.stratum}, {span(tx.now - row.at)} ago"
            yield Duty("clock", Standing.OK, text, subject)
        else:
            standing = standing_of_a_fault([each for each in samples if each.node == row.node])
            yield Duty("clock", standing, row.fault, subject, Kind.CLOCK)
