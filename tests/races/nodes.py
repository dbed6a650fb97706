"""Two nodes of one hub on a real PostgreSQL. The first can be frozen at any point of its talk with the server."""

import copy
import select
import socket
import socketserver
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psycopg
from sqlalchemy import make_url

from ebthub import worker
from ebthub.core.hub import Hub
from ebthub.sandbox.process import wait_for
from tests.support.documents import DISTRIBUTOR, RETAILER, document
from tests.support.rig import Rig

OTHER, BYSTANDER = "ER-OTHER", "ER-BYSTANDER"
# The number of messages varies a little from run to run, so the last stage also has a name.
COMMIT = b"COMMIT\0"
_SOCKET = ".s.PGSQL.5432"
_WAITING = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"


class Freezer(socketserver.ThreadingUnixStreamServer):
    """A relay in front of PostgreSQL. To the server, a frozen relay looks like a frozen node.

    A stage is one message from the node. The relay freezes before the message, or after half of it.
    """

    daemon_threads, block_on_close = True, False

    def __init__(self, folder, url):
        super().__init__(f"{folder}/{_SOCKET}", None)
        self.url = str(make_url(url).set(query={"host": folder}))
        self._server = f"{make_url(url).query['host']}/{_SOCKET}"
        self._flowing, self._left, self._halfway = threading.Event(), None, False
        self._flowing.set()

    @property
    def is_frozen(self):
        return not self._flowing.is_set()

    def freeze_at(self, stage, *, halfway=False):
        self._left, self._halfway = stage, halfway

    def thaw(self):
        self._left = None
        self._flowing.set()

    def _is_due(self, block):
        if isinstance(self._left, int):
            self._left -= 1
            return self._left < 0
        return self._left == COMMIT and COMMIT in block

    def finish_request(self, node, _address):
        with socket.socket(socket.AF_UNIX) as server, suppress(OSError):
            server.connect(self._server)
            while True:
                source = select.select([node, server], [], [])[0][0]
                if not (block := source.recv(2**16)):
                    return
                if source is node and self._is_due(block):
                    server.sendall(block[: (cut := self._halfway * len(block) // 2)])
                    block, self._left = block[cut:], None
                    self._flowing.clear()
                self._flowing.wait()
                (server if source is node else node).sendall(block)


@contextmanager
def freezer(url):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, Freezer(folder, url) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield relay
        finally:
            relay.thaw()
            relay.shutdown()


class Nodes:
    """`first` reaches the server through a freezer, and `second` directly."""

    def __init__(self, box, gpg, postgres):
        self._postgres, url = postgres, postgres.new_database()
        self._logged = len(postgres.logged())
        self.second = Rig(box, gpg, {"database.url": url}, members=(RETAILER, DISTRIBUTOR, OTHER, BYSTANDER))
        self.second.review()
        self.onlooker = box.closing.enter_context(psycopg.connect(url, autocommit=True))
        self._threads = box.closing.enter_context(ThreadPoolExecutor(3))
        self.relay = box.closing.enter_context(freezer(url))
        self.first, hub = copy.copy(self.second), self.second.hub
        settings = hub.settings.model_copy(
            update={"database": hub.settings.database.model_copy(update={"url": self.relay.url})}
        )
        self.first.hub = box.closing.enter_context(Hub(hub.home, settings, hub.now))
        self.first.resources = box.closing.enter_context(worker.resources_for(self.first.hub))

    def errors(self):
        """What the server has logged since the nodes were made."""
        return [
            line for line in self._postgres.logged()[self._logged :].splitlines() if "ERROR" in line or "FATAL" in line
        ]

    def race(self, scenario, *, others_wait=False):
        """Play the scenario once for each stage of the first node's work, with that node frozen there.

        The scenario is a generator. It sets the scene, yields the work of each node, and then checks the result.
        """
        stages = 0
        while self._race_at(stages, scenario, others_wait):
            stages += 1
        assert self._race_at(COMMIT, scenario, others_wait)
        return stages

    def _race_at(self, stage, scenario, others_wait):
        ours, theirs = next(playing := scenario())
        frozen, was_frozen = self.freeze(ours, stage)
        try:
            if not others_wait:
                assert self._finishes(self._threads.submit(self._carry_another)), "another party had to wait"
            self._finishes(racing := self._threads.submit(theirs))
        finally:
            self.relay.thaw()
        frozen.result(60)
        racing.result(60)
        next(playing, None)
        return was_frozen

    def freeze(self, work, stage, *, halfway=False):
        """Returns the work under way, and whether it had that many stages."""
        self.relay.freeze_at(stage, halfway=halfway)
        started = self._threads.submit(work)
        wait_for("the first node", lambda: started.done() or self.relay.is_frozen, pause=0.002)
        return started, not started.done()

    def _carry_another(self):
        rig = self.second
        message = rig.accept(rig.seal(document(sender=BYSTANDER, recipient=BYSTANDER), BYSTANDER), BYSTANDER)
        assert rig.perform(*rig.claim_batch(party=BYSTANDER)) == "delivered Accept", message

    def _finishes(self, work):
        """False if the work is waiting for a lock."""
        wait_for("the second node", lambda: work.done() or self.onlooker.execute(_WAITING).fetchone()[0], pause=0.002)
        if is_done := work.done():
            work.result()
        return is_done
