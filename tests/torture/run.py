"""Continuous traffic through two hubs, one on SQLite and one on PostgreSQL, while everything is made to fail."""

import itertools
import random
import resource
import socket
import struct
import time
from collections import Counter
from contextlib import suppress

import psutil
from sqlalchemy import select

from ebthub.archive import integrity
from ebthub.basics.errors import HubError
from ebthub.core.custody import requeue
from ebthub.core.work import jobs
from ebthub.markets.ontario.routing import routes
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from tests.support import wire
from tests.support.processes import sabotaged
from tests.torture.ledger import Client, Ledger

# The functions whose commits carry a document: accept, claim, settle, download, poll, and accept from a peer.
BOUNDARIES = ("_commit_together", "claim", "settle", "mark_downloaded", "_note_poll", "_commit")
SETTINGS = {"peers.pull_interval": 0.5, "peers.timeout": 5, "workers.lease": 5, "workers.count": 2}


class Torture:
    def __init__(self, box, postgres, seed):
        self.postgres, self.chance, self.ledger, self.done = postgres, random.Random(seed), Ledger(), Counter()
        self.hubs = [
            box.hub("HUB-A", settings=SETTINGS),
            box.hub("HUB-B", settings=SETTINGS | {"database.url": postgres.new_database()}),
        ]
        box.peer(*self.hubs)
        self.members = [box.subscriber(local, f"ON-{local.id}") for local in self.hubs]
        everyone = [member.id for member in self.members]
        self.clients = [
            Client(box.spoke(member), everyone, self.ledger, f"{seed} {member.id}") for member in self.members
        ]
        box.closing.callback(self._stop_clients)
        self.points = list(itertools.product(BOUNDARIES, ("before", "after")))
        self.chance.shuffle(self.points)
        self.next_point = itertools.cycle(self.points)
        self.kills = self.requeued = 0

    def run(self, kills, progress=lambda: None, patience=500):
        self._revive()
        # A hub that has never had its peer's routes rightly rejects what is meant for that peer.
        wait_for("the routes", self._have_routes)
        for client in self.clients:
            client.start()
        wait_for("traffic", lambda: self.ledger.arrived)
        faults = [self.kill_at_commit, self.kill_daemon, self.kill_at_commit, self.kill_worker] * min(3, kills // 4)
        faults += [self.fail_at_commit, self.restart_postgres, self.fill_disk, self.drop_connections]
        while self.kills < kills:
            for fault in self.chance.sample(faults, len(faults)):
                fault(self.chance.choice(self.hubs))
                self._revive()
                time.sleep(self.chance.uniform(0, 0.4))
            progress()
        for client in self.clients:
            client.sending = False
        with suppress(HubError):
            wait_for("the hubs to finish", self._is_quiet, patience, 0.5)
        self._stop_clients()
        return self._findings()

    def kill_daemon(self, local):
        local.daemon.kill()
        self._count("daemon killed at random", kill=True)

    def kill_worker(self, local):
        with suppress(psutil.NoSuchProcess):
            self.chance.choice(wait_for("a worker", psutil.Process(local.daemon.process.pid).children)).kill()
            self._count("worker killed at random", kill=True)

    def kill_at_commit(self, local):
        boundary, moment = next(self.next_point)
        if self._order(local, boundary, moment, "kill"):
            self._count(f"killed {moment} the commit in {boundary}", kill=True)
            time.sleep(0.1)

    def fail_at_commit(self, local):
        if self._order(local, *self.chance.choice(self.points), "fail"):
            self._count("storage error at a commit")

    def restart_postgres(self, _local):
        self.postgres.stop()
        self.postgres.start()
        self._count("PostgreSQL crashed and restarted")

    def fill_disk(self, _local):
        """For a second, no process of the SQLite hub can write to any file."""
        daemon = psutil.Process(self.hubs[0].daemon.process.pid)
        for limit in (1, resource.RLIM_INFINITY):
            for process in (daemon, *daemon.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    process.rlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            time.sleep(limit == 1)
        self._count("all file writes failing")

    def drop_connections(self, local):
        member = self.members[self.hubs.index(local)]
        upload = wire.form(wire.login(member, "Upload", ebt_document=b"\x85\x01\x0c\x03" + bytes(400_000)))
        requests = {"upload dropped midway": wire.head(len(upload)) + upload[: self.chance.randrange(len(upload) - 20)]}
        # Only what the client has noted: breaking off a download that nobody knows of is not the protocol's case.
        for doc_id in (
            self.clients[self.hubs.index(local)].wanted[-1:] or list(self.clients[self.hubs.index(local)].seen)[:1]
        ):
            download = wire.form(wire.login(member, "Download", doc_id=doc_id))
            requests["download dropped midway"] = wire.head(len(download)) + download
        for name, data in requests.items():
            with suppress(OSError), wire.connect(local) as connection:
                connection.sendall(data)
                if name.startswith("download"):
                    connection.recv(20)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                self._count(name)

    def _order(self, local, *words):
        order = sabotaged(local)[1]
        order.write_text(" ".join(words))
        with suppress(HubError):
            wait_for("the commit", lambda: not order.exists(), 20, 0.02)
        with suppress(FileNotFoundError):
            order.unlink()
            return False
        return True

    def _count(self, what, kill=False):
        self.done[what] += 1
        self.kills += kill

    def _revive(self):
        for local in self.hubs:
            if local.daemon is None or local.daemon.process.poll() is not None:
                local.launch(sabotaged(local)[0]).await_listening()

    def _have_routes(self):
        for local, member in zip(self.hubs, reversed(self.members), strict=True):
            with local.hub.read() as tx:
                if not routes.locate(tx, member.id).reached_through:
                    return False
        return True

    def _is_quiet(self):
        self._revive()
        busy = self.ledger.lost() or self.ledger.unacknowledged() or not all(client.is_idle for client in self.clients)
        for local in self.hubs:
            with local.hub.change("torture") as tx:
                # A document whose worker we killed three times is rightly held. The operator's answer is this.
                self.requeued += len(requeue.all_held(tx))
                busy = busy or jobs.waiting(tx) or self._unclosed(tx)
        return not busy or any(client.error for client in self.clients)

    def _unclosed(self, tx):
        rows = tx.rows(select(tables.deliveries).where(tables.deliveries.c.state != "closed"))
        return [f"{row.kind}/{row.party_id}/{row.state}" for row in rows]

    def _stop_clients(self):
        for client in self.clients:
            client.running = False
            if client.is_alive():
                client.join(90)

    def _findings(self):
        ledger = self.ledger
        found = {
            "lost": ledger.lost(),
            "doubled": ledger.doubled(),
            "without their FA": ledger.unacknowledged(),
            "wrong": ledger.wrong(),
        }
        found["client errors"] = [repr(client.error) for client in self.clients if client.error]
        found["archive faults"] = [fault for local in self.hubs for fault in integrity.verify(local.hub).faults]
        found["deliveries left open"] = []
        for local in self.hubs:
            with local.hub.read() as tx:
                found["deliveries left open"] += self._unclosed(tx)
        return found
