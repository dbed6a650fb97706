import csv
import io
import json
import os
import re
from datetime import UTC, datetime

import pytest

from ebthub.archive import integrity, retention, trace
from ebthub.basics.stamps import DAY, HOUR
from ebthub.core.custody import deadlines, messages, settling
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.parties import parties, party_keys
from ebthub.core.work import jobs
from ebthub.markets.rgma import report
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.trials.hosts import add_gateway
from tests.markets.rgma.gateway import Gateway
from tests.markets.rgma.user_files import records_of, user_file
from tests.support.commands import ebthub


@pytest.fixture
def gateway(box, gpg, storage):
    return Gateway(box, gpg, storage)


@pytest.mark.both_databases
def test_a_file_is_delivered_byte_for_byte_and_acknowledged_once(gateway):
    path = gateway.put(sent := user_file(file_id="7", body=b'"NOTE","\xe9\x00"\n'))
    assert gateway.codes() == {"A.ONJ.ack": 500}
    assert (gateway.inbox("MAM"), path.exists(), gateway.codes()) == ({"A.ONJ": sent}, False, {})
    (journey,) = gateway.read(trace.journeys, "7")
    assert (journey.standing, integrity.verify(gateway.hub).faults) == ("collected by MAM", [])
    gateway.time += 800 * DAY
    assert retention.prune(gateway.hub, "tester").removed == 1


@pytest.mark.parametrize(
    ("host", "content", "code", "cause"),
    [
        ("SUP", b"\x89PNG", 10, "not HEADR"),
        ("SUP", user_file(sender="ONS:MAM", to="SOP:SUP"), 30, "does not belong to SUP"),
        ("SUP", user_file(sender="SOP:MAM"), 30, "does not belong to SUP"),
        ("SUP", user_file(to="ONS:SUP"), 30, "no host or gateway"),
        ("SUP", user_file(usage="TST01"), 30, "not a test host"),
        ("SUP-T", user_file(), 30, "not a production host"),
        ("SUP-T", user_file(usage="TST01"), 30, "claimed for test by no host"),
        ("SUP", user_file(body=b"x,y\n" * 30_000), 40, "over the limit"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_each_refusal_has_its_code_and_its_cause_is_mailed(gateway, host, content, code, cause):
    gateway.put(content, host=host)
    assert (gateway.codes(host), gateway.inbox("MAM")) == ({"A.ONJ.nack": code}, {})
    assert cause in gateway.read(trace.journeys, "A.ONJ")[0].standing
    assert any(cause in mail.body and "Sample Consumer" not in mail.body for mail in gateway.mails())
    assert [path.read_bytes() for path in (gateway.folders[host] / "outbox").iterdir()] == [content] * (code == 40)


def test_a_file_id_is_used_up_only_by_a_file_that_did_not_fail(gateway):
    gateway.change(lambda tx: parties.set_suspended(tx, parties.get(tx, "MAM"), True))
    gateway.put(user_file(file_id="X1"))
    assert gateway.codes() == {"A.ONJ.nack": 60}
    gateway.change(lambda tx: parties.set_suspended(tx, parties.get(tx, "MAM"), False))
    gateway.put(user_file(file_id="X1"))
    gateway.put(user_file(file_id="x1", kind="ONAGE"), "B.ONA")
    gateway.put(user_file("SOP:SUP", "SOP:SUP", "X1", "TST01"), host="SUP-T")
    assert (gateway.codes(), list(gateway.inbox("MAM"))) == ({"A.ONJ.ack": 500, "B.ONA.nack": 40}, ["A.ONJ"])
    assert gateway.inbox("SUP-T").keys() == {"A.ONJ", "A.ONJ.ack"}


def test_two_workers_cannot_both_use_one_file_id(gateway):
    for name in ("A", "B"):
        gateway.put(user_file(file_id="1"), name)
    gateway.visit()
    first, second = gateway.claim(), gateway.claim()
    message = gateway.read(messages.get, second.message_id)
    with private_workspace(gateway.hub) as workspace:
        late = gateway.markets["rgma"].decide(workspace, message, gateway.read(parties.get, "SUP"))
    gateway.perform(first)
    with pytest.raises(jobs.Postpone):
        gateway.write(settling.settle, workspace.roster_version, {second: settling.Decided(message, late)})


def test_an_acknowledgement_is_never_acknowledged(gateway):
    gateway.put(b"garbage")
    gateway.turn()
    nack = gateway.inbox("SUP")["A.ONJ.nack"]
    assert records_of(nack)[1] == ["9ZY", "1", "", "", "3"]
    gateway.put(nack, "renamed")
    gateway.put(user_file(kind="A0001"), "B")
    assert (gateway.codes(), gateway.inbox("MAM")) == ({}, {})


def test_files_of_one_name_do_not_overwrite_each_other(gateway):
    sent = [user_file() for _ in range(3)]
    for content in sent[:2]:
        boxes.take(gateway.hub, "SUP", "../A", io.BytesIO(content))
    gateway.drain()
    assert list(gateway.read(boxes.inbox, "MAM")) == ["_A", "2-_A"]
    gateway.put(sent[2], "_A")
    gateway.turn()
    assert gateway.inbox("MAM") == {"_A": sent[0], "2-_A": sent[1], "3-_A": sent[2]}


def test_a_file_still_being_written_is_left_alone(gateway):
    content = user_file()
    gateway.put(content, "B.part")
    path = gateway.put(content[:-9])
    gateway.visit(wait=30)
    with path.open("ab", buffering=0) as writer:
        writer.write(content[-9:])
        gateway.visit(wait=HOUR)
        assert gateway.claim() is None
    assert (gateway.codes(), [each.name for each in path.parent.iterdir()]) == ({"A.ONJ.ack": 500}, ["B.part"])


@pytest.mark.parametrize(("owner", "step"), [(os, "unlink"), (os, "rename"), (deadlines, "collected")])
def test_a_crash_between_folder_and_database_neither_loses_nor_doubles(gateway, monkeypatch, owner, step):
    gateway.put(sent := user_file())
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(owner, step, lambda *_, **__: 1 / 0)
        gateway.turn()
    assert (gateway.codes(), gateway.inbox("MAM")) == ({"A.ONJ.ack": 500}, {"A.ONJ": sent})


def test_links_are_not_followed_and_a_lost_folder_is_alerted(gateway):
    outbox = gateway.folders["SUP"] / "outbox"
    (outbox / "link").symlink_to(gateway.hub.home.vault_key_file)
    os.mkfifo(outbox / "pipe")
    assert (gateway.codes(), gateway.alerts()) == ({}, [])
    outbox.rename(kept := outbox.with_name("kept"))
    outbox.symlink_to(gateway.local.home)
    assert (gateway.codes(), [(kind.code, party) for kind, party in gateway.alerts()]) == ({}, [("folder", "SUP")])
    outbox.unlink()
    kept.rename(outbox)
    assert (gateway.codes(), gateway.alerts()) == ({}, [])


def test_a_collected_file_can_be_put_back(gateway):
    gateway.put(sent := user_file(file_id="9"))
    assert gateway.codes() and gateway.inbox("MAM")
    gateway.requeue(gateway.read(trace.journeys, "9")[0].message.doc_id)
    assert (gateway.codes(), gateway.inbox("MAM")) == ({}, {"A.ONJ": sent})


def test_the_daily_report(gateway):
    gateway.box.peer(gateway.local, far := gateway.box.hub("HUB-B"))
    add_gateway(gateway.local, far, "FAR:MAM")
    gateway.time = (gateway.time // DAY + 1) * DAY
    day = datetime.fromtimestamp(gateway.time, UTC).date().isoformat()
    gateway.put(user_file(file_id="1", body=b"x" * 1500 + b"\n"), "1")
    gateway.put(user_file(file_id="2", to="FAR:MAM"), "2")
    gateway.put(user_file(file_id="3", to="NO:ONE"), "3")
    gateway.visit()
    gateway.time += HOUR + 61
    gateway.drain()

    def printed(form):
        return ebthub("rgma", "report", "--date", day, "--format", form, "--home", gateway.local.home).stdout

    made = json.loads(printed("json"))
    assert {title: [row["file_id"] for row in rows] for title, rows in made["sections"].items()} == {
        "Sent Messages": ["1", "3"],
        "Received Messages": ["1"],
        "Incomplete Sent Messages": ["2"],
        "Incomplete Received Messages": [],
    }
    assert list(made["totals"].values()) == [2, 1, 1, 1, 2, 1, 0, 0]
    assert re.search(r"PRDCT +HUBA0000\w{7}\d .* User File Delivered +1 +01:01:01 +02\n", printed("text"))
    rows = list(csv.DictReader(printed("csv").lstrip("\ufeff").splitlines()))
    ids = {row["Message ID"] for row in rows} - {""}
    assert len(ids) == 3 and min(int(each[8:15], 36) for each in ids) == int(gateway.time)

    began, gateway.time = gateway.time, gateway.time + 2 * DAY
    report.write_missing(gateway.hub, began)
    kept = gateway.local.home / "reports/rgma"
    assert len(list(kept.iterdir())) == 4
    assert (kept / f"{day}.txt").read_text().partition("\n")[2] == printed("text").partition("\n")[2]


def test_a_gateway_with_no_usable_key_is_code_20(gateway):
    gateway.box.peer(gateway.local, far := gateway.box.hub("HUB-B"))
    add_gateway(gateway.local, far, "FAR:MAM")
    gateway.change(lambda tx: party_keys.drop(tx, far.id, party_keys.of(tx, far.id)))
    gateway.put(user_file(to="FAR:MAM"))
    assert gateway.codes() == {"A.ONJ.nack": 20}


def test_a_participant_or_a_folder_cannot_be_given_to_a_second_host(gateway, tmp_path):
    def host(*words, code=1):
        return ebthub("rgma", "host", *words, "--home", gateway.local.home, code=code).output

    add, free = ("add", "NEW", "--email", "new@localhost"), ("--folder", tmp_path / "new")
    assert "ONS:MAM belongs to MAM" in host(*add, *free, "--participant", "ons:mam")
    assert "is the folder of MAM" in host(*add, "--folder", gateway.folders["MAM"], "--participant", "NEW:MAM")
    host(*add, *free, "--participant", "ONS:MAM", "--test", code=0)
    assert "ONS:MAM belongs to MAM" in host("edit", "NEW", "--no-test")
    (tmp_path / "new" / "inbox").rmdir()
    assert "failing  folders of NEW" in ebthub("doctor", "--home", gateway.local.home, code=1).output


def test_what_windows_leaves_in_a_folder_is_not_taken(gateway):
    left = gateway.put(b"\xd0\xcf", "Thumbs.db")
    assert (gateway.codes(), left.exists()) == ({}, True)
