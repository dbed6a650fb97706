"""Nothing waits for ever, or grows while it waits. tests/stalls has the slow trials, with real servers."""

import fcntl
import io
import os
from types import SimpleNamespace

import pytest
from sqlalchemy import func, select

from ebthub.archive import retention
from ebthub.basics.stamps import DAY
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, mailboxes, messages, payloads
from ebthub.core.work import clock_steps, jobs, one_job, timetable
from ebthub.core.work.timetable import Task
from ebthub.markets.rgma.alert_kinds import RgmaKind
from ebthub.store import tables
from ebthub.store.home import locked
from ebthub.store.write_lock import WriteLock
from ebthub.web import shares
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.markets.rgma.gateway import Gateway
from tests.markets.rgma.user_files import user_file
from tests.support.documents import RETAILER, document
from tests.support.rig import Rig

pytestmark = pytest.mark.both_databases


def test_a_lock_that_does_not_come_is_given_up_and_is_not_kept_when_it_does(tmp_path):
    lock = WriteLock(tmp_path)
    with locked(tmp_path, fcntl.LOCK_EX):
        for _ in range(2):
            with pytest.raises(TimeoutError), lock.taken(0.05):
                pass
    with lock.taken(30), pytest.raises(BlockingIOError), locked(tmp_path, fcntl.LOCK_EX | fcntl.LOCK_NB):
        pass
    with WriteLock(tmp_path).taken(30):
        pass


@pytest.mark.parametrize("how", ["storage fails", "the node dies"])
def test_a_job_that_keeps_failing_ends_as_held(rig, how):
    sent = rig.upload(document())
    for _ in range(one_job.FAILURES_ALLOWED):
        job = rig.claim()
        if how == "storage fails":
            rig.change(one_job.note_failure, [job], "the disk", crashed=False)
        rig.time += 61
    assert (rig.settled(sent).state, rig.alerts()) == ("held", [(Kind.HELD, RETAILER)])


def test_a_nul_is_stored_alike_on_both_databases(rig):
    content = payloads.prepare(rig.hub, io.BytesIO(b"x"))
    (doc_id,) = rig.write(messages.accept, messages.Upload("ebt", RETAILER, content, "a\0b"))
    assert rig.read(messages.find, doc_id).origin_id == "a\ufffdb"


def test_an_outbox_that_cannot_be_emptied_is_one_alert_and_no_growth(box, gpg, storage, monkeypatch):
    def refuse(*_arguments, **_options):
        raise PermissionError(13, "Permission denied")

    gateway = Gateway(box, gpg, {"limits.document_size": "8 MB", **storage})
    gateway.put(user_file(body=b'"NOTE","x"\r\n' * 450_000))
    monkeypatch.setattr(os, "unlink", refuse)
    sizes = set()
    for _ in range(3):
        gateway.visit()
        sizes.add(gateway.read(lambda tx: tx.value(select(func.count()).select_from(tables.chunks))))
    assert (len(sizes), gateway.alerts()) == (1, [(RgmaKind.FOLDER, "SUP")])


def test_stored_waits_go_back_with_the_clock(rig):
    task = Task("mail", 5, None)
    rig.change(timetable.claim, task, "node")
    rig.change(timetable.finish, task, "node", None)
    rig.upload(document())
    rig.change(jobs.release, rig.claim(), 5)
    rig.time -= 600
    rig.change(clock_steps.absorb, "node", -600)
    assert (rig.claim(), rig.change(timetable.claim, task, "node")) == (None, False)
    rig.time += 6
    assert rig.claim() and rig.change(timetable.claim, task, "node")


def test_whoever_has_more_than_a_share_gives_way():
    def held(count, holder=None, address="1"):
        return [SimpleNamespace(holder=holder, address=address, number=number) for number in range(count)]

    (newcomer,), greedy, crowd, lone = (
        held(1, address="9"),
        held(7, "greedy"),
        held(7, address="2"),
        held(1, address="3"),
    )
    assert shares.leaver(lone + greedy, newcomer) is greedy[-1]
    assert shares.leaver(lone + held(1, "party") + crowd, newcomer) is crowd[0]
    assert shares.leaver([each for party in "abcd" for each in held(2, party)], newcomer) is newcomer


@pytest.mark.parametrize("is_old", [False, True], ids=["a new file", "one from before"])
def test_pruning_gives_an_sqlite_files_space_back(box, gpg, is_old):
    rig = Rig(box, gpg)
    if is_old:
        with rig.hub.read() as tx:
            for statement in ("PRAGMA auto_vacuum=0", "VACUUM"):
                tx.connection.exec_driver_sql(statement)
    rig.settled(rig.accept(os.urandom(12_000_000)))
    rig.time += 800 * DAY
    assert retention.prune(rig.hub, "tester").removed == 1
    assert sum(path.stat().st_size for path in rig.local.home.glob("ebthub.db*")) < 2_000_000


def test_a_download_that_is_never_acknowledged_can_be_listed_for_a_week(rig, partner):
    def listed(**options):
        return rig.read(mailboxes.listing, RETAILER, "naesb", 10, **options)

    partner.hand_in(interchange(THEIRS, OURS))
    (entry,) = listed()
    rig.change(deadlines.collected, entry.doc_id, lingers=True)
    assert (listed(unacknowledged_too=True), listed(lingering_too=True)) == ([], [entry])
    rig.time += 7 * DAY
    assert listed(lingering_too=True) == []
