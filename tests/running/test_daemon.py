import json
import os
import signal
import socket
import subprocess
from contextlib import suppress

import psutil
import pytest

from ebthub.client import Mailbox, Refused
from ebthub.core.custody import mailboxes, order
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.work import jobs
from ebthub.pgp import keys
from ebthub.sandbox.process import free_port, twistd_command, wait_for
from tests.support import wire
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, document
from tests.support.forked import UNFORKED
from tests.support.processes import alive, family_of


def test_jobs_resume_after_a_kill_and_sigterm_leaves_nothing_behind(rig):
    contents, own_scratch = [document() for _ in range(12)], set(rig.hub.home.run.iterdir())
    rig.upload(contents[0])
    rig.local.start()
    with rig.members[RETAILER].mailbox() as mailbox:
        for sealed in [rig.gpg.seal(each, rig.members[RETAILER].key, rig.key) for each in contents[1:-1]]:
            mailbox.upload(sealed)
    orphans = family_of(rig.local)
    rig.local.daemon.kill()
    # A quick machine may have finished all the others, and the new daemon must have a job to resume.
    rig.upload(contents[-1])
    rig.local.launch(UNFORKED).await_listening()
    wait_for("the jobs", lambda: not rig.read(jobs.waiting))
    assert rig.collect(DISTRIBUTOR) == contents
    assert len(rig.collect(RETAILER)) == len(contents)

    family = [each for each in family_of(rig.local) if str(rig.keyring.gpg.folder) not in each.info["cmdline"]]
    assert len(family) > 1
    with wire.connect(rig.local):
        assert rig.local.stop() in (0, -signal.SIGTERM)
    own = rig.keyring.gpg.folder
    wait_for("all to end", lambda: not [p for p in alive(orphans + family) if str(own) not in p.info["cmdline"]], 10)
    assert set(rig.hub.home.run.iterdir()) == own_scratch
    assert "Traceback" not in rig.local.log.read_text()


def test_a_killed_worker_is_replaced(rig):
    rig.local.launch(UNFORKED).await_listening()
    (worker,) = wait_for("a worker", psutil.Process(rig.local.daemon.process.pid).children)
    with suppress(ProcessLookupError):
        os.kill(worker.pid, signal.SIGKILL)
    rig.upload(document())
    wait_for("the job", lambda: not rig.read(jobs.waiting))
    assert len(rig.collect(DISTRIBUTOR)) == 1


def test_an_idle_daemon_has_all_its_sqlite_connections(box):
    box.start(local := box.hub("HUB-IDLE"))
    daemon = psutil.Process(local.daemon.process.pid)
    wait_for("eight", lambda: sum(each.path.endswith("ebthub.db-wal") for each in daemon.open_files()) == 8, 10)


def test_parties_change_while_the_hub_runs(box, tmp_path):
    key, home, port = box.make_key("hub"), tmp_path / "hub", free_port()
    (tmp_path / "hub.asc").write_text(keys.armoured(key))
    ebthub(
        "init",
        home,
        "--id",
        "1234",
        "--secret-key",
        tmp_path / "hub.asc",
        "--set",
        f"listen.port={port}",
        "--set",
        "listen.path=/ebt",
    )
    assert keys.read_public(ebthub("key", "export", "--home", home).stdout_bytes) == [key.public]
    daemon = subprocess.Popen(twistd_command(home), stdout=subprocess.PIPE)
    box.closing.enter_context(daemon)
    box.closing.callback(daemon.terminate)
    assert any(b"Listening" in line for line in daemon.stdout)

    def status(password):
        with Mailbox(f"https://127.0.0.1:{port}/ebt", "ER-1", "user", password, ca=home / "tls/cert.pem") as mailbox:
            try:
                return mailbox.directory() == [] and 200
            except Refused as refused:
                return refused.status

    (tmp_path / "public.asc").write_text(keys.armoured([box.make_key("spoke").public]))
    (tmp_path / "password").write_bytes("é one\r\n".encode("utf-16"))
    assert status("é one") == 403
    particulars = ["--name", "One", "--user", "user", "--email", "one@localhost", "--key", tmp_path / "public.asc"]
    ebthub("subscriber", "add", "ER-1", *particulars, "--password-file", tmp_path / "password", "--home", home)
    assert status("é one") == 200
    ebthub("subscriber", "password", "ER-1", "--home", home, stdin="two\ntwo\n")
    assert (status("é one"), status("two")) == (403, 200)
    ebthub("subscriber", "edit", "ER-1", "--name", "Uno", "--allow", "sha1", "--home", home)
    (listed,) = json.loads(ebthub("subscriber", "list", "--json", "--home", home).stdout)
    assert (listed["name"], listed["allow"], listed["email"]) == ("Uno", ["sha1"], "one@localhost")
    assert (
        "already a subscriber"
        in ebthub("subscriber", "add", "ER-1", *particulars, "--home", home, stdin="x\nx\n", code=1).stderr
    )
    assert "only key" in ebthub("key", "remove", "ER-1", listed["keys"][0], "--home", home, code=1).stderr


def test_a_directory_has_1000_at_most_and_the_client_reads_on(rig):
    rig.review()
    message = rig.accept(b"x")
    rig.finish(rig.claim())
    nothing = NewDelivery(DISTRIBUTOR, "PIPEDocument", RETAILER, "D", Prepared(Payload("p", 1, ""), {}, False))
    with rig.hub.change() as tx:
        placed = [each["doc_id"] for each in mailboxes.place(tx, [(message, nothing)] * 1003)[message.id]]
        order.publish(tx, [message.place])
    rig.local.start()
    reply = wire.post(rig.local, wire.login(rig.members[DISTRIBUTOR], "Directory"))
    assert (reply.listed, reply.xml.find("DIRECTORY").get("more")) == (placed[:1000], "true")
    with rig.members[DISTRIBUTOR].mailbox() as mailbox:
        assert [entry.doc_id for entry in mailbox.directory()] == placed


def test_a_wrong_setting_stops_start_up_and_is_named(box):
    local = box.hub("HUB-A")

    def complaint(**environment):
        done = subprocess.run(
            twistd_command(local.home), capture_output=True, text=True, timeout=60, env=os.environ | environment
        )
        assert done.returncode != 0 and "Traceback" not in done.stderr
        return done.stderr

    assert "listen.port" in complaint(EBTHUB_LISTEN__PORT="many")
    assert "listen.certificate" in complaint(EBTHUB_LISTEN__CERTIFICATE="absent.pem")
    with socket.create_server(("127.0.0.1", local.hub.settings.listen.port)):
        assert "listen.port: cannot listen" in complaint()


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("listen.prot=1", "listen.prot: no such setting (did you mean listen.port?)"),
        ("lisen.port=1", "lisen.port: no such setting"),
        ("listen.port=70000", "listen.port"),
        ("limits.idle_timeout=-1", "limits.idle_timeout"),
        ("limits.document_size=big", "limits.document_size"),
        ("smtp.user=me", "smtp.password_file"),
        ("database.url=mysql://127.0.0.1/hub", "database.url"),
        ("port", "SECTION.KEY=VALUE"),
    ],
)
def test_init_names_a_wrong_setting_and_leaves_nothing(tmp_path, setting, complaint):
    assert complaint in ebthub("init", tmp_path / "hub", "--id", "H", "--set", setting, code=1).stderr
    assert list(tmp_path.iterdir()) == []


def test_a_home_is_never_overwritten_nor_opened_by_halves(box):
    local, other = box.hub("HUB-A"), box.hub("HUB-B")
    assert "exists already" in ebthub("init", local.home, "--id", "H", code=1).stderr
    assert "not a hub's home" in ebthub("key", "list", "--home", box.folder, code=1).stderr
    (local.home / "vault.key").write_bytes((other.home / "vault.key").read_bytes())
    assert "vault.key is not this database's" in ebthub("key", "list", "--home", local.home, code=1).stderr
    (other.home / "ebthub.db").unlink()
    assert "does not exist" in ebthub("key", "list", "--home", other.home, code=1).stderr
