"""Partners' own clients, against a running hub. A tool that is missing fails its tests."""

import itertools
import os
import random
import subprocess
from contextlib import contextmanager
from pathlib import Path

import paramiko
import pytest

from ebthub.markets.rgma.hosts import boxes
from ebthub.sandbox.process import wait_for
from tests.markets.rgma.sftp_site import Site
from tests.markets.rgma.user_files import code_of, user_file

JSCH = "/usr/share/java/jsch.jar"
_NUMBERS = itertools.count(1)


class Clients(Site):
    def run(self, *command, code=0, environment=None):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env={"PATH": os.environ["PATH"], "HOME": str(self.folder), **(environment or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=90,
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr

    def openssh(self, user, *commands):
        done = self.sftp(user, *commands)
        assert done.returncode == 0, done.stderr
        return "\n".join(line for line in done.stdout.splitlines() if not line.startswith("sftp>"))

    def scp(self, user, *arguments):
        return self.run("scp", "-s", *self.options(f"IdentityFile={user}", f"User={user}"), *arguments)

    def jsch(self, user, *commands, key="-"):
        if not (self.folder / "Jsch.class").exists():
            self.run("javac", "-cp", JSCH, "-d", ".", Path(__file__).with_name("Jsch.java"))
        return self.run("java", "-cp", f"{JSCH}:.", "Jsch", str(self.port), user, key, *commands)

    def rclone(self, user, *arguments, code=0):
        remote = {"TYPE": "sftp", "HOST": "127.0.0.1", "PORT": str(self.port), "USER": user, "KEY_FILE": user}
        remote["KNOWN_HOSTS_FILE"] = "known_hosts"
        (self.folder / "rclone.conf").write_text("[hub]\n" + "".join(f"{k.lower()} = {v}\n" for k, v in remote.items()))
        return self.run("rclone", "--config=rclone.conf", "--retries=1", "--low-level-retries=1", *arguments, code=code)

    def lftp(self, user, *commands):
        ssh = " ".join(["ssh -ax", *self.options(f"IdentityFile={user}")])
        start = ["set cmd:fail-exit yes", "set net:max-retries 1", f"set sftp:connect-program '{ssh}'"]
        return self.run("lftp", "-c", "; ".join([*start, f"open -u {user}, sftp://127.0.0.1", *commands]))

    def putty(self, user, *commands):
        (self.folder / "batch").write_text("\n".join(commands) + "\n")
        key = (self.folder / "known_hosts").read_text().split()[2]
        login = ["-P", str(self.port), "-hostkey", key, "-pwfile", "password", f"{user}@127.0.0.1"]
        return self.run("psftp", "-batch", "-b", "batch", *login)

    def curl(self, user, path, *arguments):
        (self.folder / ".ssh").mkdir(exist_ok=True)
        (self.folder / ".ssh/known_hosts").write_text((self.folder / "known_hosts").read_text())
        return self.run("curl", "-sS", "-u", f"{user}:sesame", *arguments, f"sftp://127.0.0.1:{self.port}/{path}")

    @contextmanager
    def paramiko(self, user, key=None, password=None):
        with paramiko.SSHClient() as client:
            client.load_host_keys(str(self.folder / "known_hosts"))
            key = str(self.folder / (key or user))
            client.connect(
                "127.0.0.1", self.port, user, password, key_filename=key, allow_agent=False, look_for_keys=False
            )
            with client.open_sftp() as sftp:
                yield sftp

    def new_file(self, rows=20_000, folder="."):
        """No two rows are alike, so a part in the wrong place shows. Its first half is beside it, as `half`."""
        draw = random.Random(number := next(_NUMBERS))
        content = user_file(body=b"".join(b'"MTPNT",%d\r\n' % draw.getrandbits(64) for _ in range(rows)))
        (self.folder / folder).mkdir(exist_ok=True)
        (self.folder / folder / (name := f"GMT01.TN{number:06}.ONA")).write_bytes(content)
        (self.folder / "half").write_bytes(content[: len(content) // 2])
        return name, content

    def waiting(self, user):
        return sorted(self.read(boxes.inbox, user))

    def confirm(self, sent):
        """Each was taken once, under its own name, and has one acknowledgement."""
        assert sorted(self.taken()[: len(self.taken()) - self.before]) == sorted(sent)
        wait_for("the answers", lambda: len(self.waiting("sup")) >= len(sent))
        assert (self.waiting("mam"), self.waiting("sup")) == (sorted(sent), sorted(f"{name}.ack" for name in sent))
        for name, content in sent.items():
            assert (self.content("mam", name), code_of(self.content("sup", f"{name}.ack"))) == (content, 500)
        assert list((self.local.hub.home.path / "unfinished").glob("*")) == []


@pytest.fixture(scope="module")
def running(module_box):
    return Clients(module_box, {"limits.document_size": "64 MB"})


@pytest.fixture
def site(running):
    running.before, logged = len(running.taken()), len(running.local.log.read_text())
    yield running
    for user in ("sup", "mam"):
        running.sftp(user, "-rm inbox/*", "-rm outbox/*")
    (running.folder / "got").unlink(missing_ok=True)
    log = running.local.log.read_text()[logged:]
    assert "Traceback" not in log and "request of" not in log


def by_commands(client, *commands):
    return lambda site, user, name: getattr(site, client)(user, *(each.format(name) for each in commands))


def by_arguments(client, *runs):
    return lambda site, user, name: "".join(getattr(site, client)(user, *each.format(name).split()) for each in runs)


def paramiko_put(site, user, name):
    with site.paramiko(user) as sftp:
        sftp.put(site.folder / name, f"/outbox/{name}", confirm=True)
        sftp.utime(f"/outbox/{name}", (1, 1))


def paramiko_posix_rename(site, user, name):
    with site.paramiko(user) as sftp:
        sftp.put(site.folder / name, f"/outbox/{name}.part")
    with site.paramiko(user) as sftp:
        sftp.posix_rename(f"/outbox/{name}.part", f"/outbox/{name}")


def paramiko_modes(site, user, name):
    content, path = (site.folder / name).read_bytes(), f"/outbox/{name}.tmp"
    with site.paramiko(user) as sftp:
        for mode, part in (("wx", bytes(10) + content[10:999]), ("a", content[999:] + b"spare"), ("r+", content[:10])):
            with sftp.open(path, mode) as file:
                file.write(part)
        sftp.truncate(path, len(content))
        sftp.rename(path, f"/outbox/{name}")


def paramiko_fetch(site, user, name):
    with site.paramiko(user) as sftp:
        listed = sftp.listdir("inbox")
        sftp.get(f"inbox/{name}", site.folder / "got")
        sftp.remove(f"inbox/{name}")
    return listed


SENDING = {
    "sftp put": by_commands("openssh", "put {0} outbox/"),
    "sftp put -f -p": by_commands("openssh", "cd outbox", "put -fp {0}", "chmod 600 {0}"),
    "sftp reput": by_commands("openssh", "cd outbox", "put half {0}.tmp", "reput {0} {0}.tmp", "rename {0}.tmp {0}"),
    "sftp put -a": by_commands("openssh", "cd outbox", "put half .{0}", "put -a {0} .{0}", "rename -l .{0} {0}"),
    "sftp with new session keys": lambda site, user, name: site.sftp(
        user, f"put {name} outbox/", options=["RekeyLimit=64K"]
    ).check_returncode(),
    "scp": by_arguments("scp", "{0} 127.0.0.1:outbox/"),
    "scp -p": by_arguments("scp", "-p {0} 127.0.0.1:/outbox/{0}"),
    "paramiko put": paramiko_put,
    "paramiko posix_rename": paramiko_posix_rename,
    "paramiko open modes": paramiko_modes,
    "JSch put": by_commands("jsch", "put {0} outbox"),
    "JSch as Spring Integration": by_commands(
        "jsch", "put {0} outbox/{0}.writing", "rename outbox/{0}.writing outbox/{0}", "chmod outbox/{0}"
    ),
    "JSch resume": by_commands(
        "jsch", "put half outbox/{0}.tmp", "resume {0} outbox/{0}.tmp", "rename outbox/{0}.tmp outbox/{0}"
    ),
    "rclone copy": by_arguments("rclone", "mkdir hub:outbox", "copy {0} hub:outbox"),
    "rclone --checksum": by_arguments("rclone", "copy --checksum {0} hub:/outbox"),
    "rclone partial": by_arguments(
        "rclone", "copyto {0} hub:outbox/{0}.4f9c01ab.partial", "moveto hub:outbox/{0}.4f9c01ab.partial hub:outbox/{0}"
    ),
    "lftp put": by_commands("lftp", "mkdir -p outbox", "cd outbox", "put {0}"),
    "lftp temporary file": by_commands("lftp", "set xfer:use-temp-file yes", "put -O outbox {0}"),
    "lftp put -c": by_commands(
        "lftp", "cd outbox", "put half -o {0}.part", "put -c {0} -o {0}.part", "mv {0}.part {0}"
    ),
    "psftp put": by_commands("putty", "cd outbox", "put {0}"),
    "psftp reput": by_commands(
        "putty", "cd outbox", "put half {0}.filepart", "reput {0} {0}.filepart", "mv {0}.filepart {0}"
    ),
    "curl": lambda site, user, name: site.curl(user, "outbox/", "--ftp-create-dirs", "-T", name),
}
FETCHING = {
    "sftp": by_commands("openssh", "ls -l inbox", "get -p inbox/{0} got", "rm inbox/{0}"),
    "paramiko": paramiko_fetch,
    "JSch": by_commands("jsch", "ls inbox", "get inbox/{0} got", "rm inbox/{0}"),
    "rclone": by_arguments("rclone", "lsl hub:inbox", "moveto hub:inbox/{0} got"),
    "lftp": by_commands("lftp", "cls -l inbox/", "get -E inbox/{0} -o got"),
    "psftp": by_commands("putty", "ls inbox", "get inbox/{0} got", "rm inbox/{0}"),
    "curl": lambda site, user, name: (
        site.curl(user, "inbox/") + site.curl(user, f"inbox/{name}", "-o", "got", "-Q", f"-rm /inbox/{name}")
    ),
}


@pytest.mark.parametrize("way", SENDING)
def test_a_file_that_is_sent_arrives_once(site, way):
    name, content = site.new_file()
    SENDING[way](site, "sup", name)
    site.confirm({name: content})


@pytest.mark.parametrize("way", FETCHING)
def test_a_file_is_listed_fetched_and_removed(site, way):
    name, content = site.new_file()
    site.openssh("sup", f"put {name} outbox/")
    site.confirm({name: content})
    assert name in FETCHING[way](site, "mam", name)
    assert ((site.folder / "got").read_bytes(), site.waiting("mam")) == (content, [])


@pytest.mark.parametrize(
    "send",
    [
        by_arguments("rclone", "move --transfers=8 {0} hub:outbox"),
        by_commands("lftp", "mirror -R --parallel=4 --Remove-source-files {0} outbox"),
    ],
    ids=["rclone", "lftp"],
)
def test_a_folder_sent_over_parallel_connections_arrives_once(site, send):
    sent = dict(site.new_file(rows, "many") for rows in range(0, 24_000, 1000))
    send(site, "sup", "many")
    site.confirm(sent)
    assert list(site.folder.glob("many/*")) == []


@pytest.mark.parametrize("kind", ["rsa", "ecdsa"])
def test_jsch_logs_in_with_a_key(site, kind):
    site.run("ssh-keygen", "-q", "-N", "", "-m", "PEM", "-t", kind, "-f", kind)
    site.command("host", "edit", "sup", *(f"--ssh-key={site.folder / each}.pub" for each in ("sup", kind)))
    assert "outbox" in site.jsch("sup", "ls /", key=kind)


def test_scp_writes_over_a_longer_file_and_fetches(site):
    longer, _ = site.new_file(30_000)
    name, content = site.new_file()
    for each in (longer, name):
        site.scp("sup", each, "127.0.0.1:outbox/A.tmp")
    site.openssh("sup", f"rename outbox/A.tmp outbox/{name}")
    site.confirm({name: content})
    site.scp("mam", f"127.0.0.1:inbox/{name}", "got")
    assert (site.folder / "got").read_bytes() == content


def test_paramiko_may_ask_for_all_of_a_large_file_at_once(site):
    (site.folder / "BIG").write_bytes(content := user_file(body=(b"x" * 998 + b"\r\n") * 48_000))
    paramiko_put(site, "sup", "BIG")
    site.confirm({"BIG": content})
    paramiko_fetch(site, "mam", "BIG")
    assert (site.folder / "got").read_bytes() == content


def test_paramiko_is_told_why_a_file_was_not_taken(site):
    with site.paramiko("sup") as sftp:
        # It reports no failure of a close, so only the look afterwards can tell it.
        with sftp.open("outbox/GAP", "w") as file:
            file.seek(100)
            file.write(b"x")
        with pytest.raises(OSError, match="from byte 0 was not written"):
            sftp.stat("outbox/GAP")
        with pytest.raises(OSError, match="only in /outbox"):
            sftp.open("A.ONA", "w")
    site.confirm({})


def test_paramiko_falls_back_from_a_wrong_key_to_the_password(site):
    with site.paramiko("sup", key="mam", password="sesame") as sftp:
        assert sftp.listdir() == ["inbox", "outbox"]


def test_rclone_needs_more_than_the_first_line_of_known_hosts(site):
    (site.folder / "first").write_text((site.folder / "known_hosts").read_text().splitlines()[0])
    assert "key mismatch" in site.rclone("sup", "--sftp-known-hosts-file=first", "ls", "hub:", code=1)


def test_rclone_is_refused_a_folder(site):
    name, _ = site.new_file(1)
    assert "permission denied" in site.rclone("sup", "copy", name, "hub:outbox/today", code=1)
    site.confirm({})


def test_an_upload_that_a_restart_cuts_off_is_resumed(site):
    name, content = site.new_file()
    with site.paramiko("sup") as sftp:
        file = sftp.open(f"outbox/{name}", "w")
        file.write(content[:100_000])
        site.local.stop()
    site.local.launch().await_listening()
    site.lftp("sup", f"put -c -O outbox {name}")
    site.confirm({name: content})
