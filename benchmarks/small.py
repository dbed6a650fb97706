"""Many 10 KB documents: throughput, Directory's latency meanwhile, fairness behind a backlog, and a busy machine."""

import multiprocessing
import os
import random
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any

import gnupg
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from benchmarks.stage import OTHER, Figure, Stage, timed
from ebthub.client import Mailbox
from ebthub.core.custody import messages
from ebthub.pgp.gpg import private_gnupg
from ebthub.sandbox.process import wait_for
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to
from tests.support.processes import busy_programs

DOCUMENTS = 800
# Of those, for the baseline, which takes as long over them.
SOME = 200
ROUNDS = 3
BACKLOG = 2000
_SPAWN = multiprocessing.get_context("spawn")


def throughput(stage: Stage) -> Iterator[Figure]:
    """The hub and the baseline take turns, so that a slow minute on the machine slows both."""
    batches = [[stage.sealed(stage.document(10_000)) for _ in range(DOCUMENTS)] for _ in range(ROUNDS)]
    stage.warm_up()
    member = stage.members[OTHER]
    login = (stage.local.url(), member.id, member.user, member.password, stage.local.certificate)
    hub_rates, bare_rates, limits, idle, loaded = [], [], [], [], []
    with ProcessPoolExecutor(1, _SPAWN) as observer:
        for batch in batches:
            bare_rates.append(_baseline(stage, batch[:SOME]))
            limits.append(_limit(stage.bits))
            idle += observer.submit(_directory_times, login, 2).result()
            watching = observer.submit(_directory_times, login, 2.5)
            hub_rates.append(rate := stage.rate(batch))
            loaded += [(at, took) for at, took in watching.result() if at < len(batch) / rate]

    hub, bare, limit = map(median, (hub_rates, bare_rates, limits))
    name = f"10 KB documents a second with RSA-{stage.bits}"
    yield Figure(
        f"{name}, against the baseline", hub / bare, 3, f"{hub:.0f} against {bare:.0f} a second", at_least=True
    )
    basis = f"the RSA operations alone would allow {limit:.0f} a second"
    yield Figure(f"{name}, as a share of the limit", 100 * hub / limit, None, basis, unit="%")
    quiet, busy = (median(took for _, took in times) for times in (idle, loaded))
    yield Figure(
        "median Directory time under that load",
        busy / quiet,
        None,
        f"{busy * 1000:.1f} ms against {quiet * 1000:.1f} ms idle",
    )


def crowded(stage: Stage) -> Iterator[Figure]:
    stage.warm_up()
    alone, beside = [], []
    for _ in range(ROUNDS):
        alone.append(stage.rate(stage.small_documents(DOCUMENTS)))
        batch = stage.small_documents(DOCUMENTS)
        with busy_programs(4):
            beside.append(stage.rate(batch))
    basis = f"{median(beside):.0f} against {median(alone):.0f} a second"
    yield Figure("beside four busy programs, against alone", median(beside) / median(alone), 0.4, basis, at_least=True)


def backlog(stage: Stage) -> Iterator[Figure]:
    queued = [stage.sealed_quickly(stage.document(10_000)) for _ in range(2 * BACKLOG)]
    smalls = [stage.sealed(stage.document(10_000, OTHER), OTHER) for _ in range(30)]
    stage.warm_up()
    mailbox = stage.mailbox(OTHER)

    def carry(sealed: bytes) -> float:
        def through() -> None:
            doc_id = mailbox.upload(sealed).doc_id
            with stage.local.hub.read() as tx:
                wait_for("delivery", lambda: messages.find(tx, doc_id).state == "delivered", pause=0.002)

        time.sleep(0.2 + random.random() / 10)
        return timed(through)

    idle = median(map(carry, smalls[:15]))
    stage.enqueue(queued)
    behind = median(map(carry, smalls[15:]))
    left = stage.waiting()
    assert left >= BACKLOG
    yield Figure(
        "a small document behind another party's backlog",
        behind / idle,
        10,
        f"{behind * 1000:.0f} ms with {left} waiting, against {idle * 1000:.0f} ms idle",
    )


def _limit(bits: int) -> float:
    """Documents a second if OpenSSL did their RSA operations on every core, and nothing else were needed."""
    cores = os.cpu_count() or 1
    with ProcessPoolExecutor(cores, _SPAWN) as processes, _SPAWN.Manager() as shared:
        return sum(processes.map(_rsa_alone, [bits] * cores, [shared.Barrier(cores)] * cores))


def _rsa_alone(bits: int, ready: Any) -> float:
    """One decryption and one verification; then a signature and an encryption each for the copy and the answer."""
    key, scheme, digest, short = rsa.generate_private_key(65537, bits), padding.PKCS1v15(), hashes.SHA256(), bytes(35)
    public = key.public_key()
    encrypted, signature = public.encrypt(short, scheme), key.sign(short, scheme, digest)
    ready.wait(60)
    began, done = time.perf_counter(), 0
    while (seconds := time.perf_counter() - began) < 0.5:
        key.decrypt(encrypted, scheme)
        public.verify(signature, short, scheme, digest)
        for _ in range(2):
            key.sign(short, scheme, digest)
            public.encrypt(short, scheme)
        done += 1
    return done / seconds


def _directory_times(login: tuple[Any, ...], seconds: float) -> list[tuple[float, float]]:
    began, times = time.perf_counter(), []
    with Mailbox(*login[:4], ca=login[4]) as mailbox:
        while (at := time.perf_counter() - began) < seconds:
            times.append((at, timed(mailbox.directory)))
            time.sleep(0.05)
    return times


def _baseline(stage: Stage, batch: list[bytes]) -> float:
    """Documents a second from bare python-gnupg on every core, each with a GnuPG home and agent of its own."""
    cores = os.cpu_count() or 1
    parties = [stage.members[party].key.public for party in (DISTRIBUTOR, RETAILER)]
    with ProcessPoolExecutor(cores, _SPAWN) as processes:
        start = time.time() + 3
        shares = [processes.submit(_bare, stage.hub_key, parties, batch[core::cores], start) for core in range(cores)]
        spans = [share.result() for share in shares]
    return len(batch) / (max(end for _, end in spans) - min(began for began, _ in spans))


def _bare(hub_key: Any, parties: list[Any], batch: list[bytes], start: float) -> tuple[float, float]:
    with private_gnupg() as own:
        gpg = gnupg.GPG(gnupghome=str(own.folder))
        gpg.import_keys(b"".join(key.material for key in (hub_key, *parties)))
        time.sleep(max(0, start - time.time()))
        began, answer = time.time(), answer_to("D-1")
        for sealed in batch:
            opened = gpg.decrypt(sealed, always_trust=True)
            assert opened.ok and opened.valid
            for content, party in zip((opened.data, answer), parties, strict=True):
                assert gpg.encrypt(
                    content, party.fingerprint, sign=hub_key.public.fingerprint, always_trust=True, armor=False
                ).ok
        return began, time.time()
