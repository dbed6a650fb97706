import json
from datetime import datetime

import pytest

from ebthub.basics.stamps import DAY, EST, HOUR, MINUTE, stamp
from ebthub.core import space
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.parties import parties, party_keys
from ebthub.core.work import timetable
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.peers import polls
from ebthub.monitor import availability, clock, maintenance, watch
from ebthub.pgp.keys import PublicKey
from ebthub.web import tls
from tests.support.commands import ebthub
from tests.support.documents import RETAILER
from tests.support.ntp import ntp_server
from tests.support.peer import ScriptedPeer
from tests.support.rig import Rig

MONDAY = datetime(2026, 7, 6, tzinfo=EST).timestamp()
SUNDAY = MONDAY - DAY


def check(rig):
    found = rig.read(watch.duties, rig.hub)
    rig.change(watch.raise_and_clear, found)
    return {duty.title: duty for duty in found}


def serve(rig, seconds, node="one"):
    with rig.hub.change() as tx:
        for _ in range(int(seconds / 10) + 1):
            availability.beat(tx, node)
            tx.now += 10
    rig.time += seconds


def test_stamps_keep_to_standard_time_in_july():
    assert stamp(datetime.fromisoformat("2026-07-01T12:00:00-04:00").timestamp()) == "2026-07-01T11:00:00-05:00"


@pytest.mark.parametrize(
    ("state", "fault"),
    [
        ({"offset": 8}, "behind it"),
        ({"offset": -8}, "ahead of it"),
        ({"stratum": 3}, "stratum is 3"),
        ({"leap": 3}, "not synchronised"),
        ({"stratum": 16}, "not synchronised"),
        ({"stratum": 0, "reference": b"RATE"}, "kiss-of-death (RATE)"),
        ({"stratum": 0, "leap": 3}, "not synchronised"),
        ({"stratum": 0, "leap": 3, "reference": b"INIT"}, "not synchronised"),
        ({"silent": True}, "does not answer"),
    ],
)
def test_a_clock_fault_is_alerted_kept_as_history_and_clears(box, gpg, state, fault):
    with ntp_server() as good, ntp_server() as bad:
        rig = Rig(box, gpg, {"ntp.servers": f"{good.address}, {bad.address}"}, members=())

        def measure():
            samples = [clock.measure(each.address, 0.1 if each.silent else 10) for each in (good, bad)]
            rig.change(clock.record, "one", samples)
            return check(rig)[f"clock {bad.address}"]

        vars(bad).update(state)
        assert fault in measure().text
        assert rig.alerts() == [(Kind.CLOCK, "")]
        for name in state:
            delattr(bad, name)
        bad.offset = 3
        assert (measure().standing, rig.alerts()) == ("ok", [])
    assert len(rig.read(clock.history, 0)) == 4


def test_the_maintenance_window():
    assert maintenance.counted(SUNDAY - HOUR, SUNDAY + 13 * HOUR) == 2 * HOUR
    assert maintenance.counted(SUNDAY + HOUR, SUNDAY + 2 * HOUR) == 0
    assert maintenance.counted(MONDAY, MONDAY + 14 * DAY) == 13 * DAY


@pytest.mark.both_databases
def test_downtime_is_when_no_node_serves_outside_the_window(rig):
    rig.time = SUNDAY + HOUR
    serve(rig, MINUTE)
    rig.time = SUNDAY + 12 * HOUR + 10 * MINUTE
    serve(rig, 10 * MINUTE)
    rig.change(availability.beat, "one", stopping=True)
    serve(rig, 10 * MINUTE, "two")
    assert (rig.read(availability.downtime, SUNDAY), check(rig)["daemon"].standing, rig.alerts()) == (
        10 * MINUTE,
        "ok",
        [],
    )
    rig.time += 6 * MINUTE
    assert check(rig)["daemon"].standing == "failing"
    serve(rig, MINUTE)
    assert (rig.read(availability.downtime, SUNDAY), rig.alerts()) == (16 * MINUTE, [(Kind.DOWNTIME, "")])


@pytest.mark.both_databases
def test_polling_gaps_are_watched_in_both_directions_but_not_in_the_window(rig):
    rig.time = SUNDAY
    ScriptedPeer(rig)
    rig.time += 12 * HOUR
    for direction in polls.Direction:
        assert (check(rig)["polls by HUB-B"].standing, rig.alerts()) == ("ok", [])
        rig.change(polls.record, "HUB-B", direction)
    rig.time += 16 * MINUTE
    check(rig)
    assert rig.alerts() == [(OntarioKind.PEER_UNREACHABLE, "HUB-B"), (OntarioKind.PEER_SILENT, "HUB-B")]
    rig.change(polls.record, "HUB-B", polls.Direction.THEIRS)
    assert "longest gap 16 min" in check(rig)["polls by HUB-B"].text
    assert rig.alerts() == [(OntarioKind.PEER_UNREACHABLE, "HUB-B")]


def test_old_routes_are_alerted(rig):
    ScriptedPeer(rig)
    task = timetable.Task("routes HUB-B", 1, None)
    rig.change(timetable.note_success, task.name)
    rig.time += DAY + 1
    rig.change(timetable.claim, task, "one")
    rig.change(timetable.finish, task, "one", "away")
    assert check(rig)["routes of HUB-B"].standing == "failing"
    assert (OntarioKind.OLD_ROUTES, "") in rig.alerts()


def test_an_unanswered_alert_is_escalated_once_with_the_telephone_number(rig):
    ScriptedPeer(rig)
    for party in ("HUB-B", RETAILER):
        rig.change(alerts.report, Kind.OVERDUE, party, "1", "late")
    rig.change(alerts.acknowledge, 2)
    for wait, escalations in ((HOUR - 1, 0), (1, 1), (DAY, 1)):
        rig.time += wait
        rig.change(alerts.tend)
        mails = [mail for mail in rig.mails() if "Escalated" in mail.subject]
        assert len(mails) == escalations
    assert (mails[0].address, "613-555-0100" in mails[0].body) == ("operator@localhost", True)
    assert "Telephone 613-555-0100" in ebthub("alerts", "--home", rig.local.home).stdout


def test_expiry_is_warned_of_30_days_ahead_until_there_is_a_successor(rig):
    party, key = rig.read(parties.get, RETAILER), rig.members[RETAILER].key.public
    rig.change(party_keys.add, party, [PublicKey(key.fingerprint, key.material, "", rig.time + 31 * DAY)])
    check(rig)
    assert rig.alerts() == []
    rig.time += DAY
    tls.write_self_signed(rig.local.certificate, rig.local.home / "tls/key.pem", "soon", days=10)
    check(rig)
    assert sorted(party for _, party in rig.alerts()) == ["", RETAILER]
    rig.change(party_keys.add, party, [rig.box.make_key("next").public])
    ebthub("certificate", "renew", "--home", rig.local.home)
    check(rig)
    assert rig.alerts() == []


def test_low_disk_warns_first_and_then_fails(rig, monkeypatch):
    for free, standing in ((1_000_000_000, "warning"), (1_000_000, "failing"), (10**11, "ok")):
        monkeypatch.setattr(space, "free", lambda _hub, free=free: free)
        assert check(rig)["storage"].standing == standing
        assert rig.alerts() == ([] if standing == "ok" else [(Kind.LOW_DISK, "")])


def test_status_exit_codes(box, gpg, tmp_path):
    rig = Rig(box, gpg, {"storage.warn_free": 1, "storage.min_free": 1})
    home = "--home", rig.local.home
    assert "not running" in ebthub("status", *home, code=2).stdout
    serve(rig, 3600)
    assert "no NTP server is set" in ebthub("status", *home).stdout
    rig.change(alerts.report, Kind.NOT_READ, RETAILER, "1", "fault")
    assert json.loads(ebthub("status", "--json", *home, code=1).stdout)["standing"] == "warning"
    assert len(json.loads(ebthub("status", "--history", 3, "--json", *home).stdout)) == 3
    assert "not a hub's home" in ebthub("status", "--home", tmp_path, code=2).stdout
