"""Measure this machine's clock against NTP servers. Setting it is the operating system's job."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from urllib.parse import urlsplit

import ntplib
from sqlalchemy import insert, select

from ebthub.basics.stamps import span
from ebthub.core.alerts.kinds import Kind
from ebthub.core.hub import Record, Tx
from ebthub.monitor.duty import Duty, Standing
from ebthub.store.tables import clock_samples

LARGEST_OFFSET = 5
WORST_STRATUM = 2
_TRIES = 2


@dataclass(frozen=True)
class Sample:
    server: str
    offset: float | None = None
    stratum: int | None = None
    fault: str | None = None


def measure(server: str, timeout: float) -> Sample:
    """Blocks. Asks twice, since one lost datagram is no outage."""
    for _ in range(_TRIES):
        try:
            address = urlsplit(f"//{server}")
            answer = ntplib.NTPClient().request(address.hostname, version=4, port=address.port or 123, timeout=timeout)
        except (ntplib.NTPException, OSError, ValueError):
            continue
        code = answer.ref_id.to_bytes(4).rstrip(b"\0")
        # A server that has not found its own time yet also says stratum 0: chronyd with no code, ntpd with these.
        if answer.stratum == 0 and code.isalpha() and code not in (b"INIT", b"STEP"):
            return Sample(server, None, 0, f"it sent a kiss-of-death ({code.decode()})")
        if answer.leap == 3 or not 0 < answer.stratum < 16:
            return Sample(server, None, answer.stratum, "it is not synchronised")
        fault = None
        if abs(answer.offset) > LARGEST_OFFSET:
            fault = f"our clock is {abs(answer.offset):.1f} s {'behind' if answer.offset > 0 else 'ahead of'} it"
        elif answer.stratum > WORST_STRATUM:
            fault = f"its stratum is {answer.stratum}, and the standard asks for {WORST_STRATUM} or better"
        return Sample(server, answer.offset, answer.stratum, fault)
    return Sample(server, fault="it does not answer")


def record(tx: Tx, node: str, samples: Sequence[Sample]) -> None:
    tx.execute_many(insert(clock_samples), [{**asdict(sample), "node": node, "at": tx.now} for sample in samples])


def history(tx: Tx, since: float) -> Sequence[Record]:
    return tx.rows(select(clock_samples).where(clock_samples.c.at >= since).order_by(clock_samples.c.id))


def latest(tx: Tx) -> list[Record]:
    """For each node and server that is still being measured."""
    ntp = tx.settings.ntp
    recent = history(tx, tx.now - 3 * (ntp.interval + _TRIES * ntp.timeout))
    return list({(row.node, row.server): row for row in recent if row.server in ntp.servers}.values())


def duties(tx: Tx) -> Iterator[Duty]:
    samples = latest(tx)
    if not tx.settings.ntp.servers:
        yield Duty("clock", Standing.OFF, "not checked: no NTP server is set (ntp.servers)")
    elif not samples:
        yield Duty("clock", Standing.WARNING, "not measured lately")
    several_nodes = len({row.node for row in samples}) > 1
    for row in samples:
        subject = f"{row.server} from {row.node}" if several_nodes else row.server
        if row.fault is None:
            yield Duty(
                "clock",
                Standing.OK,
                f"offset {row.offset:+.3f} s, stratum {row.stratum}, {span(tx.now - row.at)} ago",
                subject,
            )
        else:
            vouched = any(other.node == row.node and other.fault is None for other in samples)
            yield Duty("clock", Standing.WARNING if vouched else Standing.FAILING, row.fault, subject, Kind.CLOCK)
