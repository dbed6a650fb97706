"""How long one party's upload waits while another party does its worst, on both databases."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from sqlalchemy import func, select

from benchmarks.large import memory
from benchmarks.stage import MB, OTHER, Figure, Stage, staged, timed
from ebthub.client import Mailbox
from ebthub.core import open_requests
from ebthub.core.custody import mailboxes, messages
from ebthub.markets.naesb.trials.partners import trade
from ebthub.sandbox.process import wait_for
from ebthub.store.tables import items, jobs
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, document, enrolment, refusal
from tests.support.postgres import postgres_server

REPLIES, GROUPS = 150_000, 99_999
_SPAWN = multiprocessing.get_context("spawn")


def measure(on_sqlite: Stage) -> Iterator[Figure]:
    yield from _on(on_sqlite, "SQLite")
    on_sqlite.local.stop()
    with postgres_server() as server, staged(settings={"database.url": server.new_database()}) as stage:
        yield from _on(stage, "PostgreSQL")


def _on(stage: Stage, database: str) -> Iterator[Figure]:
    stage.warm_up()
    daemon, member = psutil.Process(stage.local.daemon.process.pid), stage.members[OTHER]
    login = (stage.local.url(), member.id, member.user, member.password, stage.local.certificate)
    small = stage.sealed_quickly(stage.document(10_000, OTHER, OTHER), OTHER)
    waits = {}
    with ProcessPoolExecutor(1, _SPAWN) as observer, _SPAWN.Manager() as shared:
        for name, load in _loads(stage):
            Path(f"/proc/{daemon.pid}/clear_refs").write_text("5")
            watching = observer.submit(_longest_upload, login, small, began := shared.Event(), over := shared.Event())
            assert began.wait(60)
            load()
            wait_for("the load to be worked off", partial(_is_worked_off, stage), 600, 0.2)
            over.set()
            waits[name] = watching.result()
            if name.startswith("32 "):
                yield Figure(
                    f"the daemon's peak with {name}, on {database}",
                    memory(daemon, "VmHWM"),
                    250,
                    "its largest resident set",
                    unit="MB",
                )
    basis = "; ".join(f"{seconds:.2f} s beside {name}" for name, seconds in waits.items())
    yield Figure(f"another party's longest upload, on {database}", max(waits.values()), 1, basis, unit="s")


def _loads(stage: Stage) -> Iterator[tuple[str, Callable[[], object]]]:
    def sending(party: str, *contents: bytes, connections: int = 1) -> Callable[[], object]:
        sealed = [stage.sealed_quickly(each, party) for each in contents]

        def upload(connection: int) -> None:
            with stage.members[party].mailbox() as mailbox:
                for each in sealed[connection::connections]:
                    mailbox.upload(each)

        return lambda: list(ThreadPoolExecutor(connections).map(upload, range(connections)))

    # Random bytes do not compress. The hub stores them, and only then finds that they are no XML.
    yield "32 uploads of 4 MB at once", sending(RETAILER, *[os.urandom(4 * MB - 4096)] * 32, connections=32)
    yield "8 uploads of 50 MB at once", sending(RETAILER, *[os.urandom(50 * MB)] * 8, connections=8)
    yield "1,000 small documents", sending(RETAILER, *(stage.document(10_000) for _ in range(1000)), connections=32)
    requests = (enrolment(f"T-{each}").replace("0012345678", f"{each:010}") for each in range(REPLIES))
    yield f"{REPLIES:,} requests", sending(RETAILER, document(*requests))
    refusals = (refusal(f"T-{each}", f"{each:010}") for each in range(REPLIES))
    replies = document(*refusals, reference="R", sender=DISTRIBUTOR, recipient=RETAILER)
    yield "their replies", sending(DISTRIBUTOR, replies)
    assert _awaiting(stage) == 0
    yield "the refusal of those", sending(RETAILER, answer_to("R", "DocReject", RETAILER, DISTRIBUTOR))
    assert _awaiting(stage) == REPLIES
    yield f"{REPLIES:,} requests with one reference", sending(RETAILER, document(*[enrolment("T")] * REPLIES))
    reply = document(refusal("T"), reference="R-ALL", sender=DISTRIBUTOR, recipient=RETAILER)
    yield "one reply to them all", sending(DISTRIBUTOR, reply)
    assert _awaiting(stage, "T") == 0
    yield "the refusal of that", sending(RETAILER, answer_to("R-ALL", "DocReject", RETAILER, DISTRIBUTOR))
    assert _awaiting(stage, "T") == REPLIES
    yield f"a NAESB file of {GROUPS:,} groups and its 997", _trading(stage)


def _trading(stage: Stage) -> Callable[[], object]:
    far = stage.box.hub("HUB-B")
    ours, theirs = (
        stage.box.subscriber(*each[:2], duns=each[2]) for each in ((stage.local, "NA", OURS), (far, "NB", THEIRS))
    )
    trade(ours, theirs)
    group = "GS*GE*A*B*20260115*0930*{0}*X*004010~ST*814*0001~BGN*13*R*20260115~SE*3*0001~GE*1*{0}~"
    body = "".join(map(group.format, range(1, GROUPS + 1))) + f"IEA*{GROUPS}*000000007~"

    def is_acknowledged(doc_id: str) -> bool:
        with stage.local.hub.read() as tx:
            return any(each.verdict == "Accept" for each in mailboxes.made_from(tx, messages.find(tx, doc_id).id))

    def send() -> None:
        stage.box.start(far)
        sent = stage.box.spoke(ours, "/naesb/mailbox").send(interchange(OURS, THEIRS)[:106] + body.encode())
        wait_for("the 997", partial(is_acknowledged, sent.doc_id), 600, 0.5)
        far.stop()

    return send


def _awaiting(stage: Stage, reference: str = f"T-{REPLIES - 1}") -> int:
    """In the message that has a request with this reference."""
    last = select(items.c.message_id).filter_by(reference=reference).limit(1).scalar_subquery()
    with stage.local.hub.read() as tx:
        return tx.value(select(func.count(items.c.awaits)).filter_by(message_id=last))


def _is_worked_off(stage: Stage) -> bool:
    with stage.local.hub.read() as tx:
        return not tx.row(select(jobs).where(jobs.c.party_id != OTHER).limit(1)) and not open_requests.any_queued(tx)


def _longest_upload(login: tuple[Any, ...], sealed: bytes, began: Any, over: Any) -> float:
    with Mailbox(*login[:4], ca=login[4]) as mailbox:
        times = [timed(partial(mailbox.upload, sealed))]
        began.set()
        while not over.is_set():
            times.append(timed(partial(mailbox.upload, sealed)))
            time.sleep(0.1)
    return max(times)
