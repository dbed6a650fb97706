"""Other people's programs: run once, or kept running because Java and Node are slow to start."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

from ebthub.sandbox.process import wait_for

HERE = Path(__file__).parent


def run(*command, data=b"", **options):
    done = subprocess.run(command, input=data, capture_output=True, timeout=120, **options)
    if done.returncode:
        raise Failed((done.stderr + done.stdout[-2000:]).decode(errors="replace"))
    return done


class Failed(Exception):
    """With what the program said."""


class Resident:
    """Takes an order as a line of tab-separated words, and answers with a line that starts with "ok" or "failed"."""

    def __init__(self, closing, *command, **environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
        self.process = closing.enter_context(subprocess.Popen(command, env=os.environ | environment, **pipes))
        closing.callback(self.process.kill)

    def ask(self, *words):
        print(*words, sep="\t", file=self.process.stdin, flush=True)
        outcome, _, said = self.process.stdout.readline().rstrip("\n").partition(" ")
        if outcome != "ok":
            raise Failed(said or "the program has ended")
        return said


def java(box, source, *jars):
    classes = box.folder / f"classes-{source.stem}"
    path = os.pathsep.join(map(str, [classes, *jars]))
    run(
        "javac",
        "-J-XX:TieredStopAtLevel=1",
        "-encoding",
        "UTF-8",
        "-cp",
        path,
        "-d",
        classes,
        source,
        HERE / "Orders.java",
    )
    # Java takes its encoding of file names from the locale.
    return Resident(box.closing, "java", "-cp", path, source.stem, LC_ALL="C.UTF-8")


def node(box, source, **environment):
    return Resident(box.closing, "node", source, **environment)


def unpacked(package):
    folder = HERE / "debian" / package
    assert folder.exists(), f"{package} is missing: run `make interop`"
    return folder


@contextmanager
def nginx(folder, server, port):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    scratch = "".join(f"{each}_temp_path {each};" for each in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {scratch}\n{server} }}"
    )
    program = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin") or "nginx"
    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_for("nginx to listen", lambda: process.poll() is not None or is_listening())
            assert process.poll() is None
            yield
        finally:
            process.terminate()
