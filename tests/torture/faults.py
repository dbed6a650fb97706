"""What is made to fail."""

import random
import resource
import socket
import ssl
import struct
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress

import psutil

from ebthub.client import HubError
from ebthub.sandbox.process import wait_for
from tests.support import wire


class Killer(threading.Thread):
    """Kills one hub's processes. A daemon is dear to start, so nine kills in ten are of workers."""

    def __init__(self, site, seed):
        super().__init__(daemon=True)
        self.site, self.chance = site, random.Random(f"{seed} {site.id}")
        self.kills, self.done, self.commits = Counter(), Counter(), set()
        self.allowed, self.running, self.error = 0, True, None
        self._spared = defaultdict(set)

    def run(self):
        try:
            faults = self._faults()
            while self.running:
                with self.site.turn:
                    if self.kills.total() < self.allowed:
                        fault, *arguments = next(faults)
                        fault(*arguments)
                    self.site.revive()
                time.sleep(0.03)
        except Exception as error:
            self.error = error

    def _faults(self):
        while True:
            deck = [(self._at_commit, "worker", "kill")] * 4 + [(self._kill_working,)] + [(self._kill_newest,)] * 4
            deck.append((self._at_commit, self.chance.choice(["daemon", "worker"]), "fail"))
            self.chance.shuffle(deck)
            yield from deck[:2]
            yield (self._at_commit, "daemon", "kill") if self.chance.random() < 0.7 else (self._kill_daemon,)
            yield from deck[2:]

    def _kill_daemon(self):
        self.site.local.daemon.kill()
        self._count("daemon", "at random")

    def _kill_working(self):
        if self._let_work():
            self._kill_worker(min, "at random")

    def _kill_newest(self):
        self._kill_worker(max, "at random, the newest")

    def _kill_worker(self, choose, when):
        with suppress(psutil.NoSuchProcess, HubError):
            choose(wait_for("a worker", self.site.workers, 2), key=psutil.Process.create_time).kill()
            self._count("worker", when)

    def _let_work(self):
        """Or workers would die as fast as they start, and little would be carried."""
        found = self._order(["worker", "after", "pass"], 3)
        time.sleep(self.chance.uniform(0.1, 0.4))
        return found

    def _at_commit(self, role, deed):
        """Those commits that have had their turn are spared for a while, so that the rare ones get theirs."""
        if role == "worker":
            self._let_work()
        moment = self.chance.choice(["before", "after"])
        spared = self._spared[role, moment, deed]
        boundary = self._order([role, moment, deed, *spared], 1.5 if role == "daemon" else 0.1) if spared else None
        if not boundary:
            spared.clear()
            boundary = self._order([role, moment, deed], 2)
        if not boundary:
            return
        spared.add(boundary)
        if deed == "fail":
            self.done["storage error at a commit"] += 1
            return
        self.commits.add(f"{moment} {boundary}")
        self._count(role, f"{moment} a commit")
        if role == "daemon":
            self.site.local.daemon.process.wait(30)

    def _order(self, words, within):
        order = self.site.order
        order.write_text(" ".join(words))
        with suppress(HubError):
            wait_for("the commit", lambda: not order.exists(), within, 0.02)
        order.unlink(missing_ok=True)
        for obeyed in order.parent.glob(f"{order.name}@*"):
            obeyed.unlink()
            return obeyed.name.partition("@")[2]
        return None

    def _count(self, role, when):
        self.kills[role] += 1
        self.done[f"{role} killed {when}"] += 1


def fail_writes(site, seconds):
    """No process of the hub can write to any file."""
    with site.turn:
        for limit in (1, resource.RLIM_INFINITY):
            for process in site.processes():
                with suppress(psutil.NoSuchProcess):
                    process.rlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            time.sleep(seconds * (limit == 1))


def drop_connections(client, chance):
    """Break off an upload, and a download."""
    upload = wire.form(wire.login(client.member, "Upload", ebt_document=b"\x85\x01\x0c\x03" + bytes(400_000)))
    _drop(client.site, wire.head(len(upload)) + upload[: chance.randrange(len(upload) - 20)], 0)
    # Only what the client has noted: breaking off a download that nobody knows of is not the protocol's case.
    for doc_id in [entry.doc_id for entry in client.wanted[:1]] or list(client.seen)[:1]:
        download = wire.form(wire.login(client.member, "Download", doc_id=doc_id))
        _drop(client.site, wire.head(len(download)) + download, 20)


def _drop(site, data, read):
    with site.turn, wire.connect(site.local, context=ssl.create_default_context(cafile=site.certificate)) as connection:
        connection.sendall(data)
        if read:
            connection.recv(read)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
