"""With OpenSSH's own client."""

import subprocess

import pytest
from twisted.conch.ssh import filetransfer as fx
from twisted.conch.ssh.common import NS

from ebthub.markets.rgma.hosts import boxes, ssh_keys
from ebthub.sandbox.process import wait_for
from ebthub.store.home import Home
from tests.markets.rgma.sftp_site import Site
from tests.markets.rgma.user_files import code_of, user_file


@pytest.fixture(scope="module")
def site(module_box):
    return Site(module_box)


def test_a_large_file_goes_through_and_is_committed_before_put_returns(site):
    (site.folder / "LARGE").write_bytes(sent := user_file(body=b'"MTPNT",12345678\r\n' * 80_000))
    assert site.sftp("sup", "cd outbox", "put -p LARGE").returncode == 0
    assert "LARGE" in site.taken()
    assert (site.collect("mam", "LARGE"), code_of(site.collect("sup", "LARGE.ack"))) == (sent, 500)
    assert "Traceback" not in (log := site.local.log.read_text()) and "Sample Consumer" not in log


def test_a_temporary_name_is_taken_only_once_it_is_renamed(site):
    (site.folder / "T").write_bytes(user_file())
    done = site.sftp(
        "sup", "put T outbox/T1.part", "put T outbox/.T2", "rename outbox/.T2 outbox/T2", password="sesame"
    )
    assert done.returncode == 0, done.stderr
    assert [name for name in site.taken() if name.startswith("T")] == ["T2"]
    assert site.sftp("mam", "rename outbox/T1.part outbox/T1").returncode == 1
    assert site.sftp("sup", "rename outbox/T1.part outbox/T1").returncode == 0
    assert [name for name in site.taken() if name.startswith("T")] == ["T1", "T2"]


def test_a_dropped_connection_commits_nothing_and_is_resumed_after_a_crash(site):
    (site.folder / "SLOW").write_bytes(sent := user_file(body=b"".join(b"%099d\n" % n for n in range(18_000))))
    command = ["sftp", *site.options("IdentityFile=sup"), "-l", "4000", "-b", "-", "sup@127.0.0.1"]
    with subprocess.Popen(command, cwd=site.folder, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as client:
        client.stdin.write(b"put SLOW outbox/\n")
        client.stdin.flush()
        journals = site.local.hub.home.path / "unfinished"
        wait_for("the upload to begin", lambda: any(each.stat().st_size > 40_000 for each in journals.glob("*")))
        client.kill()
    wait_for("the log line", lambda: "SLOW of sup was never closed" in site.local.log.read_text())
    assert "SLOW" not in site.taken()
    site.local.daemon.kill()
    site.local.launch().await_listening()
    assert site.sftp("sup", "reput SLOW outbox/SLOW").returncode == 0
    assert site.collect("mam", "SLOW") == sent


@pytest.mark.parametrize("algorithm", ["ssh-ed25519", "ecdsa-sha2-nistp256", "rsa-sha2-256"])
def test_each_host_key_is_served_and_printed(site, algorithm):
    assert site.sftp("sup", "pwd", options=[f"HostKeyAlgorithms={algorithm}"]).returncode == 0


def test_a_client_with_nothing_in_common_is_logged(site):
    assert "no matching host key" in site.sftp("sup", "pwd", options=["HostKeyAlgorithms=ssh-rsa"]).stderr
    wait_for("the log line", lambda: "SSH from 127.0.0.1 failed: no key exchange" in site.local.log.read_text())


def test_an_older_home_keeps_its_key_and_gains_the_others(site, tmp_path):
    (tmp_path / "ssh-host.key").write_bytes((site.local.home / "ssh-host.key").read_bytes())
    lines = ssh_keys.known_hosts_lines(Home(tmp_path), "127.0.0.1", site.port)
    assert lines[0] == (site.folder / "known_hosts").read_text().splitlines()[0]
    assert [line.split()[1] for line in lines] == ["ssh-ed25519", "ecdsa-sha2-nistp256", "ssh-rsa"]


def test_requests_sent_in_one_go_are_done_in_order_before_the_end(site):
    requests = [
        (fx.FXP_INIT, b""),
        (fx.FXP_OPEN, NS("outbox/P.writing") + (fx.FXF_WRITE | fx.FXF_CREAT).to_bytes(4) + bytes(4)),
        (fx.FXP_WRITE, NS("0") + bytes(8) + NS(sent := user_file())),
        (fx.FXP_CLOSE, NS("0")),
        (fx.FXP_RENAME, NS("outbox/P.writing") + NS("outbox/P")),
    ]
    command = ["ssh", *site.options("IdentityFile=sup"), "-s", "sup@127.0.0.1", "sftp"]
    stream = b"".join(NS(bytes([kind]) + (3).to_bytes(4) + body) for kind, body in requests)
    done = subprocess.run(command, cwd=site.folder, input=stream, capture_output=True, timeout=60)
    assert (done.returncode, done.stdout.count(b"done"), site.collect("mam", "P")) == (0, 3, sent)
    subprocess.run(command, cwd=site.folder, input=b"not SFTP", capture_output=True, timeout=60)
    assert "is ended: a packet claims" in site.local.log.read_text()


def test_a_file_over_the_limit_is_refused_whole(site):
    (site.folder / "HUGE").write_bytes(bytes(3_000_000))
    assert (site.sftp("sup", "put HUGE outbox/").returncode, "HUGE" in site.taken()) == (1, False)


@pytest.mark.parametrize(
    "command",
    ["get ../../../ebthub.toml", "get /etc/passwd", "put password inbox/x", "mkdir outbox/d", "ln -s / outbox/l"],
)
def test_a_host_is_confined(site, command):
    assert site.sftp("sup", command).returncode == 1


def test_a_host_sees_only_its_own_inbox(site):
    (site.folder / "OWN").write_bytes(user_file())
    site.sftp("sup", "put OWN outbox/")
    wait_for("the delivery", lambda: site.read(boxes.named, "mam", "OWN"))
    assert [site.sftp(user, "get inbox/OWN got").returncode for user in ("sup", "mam")] == [1, 0]


def test_wrong_logins_and_shells_are_refused(site):
    for attempt in ({"key": "mam"}, {"password": "wrong"}):
        assert "Permission denied" in site.sftp("sup", "ls", **attempt).stderr
    command = ["ssh", *site.options("IdentityFile=sup"), "sup@127.0.0.1", "true"]
    done = subprocess.run(command, cwd=site.folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert "exec request failed" in done.stderr


def test_a_host_is_refused_a_key_or_a_participant_that_is_none(site):
    adding = ["host", "add", "new", "--email", "h@localhost"]
    assert "not ID:ROLE" in site.command(*adding, "--participant", "SOP", code=2).stderr
    assert "not an OpenSSH public key" in site.command(*adding, "--ssh-key", site.folder / "sup", code=1).stderr
    site.command("host", "edit", "sup", "--phone", "555-0100")
    assert "SOP:SUP" in site.command("host", "list").stdout
    assert site.sftp("sup", "ls").returncode == 0
