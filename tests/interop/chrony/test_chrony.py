"""The clock check against chronyd, which has no source, listens on loopback alone, and may not set the clock."""

import getpass
import json
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from ebthub.monitor import clock
from ebthub.sandbox.process import free_port, wait_for
from tests.interop.programs import run, unpacked
from tests.support.commands import ebthub
from tests.support.rig import Rig


@pytest.fixture
def chronyd(box):
    def start(*lines, ahead=0):
        folder, port = Path(box.closing.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))), free_port()
        own = [f"port {port}", "bindaddress 127.0.0.1", "allow 127.0.0.1", "cmdport 0", "manual"]
        own += [f"bindcmdaddress {folder}/socket", f"pidfile {folder}/pid"]
        (folder / "chrony.conf").write_text("\n".join([*own, *lines, ""]))
        # With -x, chronyd keeps a time of its own, and never touches the machine's.
        options = ["-x", "-4", "-d", "-U", "-u", getpass.getuser(), "-f", folder / "chrony.conf"]
        box.closing.enter_context(process := subprocess.Popen([unpacked("chrony") / "usr/sbin/chronyd", *options]))
        box.closing.callback(process.terminate)
        address = f"127.0.0.1:{port}"
        wait_for("chronyd", lambda: process.poll() is not None or clock.measure(address, 0.2).stratum is not None)
        assert process.poll() is None
        if ahead:
            wrong = time.strftime("%b %d, %Y %H:%M:%S", time.localtime(time.time() + ahead))
            run(unpacked("chrony") / "usr/bin/chronyc", "-h", folder / "socket", f"settime {wrong}")
            wait_for("its wrong time", lambda: (clock.measure(address, 1).offset or 0) > ahead / 2)
        return address

    return start


@pytest.mark.parametrize(
    ("lines", "fault"), [(["local stratum 2"], None), (["local stratum 3"], "stratum is 3"), ([], "not synchronised")]
)
def test_chronyds_replies_are_judged(chronyd, lines, fault):
    sample = clock.measure(chronyd(*lines), 10)
    assert fault in sample.fault if fault else sample.fault is None and abs(sample.offset) < 1


def test_one_server_that_agrees_does_not_hide_two_that_do_not(box, gpg, chronyd):
    offset = time.time() - time.monotonic()
    servers = [chronyd("local stratum 2", ahead=ahead) for ahead in (0, 600, 600)]
    rig = Rig(box, gpg, {"ntp.servers": servers}, members=())
    rig.local.start()
    wait_for("the samples", lambda: rig.read(clock.history, 0))
    duties = json.loads(ebthub("status", "--json", "--home", rig.local.home, code=2).stdout)["duties"]
    assert [each["standing"] for each in duties if each["duty"].startswith("clock")] == ["ok", "failing", "failing"]
    assert "s behind it" in ebthub("doctor", "--home", rig.local.home, code=1).stdout
    assert time.time() - time.monotonic() == pytest.approx(offset, abs=5)
