"""What every benchmark starts from: a real daemon, RSA keys, and documents sealed beforehand."""

import functools
import io
import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace

import psutil
from sqlalchemy import func, select

from ebthub.client import Mailbox
from ebthub.core.custody import messages, payloads
from ebthub.core.work import jobs
from ebthub.pgp import keys
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.keys import SecretKey
from ebthub.sandbox import sandbox
from ebthub.sandbox.hubs import LocalHub, Member, Sandbox
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from tests.support.documents import DISTRIBUTOR, RETAILER, document, enrolment

OTHER = "ER-OTHER"
# They keep workers busy, and leave the others' mailboxes empty.
_FILLERS = ("ER-FILL-1", "ER-FILL-2", "ER-FILL-3")
SENDERS = (RETAILER, *(f"ER-SENDER-{number}" for number in range(2, 9)))
MB = 2**20
# To each node.
CONNECTIONS = 8
_key = functools.cache(keys.generate)


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    # None for one that is only reported.
    target: float | None
    basis: str
    at_least: bool = False
    unit: str = "x"

    @property
    def is_met(self) -> bool:
        if self.target is None:
            return True
        return self.value >= self.target if self.at_least else self.value <= self.target

    def __str__(self) -> str:
        if self.target is None:
            return f"       {self.name}: {self.value:.2f} {self.unit}\n       {self.basis}"
        target = f"{'at least' if self.at_least else 'at most'} {self.target:g}"
        verdict = "met   " if self.is_met else "MISSED"
        return f"{verdict} {self.name}: {self.value:.2f} {self.unit} ({target})\n       {self.basis}"


class Stage:
    def __init__(self, box: Sandbox, bits: int, settings: Mapping[str, object]) -> None:
        self.box, self.bits = box, bits
        box.make_key = lambda name: _key(name, bits)
        self.hub_key: SecretKey = box.make_key("HUB-A")
        self.local = box.hub("HUB-A", settings={"limits.requests_per_minute": 10**7, **settings})
        self.members: dict[str, Member] = {
            each: box.subscriber(self.local, each) for each in (*SENDERS, DISTRIBUTOR, OTHER, *_FILLERS)
        }
        self._chance = random.Random(1)
        self._keyring = Keyring(box.closing.enter_context(private_gnupg()))
        self._keyring.hold(member.key for member in self.members.values())
        self._hub_keys = Correspondent(self.local.public_keys())

    def document(self, size: int, sender: str = RETAILER, recipient: str = DISTRIBUTOR, one_bad_in: int = 0) -> bytes:
        """With varied values, so that it compresses no better than a real one."""
        chance, transactions, total = self._chance, [], len(document(""))
        while total < size:
            bad = one_bad_in and len(transactions) % one_bad_in == 0
            date = "2026-02-30" if bad else f"2026-{chance.randint(1, 12):02}-{chance.randint(1, 28):02}"
            text = enrolment(f"T-{chance.getrandbits(40)}", date, f"Consumer {chance.getrandbits(48):x}")
            transactions.append(text.replace("0012345678", f"{chance.randrange(10**10):010}"))
            total += len(text) + 3
        return document(*transactions, sender=sender, recipient=recipient)

    def sealed(self, content: bytes, sender: str = RETAILER) -> bytes:
        """By GnuPG with its defaults, as a partner's would be."""
        gpg, signer = self._keyring.gpg, self.members[sender].key.public.fingerprint
        arguments = [
            *self._keyring.keys_of(self._hub_keys),
            "-se",
            "-u",
            signer,
            "-r",
            self._hub_keys.keys[0].fingerprint,
        ]
        with gpg.file(content) as source, gpg.file() as target:
            assert gpg.stream(arguments, source, target).succeeded
            return target.read()

    def sealed_quickly(self, content: bytes, sender: str = RETAILER) -> bytes:
        """For filler, whose own time is not measured."""
        signer = self.members[sender].key.public.fingerprint
        return self._keyring.seal(io.BytesIO(content), self._hub_keys, signer, time.time()).read()

    def small_documents(self, count: int, senders: int = 1) -> list[bytes]:
        return [self.sealed_quickly(self.document(10_000, each), each) for each in (SENDERS[:senders] * count)[:count]]

    def mailbox(self, party: str) -> Mailbox:
        return self.box.closing.enter_context(self.members[party].mailbox())

    def enqueue(self, batch: list[bytes], sender: str = RETAILER) -> None:
        """In one transaction. Uploaded one by one, much of a backlog would be gone before it was whole."""
        prepared = [payloads.prepare(self.local.hub, io.BytesIO(sealed)) for sealed in batch]
        with self.local.hub.write() as tx:
            messages.accept(tx, *(messages.Upload("ebt", sender, content) for content in prepared))

    def rate(self, batch: list[bytes], nodes: Sequence[LocalHub] = (), senders: int = 1) -> float:
        """Documents a second, from the first upload until each is in its mailbox and has been answered.

        The batch is from the first few of `SENDERS` in turn, as `small_documents` makes it.
        """
        homes, before = nodes or [self.local], self._placed()
        connections = CONNECTIONS * len(homes)

        def upload(connection: int) -> None:
            with replace(
                self.members[SENDERS[connection % senders]], home=homes[connection // CONNECTIONS]
            ).mailbox() as mailbox:
                for sealed in batch[connection::connections]:
                    mailbox.upload(sealed)

        began = time.perf_counter()
        with ThreadPoolExecutor(connections) as threads:
            list(threads.map(upload, range(connections)))
        self.settle()
        seconds = time.perf_counter() - began
        assert self._placed() - before == 2 * len(batch)
        return len(batch) / seconds

    def _placed(self) -> int:
        with self.local.hub.read() as tx:
            return tx.value(select(func.count()).select_from(tables.deliveries).filter_by(state="waiting"))

    def carry(self, sealed: bytes) -> float:
        """Seconds from the first byte of its upload to the last of its download."""
        with self.members[RETAILER].mailbox() as sender, self.members[DISTRIBUTOR].mailbox() as recipient:
            assert not recipient.directory()
            began = time.perf_counter()
            sender.upload(sealed)
            recipient.download(wait_for("delivery", recipient.directory, 300, 0.02)[0].doc_id)
            return time.perf_counter() - began

    def waiting(self) -> int:
        with self.local.hub.read() as tx:
            return jobs.waiting(tx)

    def settle(self, pause: float = 0.02) -> None:
        wait_for("the queue to empty", lambda: not self.waiting(), 600, pause)

    def warm_up(self) -> None:
        """Start the daemon, all its workers, and each party's login."""
        self.box.start(self.local)
        self.start_workers([self.local])
        for party in self.members:
            self.mailbox(party).directory()

    def start_workers(self, nodes: Sequence[LocalHub]) -> None:
        """A node starts one only when the others are busy, and that takes a second or two of a core."""
        daemons = [psutil.Process(node.daemon.process.pid) for node in nodes]

        def fill() -> None:
            made = {each: [self.document(10_000, each, each) for _ in range(100)] for each in _FILLERS}
            batches = {each: [self.sealed_quickly(content, each) for content in made[each]] for each in _FILLERS}
            for party, batch in batches.items():
                self.enqueue(batch, party)
            self.settle()

        while any(len(daemon.children()) < self.local.hub.settings.workers.count for daemon in daemons):
            fill()
        fill()
        time.sleep(2)


@contextmanager
def staged(bits: int = 2048, settings: Mapping[str, object] | None = None) -> Iterator[Stage]:
    with sandbox() as box:
        yield Stage(box, bits, settings or {})


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
