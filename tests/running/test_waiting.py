"""Waiting for mail. Every interval here is minutes long, so whatever arrives has come by a Wait request."""

import io
import itertools
import json
import math
import re
import ssl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from ebthub.client import Mailbox, SyncReport, Unreachable, watching
from ebthub.client import mailbox as spokes_mailbox
from ebthub.core import news
from ebthub.core.parties import parties
from ebthub.core.work import timetable
from ebthub.mailbox.forms import OWN_PATH
from ebthub.mailbox.pace import Pace
from ebthub.markets.ontario.peers import listening
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from ebthub.web import blocking, tls
from tests.support import tcp, wire
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, document
from tests.support.peer import ScriptedPeer, asking_for_a_pause, fields_of, response, tls_server
from tests.support.processes import second_node
from tests.support.rig import Rig

WITH_A_MARK = response('<DIRECTORY ebthub="1" news="0.0"/>')


def begin_waiting(local, member, **given):
    """Returns the connection, from which the answer can be read."""
    body = wire.form(wire.login(member, "Wait", ebt_document=json.dumps(given)))
    (connection := wire.connect(local)).sendall(wire.head(len(body), f"POST {OWN_PATH} HTTP/1.1") + body)
    return connection


def told(connection):
    with connection:
        reply = wire.Reply(connection)
    return json.loads(reply.body) if reply.status == 200 else reply.status


@contextmanager
def fill(local, member, count):
    """Opens one request too many, so that the refusal shows that the others are waiting. Returns those."""
    with ThreadPoolExecutor(count + 1) as threads:
        answers = [threads.submit(told, begin_waiting(local, member)) for _ in range(count + 1)]
        (refused,) = wait_for("a refusal", lambda: [each for each in answers if each.done()])
        assert refused.result() == 429
        yield [each for each in answers if each is not refused]


@pytest.mark.both_databases
def test_the_counts_follow_mail_and_fates_and_survive_folding(rig):
    def counts():
        return [tuple(rig.read(news.counts, each)) for each in (RETAILER, DISTRIBUTOR)]

    rig.upload(document(reference="D-1"))
    assert counts() == [(0, 0), (0, 0)]
    rig.drain()
    assert counts() == [(1, 1), (1, 0)]
    rig.collect(RETAILER)
    assert counts() == [(1, 1), (1, 0)]
    rig.collect(DISTRIBUTOR)
    assert counts() == [(1, 2), (1, 0)]
    rig.send(answer_to("D-1"), DISTRIBUTOR)
    assert counts() == [(1, 3), (1, 0)]
    rig.write(news.fold)
    assert counts() == [(1, 3), (1, 0)]
    assert len(rig.read(lambda tx: tx.rows(tables.news.select()))) == 2


def test_a_wait_ends_with_its_time_with_mail_and_with_a_changed_fate(box, gpg):
    rig = Rig(box, gpg, {"workers.count": 1})
    rig.local.start()
    local, retailer, distributor = rig.local, rig.members[RETAILER], rig.members[DISTRIBUTOR]
    assert told(begin_waiting(local, distributor, seconds=0.1)) == {"news": "0.0", "mail": False, "fates": False}
    waiting = begin_waiting(local, distributor, seen="0.0")
    (sender := box.spoke(retailer)).send(document())
    assert told(waiting) == {"news": "1.0", "mail": True, "fates": False}
    # Mail that stays uncollected is news only to a caller that has no mark.
    assert told(begin_waiting(local, distributor))["mail"]
    assert not told(begin_waiting(local, distributor, seen="1.0", seconds=0.1))["mail"]

    assert sender.mailbox.wait(60) and not sender.mailbox.wait(0.2)
    waiting = begin_waiting(local, retailer, seen=sender.mailbox.seen)
    rig.collect(DISTRIBUTOR)
    assert told(waiting) == {"news": "1.2", "mail": False, "fates": True}
    assert sender.mailbox.wait(60)
    assert [told(begin_waiting(local, retailer, seconds=each)) for each in (-1, "soon")] == [400, 400]


def test_waiting_requests_have_their_own_limit_and_end_with_the_login_the_caller_or_the_hub(box, gpg, tmp_path):
    rig = Rig(box, gpg, {"limits.connections": 10, "limits.waiting": 12, "workers.count": 1}, members=("A", "B", "C"))
    rig.local.start()
    local, members = rig.local, rig.members
    (tmp_path / "password").write_text("another password")
    with fill(local, members["A"], 8) as of_a:
        with fill(local, members["B"], 4) as of_b:
            assert wire.post(local, wire.login(members["C"], "Directory")).status == 200
            ebthub("subscriber", "remove", "B", "--home", local.home)
            assert [each.result() for each in of_b] == [403] * 4
        left = []

        def is_full_with_one_more():
            """A probe holds a place for a moment, so a request beside it may be refused and need replacing."""
            left.append(begin_waiting(local, members["C"]))
            return told(begin_waiting(local, members["C"], seconds=0)) == 429

        wait_for("the room to fill", is_full_with_one_more)
        for connection in left:
            connection.close()
        wait_for("their room", lambda: told(begin_waiting(local, members["C"], seconds=0)) != 429, 20)
        assert not any(each.done() for each in of_a)
        ebthub("subscriber", "password", "A", "--password-file", tmp_path / "password", "--home", local.home)
        assert [each.result() for each in of_a] == [403] * 8
    with fill(local, members["C"], 8) as of_c:
        assert local.stop() in (0, -15)
        assert [each.result() for each in of_c] == [503] * 8
    assert "Traceback" not in local.log.read_text()


def test_mail_that_another_node_places_ends_a_wait(box, gpg, postgres):
    rig = Rig(box, gpg, {"database.url": postgres.new_database(), "workers.count": 1})
    nodes = [rig.local, second_node(box, rig.local)]
    box.start(*nodes)
    waiting = [begin_waiting(node, rig.members[DISTRIBUTOR], seen="0.0") for node in nodes]
    box.spoke(rig.members[RETAILER]).send(document())
    assert [told(each)["mail"] for each in waiting] == [True, True]


def test_a_document_and_its_fate_cross_two_hubs_between_watching_spokes(box, tmp_path):
    near, far = (box.hub(name, settings={"workers.count": 1}) for name in ("HUB-A", "HUB-B"))
    box.peer(near, far)
    box.start(near, far)
    for local, party in ((near, RETAILER), (far, DISTRIBUTOR)):
        named = ("--name", party, "--email", "it@localhost", "--output", tmp_path / f"{party}.invitation")
        ebthub("subscriber", "invite", party, *named, "--home", local.home)
        ebthub("spoke", "join", tmp_path / f"{party}.invitation", "--folder", tmp_path / party)
    watchers = {}
    for party in (RETAILER, DISTRIBUTOR):
        command = ["spoke", "sync", "--watch", "--json", "--interval", "900", "--config", f"{party}/spoke.toml"]
        watchers[party] = subprocess.Popen(
            [sys.executable, "-m", "ebthub", *command], cwd=tmp_path, stdout=subprocess.PIPE
        )
        box.closing.enter_context(watchers[party])
        box.closing.callback(watchers[party].kill)
    for watcher in watchers.values():
        assert json.loads(watcher.stdout.readline())["errors"] == []

    (tmp_path / RETAILER / "outbox" / "one.xml").write_bytes(content := document())
    (arrived,) = wait_for("the document", lambda: list((tmp_path / DISTRIBUTOR / "inbox").glob("*.xml")))
    assert arrived.read_bytes() == content

    def fate():
        return json.loads(ebthub("spoke", "status", "--json", "--config", tmp_path / RETAILER / "spoke.toml").stdout)

    wait_for("its fate", lambda: fate()[0]["fate"] == "accepted", pause=0.3)
    for local in (near, far):
        assert local.stop() in (0, -15) and not re.search("Traceback|factory", local.log.read_text())


@pytest.mark.parametrize(
    ("listing", "answer", "most"),
    [
        (response('<DIRECTORY ebthub="1"/>'), (400, b""), 0),
        (response('<DIRECTORY news="0.0"/>'), (404, b""), 0),
        (WITH_A_MARK, (404, b""), 1),
        (WITH_A_MARK, (504, b""), 3),
        (WITH_A_MARK, b'{"news": "0.0", "mail": true}', 3),
    ],
    ids=["an older ebthub", "another vendor", "path barred", "cut at once", "the same answer at once"],
)
def test_a_peer_that_cannot_hold_a_request_is_polled_and_not_pestered(box, gpg, listing, answer, most):
    rig = Rig(box, gpg, {"peers.pull_interval": 0.25 if most == 0 else 300}, members=())
    peer = ScriptedPeer(rig)
    peer.script |= {"Directory": listing, "Wait": answer}
    rig.local.start()

    def count(kind):
        return sum(each["request_type"] == kind for each in peer.requests)

    def waits_have_ended():
        return getattr(rig.read(timetable.every).get("wait HUB-B"), "error", None)

    if most == 0:
        wait_for("several polls", lambda: count("Directory") > 2)
    else:
        wait_for("the waits", waits_have_ended if most == 1 else lambda: count("Wait") >= most)
    assert count("Wait") == most
    assert rig.alerts() == []


def test_waits_that_a_peer_refuses_back_off_to_the_interval_of_the_polls(rig):
    ScriptedPeer(rig)
    rig.change(parties.note, "HUB-B", _lets_us_wait=True)
    (task,) = rig.read(lambda tx: list(listening.tasks(None, tx)))
    for failures, longest in ((1, 10), (2, 20), (3, 40), (50, rig.hub.settings.peers.pull_interval)):
        assert 0.9 * longest <= task.gap(failures) <= longest


def test_the_pace_backs_off_from_quick_failures_and_not_from_a_proxys_timeout():
    pace = Pace()
    assert [pace.pause(50, 0, has_news=False) for _ in range(8)] == [1, 2, 4, 8, 16, 32, 60, 60]
    assert pace.pause(50, 30, has_news=False) == 0
    assert pace.pause(50, 0, has_news=False) == 1
    assert pace.pause(50, 0, has_news=True) == 0.1


@pytest.fixture
def scripted(tmp_path, monkeypatch):
    """A spoke's mailbox on a scripted hub, with a clock that only its sleeping moves."""
    hub = SimpleNamespace(now=0.0, waits=0, listing=WITH_A_MARK, answer=None)

    def sleep(seconds):
        hub.now += max(seconds, 0.001)

    def handle(request, body):
        is_wait = fields_of(request.headers["Content-Type"], body)["request_type"] == b"Wait"
        hub.waits += is_wait
        answer = hub.answer if is_wait else hub.listing
        return answer(request) if callable(answer) else answer

    clock = SimpleNamespace(monotonic=lambda: hub.now, time=lambda: hub.now, sleep=sleep)
    monkeypatch.setattr(spokes_mailbox, "time", clock)
    tls.write_self_signed(*(files := (tmp_path / "cert.pem", tmp_path / "key.pem")), "hub")
    with tls_server(files, handle) as url, Mailbox(f"{url}/mailbox", "me", "me", "secret", ca=files[0]) as hub.mailbox:
        yield hub


@pytest.mark.parametrize(
    ("answer", "waits"),
    [(None, 7), ((404, b""), 7), (b'{"news": "0.0"}', 7), (b"<html/>", 7), ((403, b""), 1)],
    ids=["cut", "barred", "no news at once", "garbled", "login refused"],
)
def test_a_spoke_whose_waits_fail_lets_the_time_pass(scripted, answer, waits):
    scripted.answer = answer
    assert scripted.mailbox.wait(100) is False
    assert (scripted.waits, round(scripted.now)) == (waits, 100)


def test_a_spoke_does_not_ask_a_hub_that_cannot_tell(scripted):
    scripted.listing = response('<DIRECTORY ebthub="1"/>')
    assert (scripted.mailbox.wait(100), scripted.waits, round(scripted.now)) == (False, 0, 100)


def test_a_wait_that_is_swallowed_does_not_delay_the_next_poll(scripted):
    def swallow(_request):
        scripted.now = 33
        over.wait(60)

    scripted.answer, over = swallow, threading.Event()
    assert scripted.mailbox.wait(30) is False
    over.set()


def test_a_wait_soon_gives_up_on_a_hub_that_does_not_shake_hands(monkeypatch):
    monkeypatch.setattr(blocking, "_HASTY_CONNECT", 0.1)
    over = threading.Event()
    # Without the shorter limit, the server would hang up first, and the error would be another.
    with tcp.listening(lambda _connection: over.wait(20)) as port, pytest.raises(TimeoutError):
        connection = blocking.Connection(f"127.0.0.1:{port}", None, 600, ssl.create_default_context())
        connection.post(OWN_PATH, {}, [], io.BytesIO(), 0, print, held=50)
    over.set()


def test_a_dropped_file_is_taken_once_its_writer_has_finished(tmp_path, monkeypatch):
    now = [0]
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def is_new_after(seconds):
        drops.is_any_new()
        now[0] += seconds
        return drops.is_any_new()

    (old := tmp_path / "early.csv").write_text("a,b")
    drops = watching.Drops([tmp_path], checks_xml=True)
    assert drops.take() == {old} and not is_new_after(9)
    (table := tmp_path / "new.csv").write_text("a,b\n1")
    (tmp_path / "new.xml.part").write_text("<a/>")
    assert not is_new_after(0.5) and drops.take() == {old}
    table.write_text("a,b\n1,2\n")
    assert not is_new_after(0.9) and is_new_after(0.2) and drops.take() == {old, table}
    with (tmp_path / "new.xml").open("w") as file:
        print("<a>", file=file, flush=True)
        assert not is_new_after(9)
        drops.take()
    assert is_new_after(0.1)
    drops.take()
    assert not is_new_after(9)


def test_a_watching_spoke_pauses_as_long_as_the_hub_asks(scripted, monkeypatch):
    def sync():
        scripted.mailbox.directory()

    slept, scripted.listing = [], lambda request: asking_for_a_pause(request, 120)
    monkeypatch.setattr(watching, "time", SimpleNamespace(sleep=slept.append))
    reports = list(itertools.islice(watching.runs(sync, pytest.fail), 3))
    assert (slept, ["429" in each.errors[0] for each in reports]) == ([120, 120], [True] * 3)


def test_a_run_that_finds_the_hub_away_is_repeated_soon():
    def sync():
        if next(is_away):
            raise Unreachable("away")
        return SyncReport()

    waited, is_away = [], iter([True, True, True, False, True, False])
    list(itertools.islice(watching.runs(sync, waited.append), 6))
    assert waited == [2, 4, 8, math.inf, 2]


def test_a_quick_file_does_not_overtake_one_that_is_settling_unless_that_keeps_growing(tmp_path, monkeypatch):
    now = [0]
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: now[0]))
    drops, taken = watching.Drops([tmp_path], checks_xml=True), []
    (second := tmp_path / "2.xml").write_text("<a/>")
    for now[0] in (0, 0.5, 9, 11):
        (tmp_path / "1.json").write_text("{" + " " * len(taken))
        taken.append(drops.take())
    assert taken == [set(), set(), set(), {second}]


def test_a_retry_after_for_a_wait_does_not_stop_the_polls(box, gpg):
    rig = Rig(box, gpg, {"peers.pull_interval": 0.25}, members=())
    peer = ScriptedPeer(rig)
    peer.script |= {"Directory": WITH_A_MARK, "Wait": lambda request: asking_for_a_pause(request, 600)}
    rig.local.start()

    def asked():
        return " ".join(each["request_type"] for each in peer.requests)

    wait_for("polls after the Wait", lambda: asked().partition("Wait")[2].count("Directory") > 3)
    assert asked().count("Wait") == 1
