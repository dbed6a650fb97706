"""With OpenSSH's own client."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from ebthub.archive import search
from ebthub.rgma import boxes
from ebthub.sandbox.process import free_port, wait_for
from tests.rgma.user_files import code_of, user_file
from tests.support.commands import ebthub


class Site:
    def __init__(self, box):
        self.folder, self.port = box.folder, free_port()
        settings = {"sftp.port": self.port, "limits.document_size": "2 MB", "workers.count": 1}
        self.local = box.hub("HUB-A", settings=settings)
        (self.folder / "password").write_text("sesame\n")
        for name, kind in (("sup", "ed25519"), ("mam", "rsa")):
            subprocess.run(["ssh-keygen", "-q", "-N", "", "-t", kind, "-f", name], cwd=self.folder, check=True)
            login = ["--ssh-key", self.folder / f"{name}.pub", "--password-file", self.folder / "password"]
            participant = {"sup": "SOP:SUP", "mam": "ONS:MAM"}[name]
            self.command("host", "add", name, "--participant", participant, "--email", "h@localhost", *login)
        (self.folder / "known_hosts").write_text(self.command("host-key").stdout)
        box.start(self.local)

    def command(self, *arguments, **options):
        return ebthub("rgma", *arguments, "--home", self.local.home, **options)

    def options(self, *further):
        fixed = ["UserKnownHostsFile=known_hosts", "StrictHostKeyChecking=yes", "IdentityAgent=none"]
        return ["-F", "none", *(f"-o{each}" for each in (*further, *fixed, f"Port={self.port}"))]

    def sftp(self, user, *commands, key=None, password=None):
        way = ["IdentitiesOnly=yes", f"IdentityFile={key or user}"]
        if password:
            (self.folder / "ask").write_text(f"#!/bin/sh\necho {password}\n")
            (self.folder / "ask").chmod(0o700)
            way = ["BatchMode=no", "PreferredAuthentications=password", "NumberOfPasswordPrompts=1"]
        return subprocess.run(
            ["sftp", *self.options(*way), "-b", "-", f"{user}@127.0.0.1"],
            input="\n".join(commands),
            cwd=self.folder,
            env=os.environ | {"SSH_ASKPASS": str(self.folder / "ask"), "SSH_ASKPASS_REQUIRE": "force"},
            capture_output=True,
            text=True,
            timeout=60,
        )

    def read(self, query, *arguments):
        with self.local.hub.read() as tx:
            return query(tx, *arguments)

    def taken(self):
        return [each.details["name"] for each in self.read(search.find, search.Query(market="rgma"), 100)]

    def collect(self, user, name):
        wait_for(name, lambda: self.read(boxes.named, user, name))
        done = self.sftp(user, "ls -l inbox", f"get -p inbox/{name} got", f"rm inbox/{name}")
        assert (done.returncode, self.read(boxes.named, user, name)) == (0, None), done.stderr
        return (self.folder / "got").read_bytes()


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
    assert site.sftp("sup", "rename outbox/T1.part outbox/T1").returncode == 1


def test_a_dropped_connection_commits_nothing(site):
    (site.folder / "SLOW").write_bytes(user_file(body=b"x\n" * 900_000))
    command = ["sftp", *site.options("IdentityFile=sup"), "-l", "800", "-b", "-", "sup@127.0.0.1"]
    with subprocess.Popen(command, cwd=site.folder, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as client:
        client.stdin.write(b"put SLOW outbox/\n")
        client.stdin.flush()
        wait_for("the upload to begin", lambda: unfinished_bytes(site))
        client.kill()
    wait_for("the upload to be dropped", lambda: not unfinished_bytes(site))
    assert "SLOW" not in site.taken()


def unfinished_bytes(site):
    total, scratch = 0, site.local.hub.home.run
    for link in Path(f"/proc/{site.local.daemon.process.pid}/fd").iterdir():
        with suppress(OSError):
            total += link.stat().st_size if link.readlink().parent == scratch else 0
    return total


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
