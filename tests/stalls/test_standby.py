"""A streaming standby is promoted under a running hub, whose URL names both servers."""

import signal
import time

import pytest

from ebthub.sandbox.process import wait_for
from tests.stalls.hub import DEADLINE
from tests.stalls.servers import signal_all, url_at
from tests.support.documents import document


@pytest.fixture
def pair(box, new_hub, new_server):
    primary = new_server()
    standby = new_server(following=primary)
    hub = new_hub({"database.url": url_at(primary.port, standby.port)})
    box.start(hub.local)
    return hub, primary, standby


def test_after_a_switchover_the_new_primary_is_found(pair):
    hub, primary, standby = pair
    before = [hub.send() for _ in range(3)]
    primary.ask("ALTER SYSTEM SET default_transaction_read_only = on")
    primary.ask("SELECT pg_reload_conf()")
    read_only_at = primary.ask("SELECT now() + interval '1 s'")
    still_open = f"SELECT count(*) FROM pg_stat_activity WHERE usename = user AND xact_start < '{read_only_at}'"
    wait_for("the last writers", lambda: not primary.ask(still_open))
    standby.catch_up(primary)
    standby.promote()

    after = hub.insist(document())
    hub.await_health(200)
    hub.expect([*before, after])
    assert not {"restored", "held"} & set(hub.alerts())


@pytest.mark.parametrize("lag", [15, 0], ids=["long behind", "behind by the last upload"])
def test_a_failover_that_loses_an_accepted_upload_is_alerted(pair, lag):
    hub, primary, standby = pair
    hub.expect([hub.send()])
    standby.catch_up(primary)
    standby.stop()
    processes = primary.processes()
    lost = hub.send()
    time.sleep(lag)
    # At once: pg_ctl would give the hub time for another look. This is the signal of its immediate mode.
    signal_all(processes, signal.SIGQUIT)
    standby.start()
    standby.promote()

    hub.expect([hub.insist(document())])
    wait_for("the restore alert", lambda: "restored" in hub.alerts(), DEADLINE, pause=1)
    hub.expect([hub.send(lost)])
