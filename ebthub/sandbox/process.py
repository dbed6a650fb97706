"""A twistd process, and waiting for things that it does."""

import os
import random
import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ebthub.basics.errors import HubError

T = TypeVar("T")


def twistd_command(home: Path, *options: str) -> list[str]:
    script = Path(sysconfig.get_path("scripts")) / "twistd"
    twistd = [str(script)] if script.exists() else ["-c", "from twisted.scripts.twistd import run; run()"]
    return [sys.executable, *twistd, "-n", "--pidfile=", *options, "ebthub", "--home", str(home)]


def free_port() -> int:
    """From below the range that outgoing connections use, so that it is still free after a restart."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def wait_for(what: str, probe: Callable[[], T | None], within: float = 60, pause: float = 0.05) -> T:
    give_up = (began := time.monotonic()) + within
    while not (found := probe()):
        if time.monotonic() > give_up:
            raise HubError(f"waited {within:g} s in vain for {what}")
        # A slow probe gets a longer pause, so that it does not take the processor from what it waits for.
        time.sleep(max(pause, min(time.monotonic() - began, 1)))
        began = time.monotonic()
    return found


class Twistd:
    def __init__(self, home: Path, log: Path, environment: Mapping[str, str] | None = None) -> None:
        self.log, self._log_start = log, log.stat().st_size if log.exists() else 0
        log.touch()
        self.process = self.spawn(home, log, environment or {})

    @staticmethod
    def spawn(home: Path, log: Path, environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
        with log.open("ab") as output:
            return subprocess.Popen(
                twistd_command(home),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=home,
                env={**os.environ, **environment},
            )

    def await_listening(self) -> None:
        def listening() -> bool:
            said = self.log.read_bytes()[self._log_start :].decode(errors="replace")
            if self.process.poll() is not None:
                raise HubError(f"the hub did not start: {said[-2000:]}")
            return "Listening on https" in said

        wait_for("the hub to listen", listening)

    def stop(self) -> int:
        self.process.terminate()
        try:
            return self.process.wait(30)
        except subprocess.TimeoutExpired:
            return self.kill()

    def kill(self) -> int:
        self.process.kill()
        return self.process.wait()
