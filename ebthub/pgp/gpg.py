"""GnuPG in a private home of its own: no network, no user's settings, a deadline on every call."""

import errno
import io
import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import gnupg

from ebthub.basics.errors import HubError

_OPTIONS = [
    "--no-options",
    "--no-auto-key-retrieve",
    "--no-auto-key-locate",
    "--disable-dirmngr",
    "--no-random-seed-file",
    "--lock-never",
    "--trust-model=always",
    "--pinentry-mode=loopback",
    # A key that is newer than our clock only shows that one of the two clocks is wrong.
    "--ignore-time-conflict",
    "--ignore-valid-from",
    # Leaves only status lines on standard error, so that nothing in a message can pose as one.
    f"--log-file={os.devnull}",
]
# A Unix socket's path holds about 100 bytes, and gpg-agent adds up to 22 to its home's.
_LONGEST_HOME = 70


class NoGnuPG(HubError):
    pass


@dataclass(frozen=True)
class Report:
    """What gpg said in its status lines (see DETAILS in GnuPG's documentation)."""

    succeeded: bool
    lines: list[list[str]]

    def all(self, keyword: str) -> list[list[str]]:
        return [line[1:] for line in self.lines if line[0] == keyword]

    def has(self, keyword: str) -> bool:
        return bool(self.all(keyword))


class GnuPG(gnupg.GPG):
    def __init__(self, folder: Path, deadline: float) -> None:
        self.folder = folder
        self.deadline = deadline
        try:
            if (program := shutil.which("gpg")) is None:
                raise FileNotFoundError
            super().__init__(program, gnupghome=str(folder), options=_OPTIONS)
        except OSError:
            raise NoGnuPG("GnuPG is not installed; on Debian or Ubuntu: apt-get install gnupg") from None
        # Status lines are in no language, so gpg is spared loading one at each start.
        self._environment = {**os.environ, "LC_ALL": "C"}
        if self.version < (2, 2):
            raise HubError("GnuPG 2.2 or later is needed")

    def file(self, content: bytes = b"") -> IO[bytes]:
        """A file with no name, so that not even a crash leaves clear text behind."""
        file = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
        file.write(content)
        file.seek(0)
        return file

    def stream(self, arguments: Sequence[str], source: IO[bytes], target: IO[bytes]) -> Report:
        """Run gpg from file to file. python-gnupg's own calls would pump every byte through Python."""
        if isinstance(source, io.BytesIO):
            with self.file(source.getvalue()) as real:
                return self.stream(arguments, real, target)
        for file in (source, target):
            file.flush()
            os.lseek(file.fileno(), 0, os.SEEK_SET)
        try:
            done = subprocess.run(
                self.make_args([*arguments], False),
                stdin=source,
                stdout=target,
                stderr=subprocess.PIPE,
                timeout=self.deadline,
                env=self._environment,
            )
        except subprocess.TimeoutExpired:
            raise HubError(f"GnuPG did not finish within {self.deadline:g} s") from None
        if done.returncode < 0 and done.returncode == -signal.SIGXFSZ:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
        if done.returncode < 0:
            raise HubError(f"GnuPG was ended by signal {-done.returncode}")
        for file in (source, target):
            # Seeking from the end makes Python forget the position and buffer that gpg has outdated.
            file.seek(0, os.SEEK_END)
            file.seek(0)
        lines = (line.split() for line in done.stderr.decode("latin-1").split("\n"))
        return Report(done.returncode == 0, [line[1:] for line in lines if line[1:] and line[0] == "[GNUPG:]"])

    def _open_subprocess(self, args: list[str], passphrase: bool = False) -> "subprocess.Popen[bytes]":
        # python-gnupg has no time-out of its own.
        process: subprocess.Popen[bytes] = super()._open_subprocess(args, passphrase)
        threading.Thread(target=self._enforce_deadline, args=(process,), daemon=True).start()
        return process

    def _enforce_deadline(self, process: "subprocess.Popen[bytes]") -> None:
        try:
            process.wait(self.deadline)
        except subprocess.TimeoutExpired:
            process.kill()


@contextmanager
def private_gnupg(parent: Path | None = None, deadline: float = 120) -> Iterator[GnuPG]:
    with ExitStack() as stack:
        folder = Path(tempfile.mkdtemp(prefix="g", dir=parent))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        (folder / "gpg-agent.conf").write_text("disable-scdaemon\ns2k-count 65536\n")
        if len(os.fsencode(folder)) > _LONGEST_HOME and os.name != "nt":
            short = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ebthub", dir="/tmp"))) / "g"
            short.symlink_to(folder)
            folder = short
        gpg = GnuPG(folder, deadline)
        stack.callback(_stop_agent, folder)
        yield gpg


def _stop_agent(folder: Path) -> None:
    if not (folder / "private-keys-v1.d").exists():
        return
    subprocess.run(["gpgconf", "--homedir", folder, "--kill", "gpg-agent"], capture_output=True, timeout=30)
    give_up = time.monotonic() + 2
    while (folder / "S.gpg-agent").exists() and time.monotonic() < give_up:
        time.sleep(0.005)
