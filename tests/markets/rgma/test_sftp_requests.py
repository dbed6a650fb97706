"""Requests as bytes, to a hub whose clock the test holds."""

import itertools
import queue
import struct
from types import SimpleNamespace

import pytest
from twisted.conch.ssh import filetransfer as fx
from twisted.conch.ssh.common import NS, getNS
from twisted.internet.defer import Deferred
from twisted.internet.task import Clock
from twisted.logger import capturedLogs, formatEvent

from ebthub.core.node import Node
from ebthub.markets.rgma.hosts import boxes, sftp_outbox, unfinished
from ebthub.markets.rgma.hosts.sftp_files import HostFiles
from ebthub.markets.rgma.hosts.sftp_outbox import Outboxes
from ebthub.markets.rgma.hosts.sftp_requests import Requests
from ebthub.store.database import StorageError
from tests.markets.rgma.gateway import Gateway
from tests.markets.rgma.user_files import user_file

NEW = fx.FXF_WRITE | fx.FXF_CREAT | fx.FXF_TRUNC
APPEND = fx.FXF_WRITE | fx.FXF_CREAT | fx.FXF_APPEND
TIMES = struct.pack("!3L", fx.FILEXFER_ATTR_ACMODTIME, 1, 1)


class Refused(Exception):
    pass


class Server(Gateway):
    def __init__(self, box, gpg):
        super().__init__(box, gpg, {"rgma.temporary_suffixes": [".tmp", ".writing", ".filepart", ".Busy"]})
        self._calls = queue.SimpleQueue()
        reactor = SimpleNamespace(callFromThread=lambda *call: self._calls.put(call), callLater=Clock().callLater)
        self.node = Node(self.hub, reactor, "test")
        box.closing.callback(self.node.close)
        self.restart()

    def restart(self):
        self.outboxes = Outboxes(self.node)

    def finish(self, work):
        results = []
        Deferred.fromCoroutine(work).addBoth(results.append)
        while not results:
            function, argument = self._calls.get(timeout=30)
            function(argument)
        return results[0]

    def outcome(self):
        return self.codes(), self.inbox("MAM")


class Client:
    def __init__(self, server, host="SUP"):
        self.server, self.files = server, HostFiles(server.node, server.outboxes, host)
        self.requests, self.ids = Requests(self.files), itertools.count(7)

    def ask(self, kind, *fields):
        """A str is a name in the outbox."""
        body = b"".join(NS(f"/outbox/{each}") if isinstance(each, str) else each for each in fields)
        request_id = next(self.ids).to_bytes(4)
        answer = self.server.finish(self.requests.answer(bytes([kind]) + request_id + body))
        assert answer[1:5] == request_id
        if answer[0] == fx.FXP_STATUS and (code := int.from_bytes(answer[5:9])):
            raise Refused(f"{code} {getNS(answer[9:])[0].decode()}")
        return answer[5:]

    def open(self, name, flags=NEW):
        return self.ask(fx.FXP_OPEN, name, flags.to_bytes(4), bytes(4))

    def write(self, handle, data, offset=0, spare=b""):
        self.ask(fx.FXP_WRITE, handle, offset.to_bytes(8), NS(data), spare)

    def put(self, name, data, flags=NEW, offset=0):
        self.write(handle := self.open(name, flags), data, offset)
        self.ask(fx.FXP_CLOSE, handle)

    def size(self, name):
        return int.from_bytes(self.ask(fx.FXP_STAT, name)[4:12])

    def rename(self, old, new="A"):
        self.ask(fx.FXP_RENAME, old, new)


@pytest.fixture
def server(box, gpg):
    return Server(box, gpg)


@pytest.fixture
def log():
    with capturedLogs() as events:
        yield lambda: "\n".join(map(formatEvent, events))


def refused(words):
    return pytest.raises(Refused, match=words)


def once(content):
    return {"A.ack": 500}, {"A": content}


def test_a_file_is_built_over_connections_and_restarts_and_is_never_in_clear(server):
    content = user_file()
    Client(server).put("A.tmp", content[:30])
    # Clients that append count from the end, or from nothing, or leave the flag out.
    for start, flags, offset in ((30, APPEND, 30), (60, APPEND, 0), (90, fx.FXF_WRITE, 90)):
        server.restart()
        assert Client(server).size("A.tmp") == start
        Client(server).put("A.tmp", content[start : start + 30 if start < 90 else None], flags, offset)
    [journal] = (server.hub.home.path / "unfinished").iterdir()
    assert not any(word in journal.read_bytes() for word in (b"HEADR", b"TRAIL", b"A.tmp"))
    with refused("^2 no such file"):
        Client(server, "MAM").rename("A.tmp")
    Client(server).rename("A.tmp")
    assert (server.outcome(), journal.exists()) == (once(content), False)


def test_what_winscp_and_spring_integration_ask_around_a_put(server):
    client = Client(server)
    for temporary in ("A.filepart", "A.writing"):
        client.ask(fx.FXP_MKDIR, "", bytes(4))
        client.put(temporary, content := user_file(), NEW | fx.FXF_EXCL)
        with refused("^2 "):
            client.ask(fx.FXP_REMOVE, "A")
        client.rename(temporary)
        client.ask(fx.FXP_SETSTAT, "A", TIMES)
        assert Client(server).size("A") == len(content)
        client.ask(fx.FXP_REMOVE, "A")
        assert server.outcome() == once(content)


def test_the_suffixes_are_a_setting_that_folders_share(server):
    names = ("B.BUSY", ".B", "~$B", "Thumbs.db")
    for name in names:
        Client(server).put(name, user_file())
        server.put(user_file(), name)
    (client := Client(server)).put("A.part", user_file())
    with refused("was taken when it was closed"):
        client.rename("A.part")
    assert server.codes() == {"A.part.ack": 500}


def test_writes_may_come_in_any_order_and_have_spare_bytes(server):
    client, content = Client(server), user_file()
    handle = client.open("A")
    for start in (100, 0, 0, 50):
        client.write(handle, content[start : start + 50], start, spare=bytes(900))
    client.ask(fx.FXP_CLOSE, handle, b"spare")
    client.ask(fx.FXP_CLOSE, client.open("A", APPEND))
    assert server.outcome() == once(content)


def test_a_file_with_a_part_missing_is_refused_with_the_cause(server):
    client = Client(server)
    for flags, offset, cause in (
        (NEW, 9, "from byte 0 was not written"),
        (APPEND, 9, "cannot be resumed at byte 9"),
        (NEW, 100_000, "over the limit"),
    ):
        with refused(cause):
            client.put("A", user_file(), flags, offset)
        with refused(cause):
            client.size("A")
    client.write(client.open("A.tmp"), user_file(), 9)
    client.files.end()
    with refused("from byte 0 was not written"):
        Client(server).rename("A.tmp")
    assert server.outcome() == ({}, {})


@pytest.mark.parametrize("ending", ["none", "disconnect", "crash"])
def test_a_file_that_lacks_only_its_close_does_not_look_sent(server, ending):
    client = Client(server)
    client.write(client.open("A"), content := user_file())
    {"none": lambda: None, "disconnect": client.files.end, "crash": server.restart}[ending]()
    with refused("^2 "):
        Client(server).size("A")
    Client(server).put("A", content, APPEND)
    assert server.outcome() == once(content)


def test_a_new_connection_takes_a_file_over_from_a_dead_one(server):
    dead, live, content = Client(server), Client(server), user_file()
    dead.write(handle := dead.open("A.tmp"), content[:40])
    with refused("still open on another connection"):
        live.rename("A.tmp")
    live.put("A.tmp", content[40:], APPEND, 40)
    with refused("opened again"):
        dead.write(handle, b"late", 40)
    dead.files.end()
    live.rename("A.tmp")
    assert server.outcome() == once(content)


def test_a_failed_rename_is_answered_logged_and_can_be_repeated(server, log, monkeypatch):
    (client := Client(server)).put("A.tmp", content := user_file())
    for error, words in ((StorageError("the database is locked"), "is locked"), (KeyError("Sample"), "a fault in the")):
        with monkeypatch.context() as patch, refused(f"^4 .*{words}"):
            patch.setattr(boxes, "take", lambda *_, error=error: (_ for _ in ()).throw(error))
            client.rename("A.tmp")
    assert "is locked" in log() and "SUP failed: KeyError" in log() and "Sample" not in log()
    client.rename("A.tmp")
    assert server.outcome() == once(content)


def test_a_crash_in_a_write_or_after_the_commit_costs_nothing(server, monkeypatch):
    Client(server).put("A.tmp", (content := user_file())[:40])
    [journal] = (server.hub.home.path / "unfinished").iterdir()
    journal.write_bytes(journal.read_bytes() + (900).to_bytes(4) + bytes(500))
    server.restart()
    Client(server).put("A.tmp", content[40:], APPEND)
    monkeypatch.setattr(unfinished.Unfinished, "erase", lambda _file: None)
    for _ in range(2):
        server.restart()
        Client(server).rename("A.tmp")
    assert server.outcome() == once(content)


def test_files_expire_and_damaged_ones_are_dropped(server, log):
    Client(server).put("OLD.tmp", b"x")
    server.time += 1
    Client(server).put("NEW.tmp", b"x")
    ((server.hub.home.path / "unfinished") / "damaged").write_bytes(NS(bytes(60)))
    server.time += server.hub.settings.sftp.keep_unfinished - 0.5
    server.restart()
    server.finish(server.outboxes.sweep())
    assert "OLD.tmp of SUP was left unfinished" in log() and "cannot be read" in log()
    assert (Client(server).size("NEW.tmp"), len(list((server.hub.home.path / "unfinished").iterdir()))) == (1, 1)


def test_each_host_has_its_own_bounds(server, monkeypatch):
    monkeypatch.setattr(sftp_outbox, "MOST_FILES", 8)
    for number in range(7):
        Client(server).put(f"{number}.tmp", bytes(100_000))
    with refused("800,000 bytes in all"):
        Client(server).put("7.tmp", bytes(100_000))
    Client(server).put("7.tmp", b"x")
    with refused("8 unfinished files"):
        Client(server).open("8.tmp")
    Client(server, "MAM").put("8.tmp", bytes(100_000))


def test_every_odd_request_gets_an_answer(server):
    client = Client(server)
    client.put("A.tmp", b"x")
    client.put("B.tmp", b"y")
    for words, *request in (
        ("^8 ", 99),
        ("^8 ", fx.FXP_EXTENDED, NS("statvfs@é")),
        ("^5 ", fx.FXP_OPEN, "A"),
        ("not open", fx.FXP_CLOSE, NS(b"none")),
        ("not open for writing", fx.FXP_WRITE, client.ask(fx.FXP_OPENDIR, ""), bytes(12)),
        ("only a file in /inbox", fx.FXP_OPEN, "A.tmp", fx.FXF_READ.to_bytes(4)),
        ("^2 ", fx.FXP_OPEN, "C", fx.FXF_WRITE.to_bytes(4)),
        ("that name already", fx.FXP_OPEN, "A.tmp", (NEW | fx.FXF_EXCL).to_bytes(4)),
        ("that name already", fx.FXP_RENAME, "A.tmp", "B.tmp"),
        ("only within /outbox", fx.FXP_RENAME, "A.tmp", "../inbox/A"),
    ):
        with refused(words):
            client.ask(*request)
