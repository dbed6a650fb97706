"""`make market-day`: a day's traffic through two peered hubs, as fast as they take it.

Each party sends its morning's share in one burst, and from then on collects and acknowledges between uploads.
The parties run on the hubs' cores, so the time taken includes their work.
"""

import hashlib
import os
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from statistics import median, quantiles
from typing import TypeVar

import click
import psutil
from sqlalchemy import func, select

from benchmarks.day_plan import Planned, Planner
from benchmarks.stage import MB, Figure
from ebthub.client import Refused, Spoke
from ebthub.core.work import jobs
from ebthub.pgp import keys
from ebthub.sandbox import sandbox
from ebthub.sandbox.hubs import LocalHub
from ebthub.sandbox.process import wait_for
from ebthub.store.tables import deliveries, messages

T = TypeVar("T")

MORNING = 0.4
PULL_INTERVAL = 1
# With no upload and no download for this many seconds, what has not arrived is lost.
PATIENCE = 300


class Day:
    def __init__(self, plan: Sequence[Planned]) -> None:
        self.plan = plan
        self.known = {each.sha256: each for each in plan}
        self.arrived: list[tuple[str, Planned]] = []
        self.strays: list[str] = []
        self.uploaded_at: dict[str, float] = {}
        self.stirred_at = time.monotonic()
        self.is_over = threading.Event()
        self.put_off: list[str] = []

    def insist(self, request: Callable[..., T], *arguments: object) -> T:
        """A hub that is too busy says so, and a spoke then asks again."""
        while True:
            try:
                return request(*arguments)
            except Refused as refusal:
                if refusal.status != HTTPStatus.SERVICE_UNAVAILABLE or time.monotonic() > self.stirred_at + PATIENCE:
                    raise
                self.put_off.append(refusal.cause)
            time.sleep(1)

    def take_part(self, spoke: Spoke) -> None:
        own = [each for each in self.plan if each.sender == spoke.mailbox.sender]
        try:
            for number, each in enumerate(own):
                if self.is_over.is_set():
                    return
                if number >= MORNING * len(own):
                    self.collect(spoke)
                self.uploaded_at[each.reference] = time.time()
                self.insist(spoke.send, each.file)
                self.stirred_at = time.monotonic()
            while not self.is_over.wait(1):
                self.collect(spoke)
        finally:
            self.is_over.set()

    def collect(self, spoke: Spoke) -> None:
        for entry in self.insist(spoke.mailbox.directory):
            content = self.insist(spoke.receive, entry.doc_id)
            # A hub's answer earns no acknowledgement.
            if self.insist(spoke.acknowledge, content):
                if planned := self.known.get(hashlib.sha256(content).hexdigest()):
                    self.arrived.append((spoke.mailbox.sender, planned))
                else:
                    self.strays.append(entry.doc_id)
            self.stirred_at = time.monotonic()

    def is_done(self) -> bool:
        return (
            len({each for _, each in self.arrived}) == len(self.plan) or time.monotonic() > self.stirred_at + PATIENCE
        )

    def faults(self) -> dict[str, int]:
        times = Counter(each for party, each in self.arrived if party == each.recipient)
        places, latest, overtaken = {each: n for n, each in enumerate(self.plan)}, defaultdict(int), 0
        for each in times:
            pair = each.sender, each.recipient
            overtaken += places[each] < latest[pair]
            latest[pair] = max(latest[pair], places[each])
        return {
            "lost": len(self.plan) - len(times),
            "doubled": times.total() - len(times),
            "out of order": overtaken,
            "altered or misdelivered": len(self.strays) + len(self.arrived) - times.total(),
        }


def _memory(local: LocalHub) -> float:
    """The daemon's and its workers', with shared pages counted once."""
    daemon, total = psutil.Process(local.daemon.process.pid), 0
    for process in (daemon, *daemon.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_full_info().pss
    return total / MB


def _is_idle(local: LocalHub) -> bool:
    with local.hub.read() as tx:
        unfetched = select(func.count()).select_from(deliveries).filter_by(state="waiting", is_answer=False)
        return not jobs.waiting(tx) and not tx.value(unfetched)


def _delays(day: Day, hubs: Sequence[LocalHub]) -> Iterator[float]:
    recipients, d = {each.reference: each.recipient for each in day.plan}, deliveries.c
    for local in hubs:
        with local.hub.read() as tx:
            for reference, party, placed_at in tx.rows(
                select(d.reference, d.party_id, d.placed_at).where(~d.is_answer)
            ):
                if recipients.get(reference) == party:
                    yield placed_at - day.uploaded_at[reference]


def _stored(local: LocalHub) -> int:
    with local.hub.read() as tx:
        pages, size = (tx.connection.exec_driver_sql(f"PRAGMA {each}").scalar() for each in ("page_count", "page_size"))
    return pages * size


def measure(transactions: int, party_count: int) -> Iterator[Figure]:
    distributors = max(2, party_count // 6)
    parties = {
        side: [f"{side}-2000-{number:04}" for number in range(count)]
        for side, count in (("ED", distributors), ("ER", party_count - distributors))
    }
    with sandbox() as box:
        day = Day(Planner(box.folder, parties).plan(transactions))
        box.make_key = keys.generate
        hubs = [box.hub(f"HUB-{letter}", settings={"peers.pull_interval": PULL_INTERVAL}) for letter in "AB"]
        box.peer(*hubs)
        members = [box.subscriber(hubs[n % 2], each) for side in parties.values() for n, each in enumerate(side)]
        spokes = [box.spoke(member) for member in members]
        box.start(*hubs)
        empty, peak = sum(map(_stored, hubs)), 0.0
        began = day.stirred_at = time.monotonic()
        with ThreadPoolExecutor(len(spokes)) as threads:
            running = [threads.submit(day.take_part, spoke) for spoke in spokes]
            try:
                while not day.is_over.wait(0.5) and not day.is_done():
                    peak = max(peak, *map(_memory, hubs))
            finally:
                day.is_over.set()
        for each in running:
            each.result()

        def is_quiet() -> bool:
            # A double may still be on its way.
            for spoke in spokes:
                day.collect(spoke)
            return all(map(_is_idle, hubs))

        wait_for("the hubs to fall idle", is_quiet, PATIENCE)
        seconds, sizes = time.monotonic() - began, [each.file.stat().st_size for each in day.plan]
        delays, stored = list(_delays(day, hubs)), sum(map(_stored, hubs)) - empty
        sent = 0
        for local in hubs:
            with local.hub.read() as tx:
                uploads = messages.c.party_id.in_([member.id for member in members])
                sent += tx.value(select(func.coalesce(func.sum(messages.c.size), 0)).where(uploads))

    basis = f"{transactions:,} transactions in {len(sizes):,} documents of {min(sizes):,} to {max(sizes):,} bytes"
    for name, count in day.faults().items():
        yield Figure(name, count, 0, f"of {len(sizes):,}", unit="documents")
    yield Figure("time taken", seconds, None, f"{basis}, among {party_count} parties", unit="s")
    yield Figure("answered 503, and made again", len(day.put_off), None, "by all parties", unit="requests")
    basis = f"with the sender's sealing, and with each hub polling the other every {PULL_INTERVAL} s"
    yield Figure("upload to mailbox, median", median(delays), None, basis, unit="s")
    yield Figure(
        "upload to mailbox, 99th percentile", quantiles(delays, n=100, method="inclusive")[-1], None, basis, unit="s"
    )
    yield Figure("peak memory", peak, None, "of one hub with its workers, sampled about twice a second", unit="MB")
    basis = f"{stored / MB:.1f} MB in both hubs, for {sum(sizes) / MB:.1f} MB of XML and {sent / MB:.1f} MB uploaded"
    yield Figure("bytes stored for each byte of XML", stored / sum(sizes), None, basis)
    yield Figure("bytes stored for each byte uploaded", stored / sent, None, "sealed, acknowledgements included")


@click.command()
@click.option("--transactions", type=click.IntRange(100), default=1_000_000, show_default=True)
@click.option("--parties", type=click.IntRange(4), default=60, show_default=True)
def main(transactions: int, parties: int) -> None:
    """Exit 1 if a document is lost, doubled, altered or out of order."""
    click.echo(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    missed = False
    for figure in measure(transactions, parties):
        click.echo(str(figure))
        missed |= not figure.is_met
    sys.exit(missed)


if __name__ == "__main__":
    main()
