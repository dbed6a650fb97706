"""RFC 5905's checks on a reply, and the vote among several servers."""

import json
import socket
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from ebthub.monitor import clock, ntp
from ebthub.sandbox.process import free_port, wait_for
from tests.support.commands import ebthub
from tests.support.ntp import ntp_server
from tests.support.rig import Rig


@pytest.fixture
def server():
    with ntp_server() as responder:
        yield responder


def replaced(data, at, new):
    return data[:at] + new + data[at + len(new) :]


@pytest.mark.parametrize(
    ("at", "new", "fault"),
    [
        (24, bytes(8), "does not answer"),
        (0, bytes([4 << 3 | 5]), "does not answer"),
        (0, bytes([7 << 3 | 4]), "does not answer"),
        (40, bytes(8), "timestamps that cannot be right"),
        (32, bytes(8), "timestamps that cannot be right"),
        (16, (int(time.time()) + 2_208_988_800 + 86_400).to_bytes(4), "timestamps that cannot be right"),
        (8, b"\0\x10\0\0", "too unsure"),
        (4, b"\0\x20\0\0", "too unsure"),
    ],
    ids=["origin", "mode", "version", "transmit", "receive", "reference", "dispersion", "delay"],
)
def test_a_reply_that_fails_a_check_tells_no_time(server, at, new, fault):
    server.packets = lambda reply: [replaced(reply, at, new)]
    sample = clock.measure(server.address, 0.1 if "answer" in fault else 10)
    assert sample.offset is None and fault in sample.fault


def test_stray_packets_before_the_reply_are_passed_over(server):
    def forged_kiss(reply):
        return replaced(replaced(replaced(reply, 1, b"\0"), 12, b"DENY"), 24, bytes(8))

    server.packets = lambda reply: [b"short", forged_kiss(reply), reply]
    assert (clock.measure(server.address, 10).fault, server.asked) == (None, 1)


def test_the_offset_is_right_across_the_end_of_ntps_era(server, monkeypatch):
    shift = 2**32 - 2_208_988_800 - time.time() - 2
    monkeypatch.setattr(ntp, "time", SimpleNamespace(time=lambda: time.time() + shift, monotonic=time.monotonic))
    server.offset = shift + 100
    assert clock.measure(server.address, 10).offset == pytest.approx(100, abs=3)


def test_a_names_other_addresses_are_tried(server, monkeypatch):
    with ntp_server() as silent, ntp_server() as denying:
        silent.silent, denying.stratum, denying.reference = True, 0, b"DENY"
        ports = [free_port(), *(int(each.address.partition(":")[2]) for each in (silent, denying, server))]
        found = [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", ("127.0.0.1", port)) for port in ports]
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
        asker = ntp.Asker()
        assert [asker.measure("pool.localhost", 0.5).fault for _ in range(2)] == [None, None]
        assert denying.asked == 1


@pytest.mark.parametrize(("code", "asked"), [(b"DENY", 1), (b"RSTR", 1), (b"RATE", 4), (b"XYZW", 12)])
def test_a_kiss_of_death_is_heeded(server, code, asked):
    server.stratum, server.reference, asker = 0, code, ntp.Asker()
    assert all(code.decode() in asker.measure(server.address, 10).fault for _ in range(12))
    assert server.asked == asked


def test_neither_the_daemon_nor_doctor_asks_again_after_deny(box, gpg, server):
    server.stratum, server.reference = 0, b"DENY"
    rig = Rig(box, gpg, {"ntp.servers": [server.address], "ntp.interval": 0.2}, members=())
    rig.local.start()
    wait_for("three rounds", lambda: len(rig.read(clock.history, 0)) >= 3)
    assert "denied us access" in ebthub("doctor", "--home", rig.local.home, code=1).stdout
    assert server.asked == 1


@pytest.mark.parametrize(
    ("offsets", "standing"),
    [
        ((0, 60, 60), "failing"),
        ((0, 60, -60), "failing"),
        ((0, 0, 60), "warning"),
        ((0, 60), "warning"),
        ((0, None, None), "warning"),
        ((60, None), "failing"),
    ],
)
def test_status_and_doctor_go_by_the_majority(box, gpg, offsets, standing):
    with ExitStack() as stack:
        servers = [stack.enter_context(ntp_server()) for _ in offsets]
        for each, offset in zip(servers, offsets, strict=True):
            each.offset, each.leap = offset or 0, 3 * (offset is None)
        # The first is named twice, and has one vote all the same.
        rig = Rig(box, gpg, {"ntp.servers": [each.address for each in (servers[0], *servers)]}, members=())
        rig.change(clock.record, "one", [clock.measure(each.address, 10) for each in servers])
        found = json.loads(ebthub("doctor", "--json", "--home", rig.local.home, code=standing == "failing").stdout)
    assert {each["standing"] for each in found if each["check"].startswith("NTP")} - {"ok"} == {standing}
    assert {each.standing for each in rig.read(lambda tx: list(clock.duties(tx)))} - {"ok"} == {standing}


@pytest.mark.parametrize(
    ("settings", "standing"),
    [
        ({}, "off"),
        ({"listen.url": "https://[::1]:8443/mailbox", "console.host": "0.0.0.0"}, "off"),
        ({"listen.host": "0.0.0.0"}, "warning"),
        ({"listen.url": "https://hub.example/mailbox"}, "warning"),
        ({"sftp.host": "::", "sftp.port": 2222}, "warning"),
    ],
)
def test_a_hub_beyond_loopback_is_warned_that_it_has_no_time_server(box, settings, standing):
    home = ("--json", "--home", box.hub("HUB-A", settings=settings).home)
    duties, checks = (
        json.loads(ebthub("status", *home, code=2).stdout)["duties"],
        json.loads(ebthub("doctor", *home).stdout),
    )
    assert [each["standing"] for each in duties if each["duty"] == "clock"] == [standing]
    assert [each["standing"] for each in checks if each["check"] == "NTP"] == [standing]
