"""PostgreSQL as its administrator may have set it up."""

from concurrent.futures import ThreadPoolExecutor

import psutil

from ebthub.mailbox.forms import OWN_PATH
from ebthub.sandbox.process import wait_for
from tests.stalls.servers import pgbouncer
from tests.support import wire
from tests.support.documents import DISTRIBUTOR, document, reference_of
from tests.support.rig import Rig


def carry_traffic(box, hub, server):
    """Enough of it for the driver to start preparing statements."""
    box.start(hub.local)
    contents = [document() for _ in range(24)]
    assert hub.upload_together([hub.seal(content) for content in contents]) == [200] * len(contents)
    arrived = hub.collect(last := hub.send())
    assert sorted(arrived) == sorted(map(reference_of, [*contents, last]))
    assert hub.health() == 200
    assert "ERROR" not in server.log.read_text()


def test_pgbouncer_in_transaction_mode(box, new_hub, new_server):
    server = new_server()
    carry_traffic(box, new_hub({"database.url": box.closing.enter_context(pgbouncer(server))}), server)


def test_a_wait_behind_pgbouncer_holds_no_connection_and_hears_of_another_nodes_mail(box, gpg, new_server):
    rig = Rig(box, gpg, {"database.url": box.closing.enter_context(pgbouncer(new_server()))})
    rig.local.start()
    # More than PgBouncer has sessions.
    mailboxes = [box.closing.enter_context(rig.members[DISTRIBUTOR].mailbox()) for _ in range(8)]
    assert not any(each.directory() for each in mailboxes)
    with ThreadPoolExecutor(len(mailboxes)) as threads:
        waits = [threads.submit(each.wait, 40) for each in mailboxes]
        wait_for("all to wait", lambda: refuses_another_wait(rig))
        rig.send(document())
        assert all(each.result() for each in waits)


def refuses_another_wait(rig):
    fields = wire.login(rig.members[DISTRIBUTOR], "Wait", ebt_document='{"seconds": 0}')
    return wire.post(rig.local, fields, line=f"POST {OWN_PATH} HTTP/1.1").status == 429


def test_options_in_the_url_are_honoured(box, new_hub, new_server):
    server = new_server()
    server.ask("CREATE SCHEMA market")
    carry_traffic(box, new_hub({"database.url": f"{server.url}?options=-csearch_path%3Dmarket"}), server)
    assert server.ask("SELECT array_agg(DISTINCT schemaname::text) FROM pg_stat_user_tables") == ["market"]


def test_a_server_whose_default_isolation_is_serializable(box, new_hub, new_server):
    server = new_server(default_transaction_isolation="serializable")
    carry_traffic(box, new_hub({"database.url": server.url}), server)


def test_a_server_that_commits_lazily_loses_no_accepted_upload(box, new_hub, new_server):
    server = new_server(synchronous_commit="off")
    carry_traffic(box, hub := new_hub({"database.url": server.url}), server)
    server.ask("CHECKPOINT")
    # Only this process writes a lazy commit out. Its death is a crash, from which the server recovers unaided.
    writer = psutil.Process(server.ask("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'"))
    sealed = hub.seal(accepted := document())
    writer.suspend()
    try:
        assert hub.upload(sealed) == 200
    finally:
        writer.kill()
    wait_for("the server's recovery", lambda: "redo done" in server.log.read_text())
    hub.expect([accepted, hub.insist(document())])
