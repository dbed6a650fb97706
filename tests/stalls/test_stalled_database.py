"""A database that takes no commit, and gives no error."""

import fcntl
import os
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial

import psutil
import pytest

from ebthub.sandbox.process import wait_for
from tests.stalls.hub import DEADLINE
from tests.stalls.servers import Relay, url_at
from tests.support.documents import document, reference_of
from tests.support.processes import alive

STOPS_IN_ITS_COMMIT = """
import os, runpy, signal, sqlalchemy
sqlalchemy.event.listen(sqlalchemy.Engine, "commit", lambda _: os.kill(os.getpid(), signal.SIGSTOP))
runpy.run_module("ebthub", run_name="__main__")
"""


@contextmanager
def write_lock(hub):
    with closing(sqlite3.connect(hub.local.home / "ebthub.db", isolation_level=None, timeout=DEADLINE)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def stopped_command(hub):
    words = ["subscriber", "edit", hub.sender.id, "--phone", "555-0100", "--home", hub.local.home]
    command = psutil.Popen([sys.executable, "-c", STOPS_IN_ITS_COMMIT, *words], stdout=subprocess.DEVNULL)
    folder = os.open(hub.local.home, os.O_RDONLY)
    try:
        wait_for("the command to stop", lambda: command.status() == psutil.STATUS_STOPPED)
        with pytest.raises(BlockingIOError):
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(folder)
        command.kill()
        command.wait()


@pytest.fixture(params=["write lock", "stopped command", "frozen server", "vanishing packets"])
def hub_and_stall(request, box, new_hub, new_server):
    if request.param == "frozen server":
        server = new_server()
        hub, stall = new_hub({"database.url": server.url}), server.frozen
    elif request.param == "vanishing packets":
        relay = box.closing.enter_context(Relay(new_server().port))
        hub, stall = new_hub({"database.url": url_at(relay.port)}), relay.cut
    else:
        hub = new_hub()
        stall = partial(write_lock if request.param == "write lock" else stopped_command, hub)
    box.start(hub.local)
    hub.await_health(200)
    # So that the workers are up, and have connections to lose.
    hub.expect([hub.send()])
    return hub, stall


def test_a_stall_earns_503_and_a_log_line_and_the_hub_recovers_unaided(hub_and_stall):
    hub, stall = hub_and_stall
    # More than the daemon has threads for, so that some wait behind others that are waiting.
    during = [document() for _ in range(24)]
    sealed = [hub.seal(content) for content in during]
    # The stall finds these half done, and the pool full of connections.
    before = [document() for _ in range(6)]
    assert hub.upload_together([hub.seal(content) for content in before]) == [200] * len(before)

    with ThreadPoolExecutor() as threads, stall():
        logged = len(hub.log())
        health = threads.submit(hub.await_health, 503)
        assert hub.upload_together(sealed) == [503] * len(sealed)
        health.result()
        assert "database" in hub.log()[logged:]

    hub.insist(during[0])
    hub.await_health(200)
    assert hub.upload_together(sealed[1:]) == [200] * len(sealed[1:])
    arrived = hub.collect(last := hub.send())
    assert sorted(arrived) == sorted(map(reference_of, [*before, *during, last]))
    assert "held" not in hub.alerts()


def test_a_stall_is_noticed_with_no_upload_and_sigterm_still_ends_the_hub(hub_and_stall):
    hub, stall = hub_and_stall
    daemon, sealed = hub.local.daemon.process, hub.seal(document())
    accepted = [hub.send() for _ in range(3)]

    with ThreadPoolExecutor() as threads, stall():
        hub.await_health(503)
        family = psutil.Process(daemon.pid).children(recursive=True)
        assert family
        upload = threads.submit(hub.upload, sealed)
        time.sleep(1)
        daemon.terminate()
        wait_for("the daemon and its workers to end", lambda: daemon.poll() is not None and not alive(family), DEADLINE)
        assert upload.result() != 200

    hub.local.start()
    hub.expect([*accepted, hub.insist(document())])
