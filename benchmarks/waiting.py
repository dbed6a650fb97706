"""Waiting for mail: how soon a document crosses two hubs, and what 500 waiting spokes cost."""

import asyncio
import json
import multiprocessing
import os
import random
import re
import ssl
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from statistics import median, quantiles
from typing import Any

import psutil
from sqlalchemy import select

from benchmarks.large import memory
from benchmarks.small import DOCUMENTS
from benchmarks.stage import Figure, Stage
from ebthub.client.watching import INTERVAL
from ebthub.mailbox import forms
from ebthub.mailbox.pace import LONGEST_WAIT
from ebthub.markets.ontario.routing import routes
from ebthub.sandbox.hubs import LocalHub, Member
from ebthub.sandbox.process import wait_for
from ebthub.store.tables import deliveries
from ebthub.web import form_writing
from tests.support.documents import DISTRIBUTOR, RETAILER

FAR = "ED-FAR"
UPLOADS, FILES = 200, 100
SPOKES = 500
ROUNDS = 12
_SPAWN = multiprocessing.get_context("spawn")


def latency(stage: Stage) -> Iterator[Figure]:
    """The near and the far recipient take turns, and each document comes to hubs that are at rest."""
    box, near = stage.box, stage.local
    far = box.hub("HUB-B")
    homes = {DISTRIBUTOR: stage.members[DISTRIBUTOR], FAR: box.subscriber(far, FAR)}
    box.peer(near, far)
    box.start(near, far)
    for local, licence in ((near, FAR), (far, RETAILER)):
        wait_for("the routes", lambda local=local, licence=licence: _knows(local, licence))
    mailbox = stage.mailbox(RETAILER)

    def to_mailbox(recipient: str) -> float:
        content = stage.document(10_000, RETAILER, recipient)
        sealed, reference = stage.sealed_quickly(content), _reference(content)
        waiting = select(deliveries.c.id).filter_by(reference=reference, party_id=recipient, state="waiting")
        with homes[recipient].home.hub.read() as tx:
            return _until(lambda: mailbox.upload(sealed), lambda: tx.row(waiting))

    same, other = _in_turn(to_mailbox, UPLOADS)
    name = "from upload to the far hub's mailbox, against the same hub's"
    yield Figure(name, median(other) / median(same), 10, _spread(same, other))

    folders = {party: _folder(member) for party, member in {**homes, RETAILER: stage.members[RETAILER]}.items()}
    for party in homes:
        box.spoke(homes[party]).sync(folders[party] / "outbox", folders[party] / "inbox")
    box.spoke(stage.members[RETAILER]).sync(folders[RETAILER] / "outbox", folders[RETAILER] / "inbox")
    for folder in folders.values():
        command = [sys.executable, "-m", "ebthub", "spoke", "sync", "--watch", "--config", folder / "spoke.toml"]
        box.closing.enter_context(watching := subprocess.Popen(command, stdout=subprocess.DEVNULL))
        box.closing.callback(watching.terminate)

    def to_inbox(recipient: str) -> float:
        content, inbox = stage.document(10_000, RETAILER, recipient), folders[recipient] / "inbox"
        for path in inbox.glob("*.xml"):
            path.unlink()
        file = folders[RETAILER] / "outbox" / f"{_reference(content)}.xml"
        return _until(lambda: file.write_bytes(content), lambda: any(inbox.glob("*.xml")))

    same, other = _in_turn(to_inbox, FILES)
    yield Figure("from an outbox to an inbox on the far hub", median(other), None, _spread(same, other), unit="s")


def _knows(local: LocalHub, licence: str) -> bool:
    with local.hub.read() as tx:
        return any(row["licence"] == licence for row in routes.listing(tx))


def _reference(content: bytes) -> str:
    return re.search(rb'DocumentReferenceNumber="([^"]+)', content)[1].decode()


def _until(begin: Callable[[], object], has_arrived: Callable[[], object]) -> float:
    time.sleep(0.3 + random.random() / 4)
    began = time.perf_counter()
    begin()
    wait_for("the document", has_arrived, 600, 0.002)
    return time.perf_counter() - began


def _in_turn(carry: Callable[[str], float], count: int) -> tuple[list[float], list[float]]:
    # The first few start the workers and the spokes.
    pairs = [(carry(DISTRIBUTOR), carry(FAR)) for _ in range(5 + count)][5:]
    return [same for same, _ in pairs], [other for _, other in pairs]


def _spread(same: Sequence[float], other: Sequence[float]) -> str:
    def of(times: Sequence[float]) -> str:
        highest = quantiles(times, n=100, method="inclusive")[98]
        return f"median {median(times) * 1000:.0f} ms, 99th percentile {highest * 1000:.0f} ms"

    return f"far: {of(other)}; same hub: {of(same)}; {len(same)} documents each"


def _folder(member: Member) -> Path:
    own, hub = member.key_files()
    (member.folder / "password").write_text(member.password)
    given = {"url": member.home.url(), "id": member.id, "user": member.user, "ca": member.home.certificate}
    given |= {"password_file": "password", "secret_key": own, "hub_key": hub, "outbox": "outbox", "inbox": "inbox"}
    (member.folder / "spoke.toml").write_text("".join(f"{name} = '{value}'\n" for name, value in given.items()))
    return member.folder


def crowd(stage: Stage) -> Iterator[Figure]:
    """The spokes either only wait, or also poll every 30 seconds, as an idle `sync --watch` does."""
    key = stage.box.make_key("ER-WAITING")
    stage.box.make_key = lambda _name: key
    members = [stage.box.subscriber(stage.local, f"ER-WAITING-{number}") for number in range(SPOKES)]
    logins = [forms.Credentials(each.id, each.user, each.password) for each in members]
    stage.warm_up()
    daemon = psutil.Process(stage.local.daemon.process.pid)
    small, idle_alone = memory(daemon, "VmRSS"), _idle_share(daemon, 30)
    with _waiting(stage.local, logins, polls=False):
        large, idle = memory(daemon, "VmRSS"), _idle_share(daemon, LONGEST_WAIT)
    with _waiting(stage.local, logins, polls=True):
        polled = _idle_share(daemon, 2 * INTERVAL)
    crowd = f"{SPOKES} spokes waiting"
    yield Figure(f"the daemon's memory with {crowd}", large, None, f"{small:.0f} MB with none", unit="MB")
    basis = f"of one core; {idle_alone:.1f}% with none, and {polled:.1f}% if they also poll"
    yield Figure(f"the daemon's idle processor time with {crowd}", idle, None, basis, unit="%")

    # The machine's speed wanders, so each round has all three, and they take turns at going first.
    kinds = [None, False, True]
    rates: dict[bool | None, list[float]] = {each: [] for each in kinds}
    for number in range(ROUNDS):
        for polls in (kinds * 2)[number % 3 :][:3]:
            batch = stage.small_documents(DOCUMENTS)
            with nullcontext() if polls is None else _waiting(stage.local, logins, polls=polls):
                rates[polls].append(stage.rate(batch))
    for polls, name in ((False, crowd), (True, f"{crowd} and polling")):
        ratios = sorted(beside / alone for alone, beside in zip(rates[None], rates[polls], strict=True))
        basis = f"{median(rates[polls]):.0f} against {median(rates[None]):.0f} a second"
        basis += f"; the median of {ROUNDS} rounds, which gave {ratios[0]:.2f} to {ratios[-1]:.2f}"
        yield Figure(f"the rate with {name}, against none", median(ratios), 0.9, basis, at_least=True)


def _idle_share(daemon: psutil.Process, seconds: float) -> float:
    before = sum(daemon.cpu_times()[:2])
    time.sleep(seconds)
    return 100 * (sum(daemon.cpu_times()[:2]) - before) / seconds


@contextmanager
def _waiting(local: LocalHub, logins: Sequence[forms.Credentials], *, polls: bool) -> Iterator[None]:
    """The spokes are one process, since 500 of their own would measure this machine and not the hub."""
    ready, port = _SPAWN.Event(), local.hub.settings.listen.port
    (spokes := _SPAWN.Process(target=_spokes, args=(port, local.certificate, logins, polls, ready))).start()
    try:
        assert ready.wait(300)
        time.sleep(1)
        yield
        connections = psutil.Process(spokes.pid).net_connections()
        assert sum(each.status == psutil.CONN_ESTABLISHED for each in connections) == len(logins)
    finally:
        spokes.terminate()
        spokes.join()


def _spokes(port: int, certificate: Path, logins: Sequence[forms.Credentials], polls: bool, ready: Any) -> None:
    trusted = ssl.create_default_context(cafile=certificate)

    async def ask(line: Any, path: str, fields: dict[str, str], document: bytes = b"") -> bytes:
        form = form_writing.form(fields, forms.DOCUMENT_FIELD if document else None)
        body = form.body(document)
        head = f"POST {path} HTTP/1.1\r\nHost: hub\r\nContent-Type: {form.content_type}\r\nContent-Length: {len(body)}"
        line[1].write(f"{head}\r\n\r\n".encode() + body)
        answer = await line[0].readuntil(b"\r\n\r\n")
        if not answer.startswith(b"HTTP/1.1 200"):
            os._exit(1)
        return await line[0].readexactly(int(re.search(rb"Content-Length: (\d+)", answer)[1]))

    async def watch(line: Any, login: forms.Credentials, listing: bytes) -> None:
        period = INTERVAL if polls else LONGEST_WAIT
        seconds = random.uniform(0, period)
        while True:
            asked = {"seen": re.search(rb'news="([^"]+)', listing)[1].decode(), "seconds": seconds}
            await ask(line, forms.OWN_PATH, login.fields("Wait"), json.dumps(asked).encode())
            listing, seconds = await ask(line, "/mailbox", login.fields("Directory")) if polls else listing, period

    async def everyone() -> None:
        async with asyncio.TaskGroup() as group:
            for login in logins:
                line = await asyncio.open_connection("127.0.0.1", port, ssl=trusted)
                group.create_task(watch(line, login, await ask(line, "/mailbox", login.fields("Directory"))))
            ready.set()

    asyncio.run(everyone())
