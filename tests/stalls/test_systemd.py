"""The unit under a real systemd, set up by the commands in docs/deployment.md. It needs root, and namespaces."""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from ebthub.sandbox.process import wait_for
from tests.markets.rgma.user_files import user_file
from tests.support.documents import ROOT

ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin", "LANG": "C.UTF-8"}
# The small machine has no PAM.
SUDO = 'sudo() { user=$2; shift 2; setpriv --reuid "$user" --regid "$user" --init-groups "$@"; }'
LIST_A_MAILBOX = """
from ebthub.client import Mailbox, Refused
try:
    Mailbox("https://127.0.0.1:443/mailbox", "X", "x", "x", ca="/var/lib/ebthub/tls/cert.pem").directory()
except Refused as refusal:
    print(refusal.status)
"""


def own_control_group():
    (mount, *_) = (each.mountpoint for each in psutil.disk_partitions(all=True) if each.fstype == "cgroup2")
    return mount + re.search(r"^0::(.*)", Path("/proc/self/cgroup").read_text(), re.M)[1]


def remove_control_group(group):
    for folder, _, _ in os.walk(group, topdown=False):
        Path(folder).rmdir()


@pytest.fixture
def shell(tmp_path):
    """Runs a script as root on a machine that has just booted, and returns what it prints."""
    assert os.geteuid() == 0, "only root can start a systemd"
    (root := tmp_path / "root").mkdir()
    with ExitStack() as stack:
        group = tempfile.mkdtemp(prefix="ebthub-", dir=own_control_group())
        Path(group).chmod(0o755)
        stack.callback(remove_control_group, group)
        enter = ["sh", "-c", 'echo $$ >"$0/cgroup.procs" && exec "$@"', group]
        unshare = ["unshare", "--mount", "--pid", "--net", "--ipc", "--uts", "--cgroup", "--fork", "--kill-child"]
        boot = [Path(__file__).with_name("boot"), root, sys.base_prefix, sysconfig.get_path("purelib"), ROOT]
        log = stack.enter_context((tmp_path / "boot.log").open("wb"))
        outside = psutil.Popen([*enter, *unshare, *boot], env=ENVIRONMENT, stdin=subprocess.DEVNULL, stderr=log)
        stack.callback(outside.wait)
        stack.callback(lambda: [first.kill() for first in outside.children()] if outside.poll() is None else None)

        def booted():
            assert outside.poll() is None, Path(log.name).read_text()
            return next((first for first in outside.children() if first.name() == "systemd"), None)

        first = wait_for("systemd", booted)

        def run(script, check=True, stdin=""):
            inside = ["nsenter", "--target", str(first.pid), "--all", "sh", "-ec", f"{SUDO}\ncd /opt/source\n{script}"]
            done = subprocess.run(inside, env=ENVIRONMENT, input=stdin.encode(), capture_output=True, timeout=120)
            assert not (check and done.returncode), done.stderr.decode() + run("journalctl --no-pager", check=False)
            return done.stdout.decode()

        wait_for("the boot to end", lambda: run("systemctl is-system-running", check=False) == "running\n")
        yield run


def documented_commands():
    section = (ROOT / "docs" / "deployment.md").read_text().partition("## systemd\n")[2].partition("\n## ")[0]
    lines = "".join(re.findall(r"```sh\n(.*?)```", section, re.S)).splitlines()
    return "\n".join(line for line in lines if not re.search(r"apt-get|pip install", line))


def test_the_unit_serves_port_443_and_watched_folders(shell):
    # The host's program, which lets nobody outside its group read what it writes.
    shell("useradd --system meters")
    shell(documented_commands())
    assert shell("systemd-analyze verify /etc/systemd/system/ebthub.service 2>&1") == ""

    def journal_says(text):
        journal = shell("journalctl --no-pager --unit ebthub")
        assert "Failed with result" not in journal and "Traceback" not in journal, journal
        return text in journal

    wait_for("the hub to listen", lambda: journal_says("Listening on https://127.0.0.1:443"), pause=0.5)
    assert wait_for("an answer", lambda: shell("/opt/ebthub/bin/python", check=False, stdin=LIST_A_MAILBOX)) == "403\n"

    sent = user_file(sender="ONS:MAM", to="ONS:MAM").decode()
    shell("umask 027; sudo -u meters tee /srv/ebthub/meters/outbox/A.ONJ", stdin=sent)
    read_inbox = "sudo -u meters cat /srv/ebthub/meters/inbox/A.ONJ"
    assert wait_for("the file", lambda: shell(read_inbox, check=False), pause=0.5) == sent
    assert shell("ls -A /srv/ebthub/meters/outbox") == ""

    # The rest of the machine stays closed to the daemon, even where its user may write.
    shell("install -d -o ebthub /srv/other")
    as_the_daemon = "nsenter --mount --target $(systemctl show --value --property MainPID ebthub)"
    assert "Read-only file system" in shell(f"{as_the_daemon} touch /srv/other/file 2>&1", check=False)

    shell("systemctl stop ebthub")
    assert shell("systemctl show --value --property Result,NRestarts ebthub").split() == ["success", "0"]
