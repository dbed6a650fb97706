"""Files that hosts have begun over SFTP, and that the gateway has not taken.

Each is a journal of sealed steps that only grows. So it is never in clear, and a crash costs its last step at most.
"""

import bisect
import os
import secrets
import struct
import tempfile
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path

from twisted.logger import Logger

from ebthub.basics.errors import HubError, describe
from ebthub.basics.files import sync_folder
from ebthub.core.hub import Hub
from ebthub.markets.rgma import records
from ebthub.markets.rgma.hosts import boxes

_HEAD = struct.Struct("!BdQ")
_TAIL = 4096
_MOST_AHEAD = 16_384

log = Logger()


class _Step(IntEnum):
    NAME = 1
    WRITE = 2
    CUT = 3


class Unfinished:
    def __init__(self, hub: Hub, path: Path) -> None:
        self._hub, self._path = hub, path
        self.host_id = self.name = ""
        # Up to the first gap, which is where a client must resume.
        self.size = 0
        self.stored = 0
        self.changed_at = 0.0
        self._ahead: list[tuple[int, int]] = []
        self._tail = b""

    @classmethod
    def begin(cls, hub: Hub, host_id: str, name: str) -> "Unfinished":
        (hub.home.path / "unfinished").mkdir(mode=0o700, exist_ok=True)
        begun = cls(hub, (hub.home.path / "unfinished") / secrets.token_hex(12))
        begun._path.touch(0o600)
        begun.host_id = host_id
        begun.rename(name)
        return begun

    @classmethod
    def load(cls, hub: Hub, path: Path) -> "Unfinished":
        found = cls(hub, path)
        for step in found._steps():
            found._note(*step)
        if not found.name:
            raise HubError("it is empty")
        return found

    @property
    def has_gap(self) -> bool:
        return bool(self._ahead)

    @property
    def looks_whole(self) -> bool:
        return not self.has_gap and records.ends_with_trailer(self._tail)

    def rename(self, name: str) -> None:
        self._add(_Step.NAME, 0, f"{self.host_id}\0{name}".encode())

    def write(self, offset: int, data: bytes) -> None:
        if len(self._ahead) >= _MOST_AHEAD and offset > self.size:
            raise HubError(f"more than {_MOST_AHEAD:,} writes came out of order")
        if data:
            self._add(_Step.WRITE, offset, data)

    def cut(self, size: int) -> None:
        """Never longer: a client that reserves room has still to fill it."""
        if size < self.size:
            self._add(_Step.CUT, size, b"")

    def forget_ahead(self) -> None:
        """What lies beyond a gap."""
        if self.has_gap:
            self._add(_Step.CUT, self.size, b"")

    def sync(self) -> None:
        """Blocks."""
        with self._path.open("rb") as file:
            os.fsync(file.fileno())
        sync_folder(self._path.parent)

    def hand_over(self, name: str) -> None:
        """Blocks until it is committed. If a crash then leaves the journal, it is not taken twice."""
        with tempfile.TemporaryFile(dir=self._hub.home.run) as content:
            for step, _moment, offset, data, _end in self._steps():
                if step == _Step.WRITE:
                    content.seek(offset)
                    content.write(data)
                elif step == _Step.CUT:
                    content.truncate(offset)
            if content.seek(0, os.SEEK_END) < self.size:
                raise HubError("the stored part of the file is damaged; send it again")
            content.truncate(self.size)
            origin = f"{boxes.safe_name(name)} {self._path.name}.{self.stored}"
            boxes.take(self._hub, self.host_id, name, content, origin)

    def erase(self) -> None:
        self._path.unlink(missing_ok=True)

    def _add(self, step: _Step, offset: int, data: bytes) -> None:
        now = self._hub.now()
        sealed = self._hub.vault.seal(_HEAD.pack(step, now, offset) + data, self._place(self.stored))
        with self._path.open("r+b") as file:
            file.seek(self.stored)
            # A crash or a full disk may have left half a step.
            file.truncate()
            file.write(len(sealed).to_bytes(4) + sealed)
        self._note(step, now, offset, data, self.stored + 4 + len(sealed))

    def _steps(self) -> Iterator[tuple[int, float, int, bytes, int]]:
        with self._path.open("rb") as file:
            while True:
                start, length = file.tell(), int.from_bytes(file.read(4))
                if not length or len(sealed := file.read(length)) < length:
                    return
                opened = self._hub.vault.open(sealed, self._place(start))
                step, moment, offset = _HEAD.unpack_from(opened)
                yield step, moment, offset, opened[_HEAD.size :], file.tell()

    def _note(self, step: int, moment: float, offset: int, data: bytes, end: int) -> None:
        self.changed_at, self.stored = moment, end
        if step == _Step.NAME:
            self.host_id, _, self.name = data.decode().partition("\0")
        elif step == _Step.CUT:
            self.size, self._ahead, self._tail = offset, [], b""
        else:
            if offset + len(data) >= max(self.size, self._ahead[-1][1] if self._ahead else 0):
                self._tail = ((self._tail if offset == self.size else b"") + data)[-_TAIL:]
            bisect.insort(self._ahead, (offset, offset + len(data)))
            while self._ahead and self._ahead[0][0] <= self.size:
                self.size = max(self.size, self._ahead.pop(0)[1])

    def _place(self, position: int) -> str:
        return f"unfinished file {self._path.name} at {position}"


def load_all(hub: Hub) -> list[Unfinished]:
    """Blocks. Oldest first."""
    found = []
    for path in (hub.home.path / "unfinished").glob("*"):
        try:
            found.append(Unfinished.load(hub, path))
        except HubError as error:
            log.warn("An unfinished SFTP file cannot be read, and is dropped: {cause}", cause=describe(error))
            path.unlink()
    return sorted(found, key=lambda each: each.changed_at)
