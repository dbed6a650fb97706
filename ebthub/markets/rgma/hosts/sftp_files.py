"""What a host sees over SFTP: /outbox and /inbox. Neither is a folder on any disk, so there is nowhere else to go."""

import itertools
import posixpath
import stat
import time

from twisted.conch.ssh import filetransfer as fx
from twisted.conch.ssh.filetransfer import SFTPError

from ebthub.core.custody import deadlines, payloads
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.node import Node
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.hosts.sftp_outbox import Outbox, Outboxes, Writer, require_host

Attributes = dict[str, int]

_LONGEST_NAME = 1024
# OpenSSH takes no answer over 256 KB.
_ENTRIES_AN_ANSWER = 100
_NO_OTHER_FOLDER = "there is only /outbox and /inbox, with no folders in them"
_NO_READING = "only a file in /inbox can be read"


def _file(size: int, moment: float) -> Attributes:
    return {"size": size, "permissions": stat.S_IFREG | 0o640, "mtime": int(moment)}


def _folder(moment: float) -> Attributes:
    return {"size": 0, "permissions": stat.S_IFDIR | 0o750, "mtime": int(moment)}


class Handle:
    """Something open. Each kind does what it can, and refuses the rest."""

    def __init__(self, attributes: Attributes) -> None:
        self._attributes = attributes

    async def read(self, offset: int, length: int) -> bytes:
        raise SFTPError(fx.FX_PERMISSION_DENIED, _NO_READING)

    def write(self, offset: int, data: bytes) -> None:
        raise SFTPError(fx.FX_PERMISSION_DENIED, "it is not open for writing")

    def entries(self) -> list[tuple[bytes, bytes, Attributes]]:
        raise SFTPError(fx.FX_FAILURE, "it is not a folder")

    def stat(self) -> Attributes:
        return self._attributes

    def set_stat(self, attributes: Attributes) -> None:
        """Clients set times and modes as a matter of course. The gateway keeps neither."""

    async def sync(self) -> None:
        """Only an upload has anything to store."""

    async def close(self) -> None:
        """A file stays in the inbox until the host removes it: only the host knows that it has stored it."""


class Upload(Handle):
    def __init__(self, node: Node, outbox: Outbox, writer: Writer) -> None:
        self._node, self._outbox, self._writer = node, outbox, writer

    def write(self, offset: int, data: bytes) -> None:
        self._outbox.write(self._writer, offset, data)

    def stat(self) -> Attributes:
        return _file(self._writer.file.size, self._writer.file.changed_at)

    def set_stat(self, attributes: Attributes) -> None:
        # scp writes over what is there, and then cuts it to length.
        if "size" in attributes:
            self._outbox.held_by(self._writer).cut(attributes["size"])

    async def sync(self) -> None:
        await self._node.store(self._outbox.held_by(self._writer).sync)

    async def close(self) -> None:
        await self._outbox.close(self._writer)


class Download(Handle):
    def __init__(self, node: Node, delivery: Delivery) -> None:
        super().__init__(_file(delivery.payload.size, delivery.placed_at))
        self._node = node
        self._payload = delivery.payload
        self._cached = -1, b""

    async def read(self, offset: int, length: int) -> bytes:
        payload, found = self._payload, b""
        end = min(offset + min(length, payloads.CHUNK // 2), payload.size)
        while (at := offset + len(found)) < end:
            position, start = divmod(at, payloads.CHUNK)
            if self._cached[0] != position:
                self._cached = position, await self._node.read(payloads.chunk, payload, position)
            found += self._cached[1][start : start + end - at]
        return found


class Listing(Handle):
    def __init__(self, own: Attributes, entries: dict[str, Attributes]) -> None:
        super().__init__(own)
        self._entries = iter(entries.items())

    def entries(self) -> list[tuple[bytes, bytes, Attributes]]:
        batch = []
        for name, found in itertools.islice(self._entries, _ENTRIES_AN_ANSWER):
            when = time.strftime("%b %d %H:%M", time.gmtime(found["mtime"]))
            line = f"{stat.filemode(found['permissions'])} 1 host host {found['size']:>10} {when} {name}"
            batch.append((name.encode(), line.encode(), found))
        return batch


class HostFiles:
    """For one session."""

    def __init__(self, node: Node, outboxes: Outboxes, host_id: str) -> None:
        self.node = node
        self.host_id = host_id
        self._outboxes = outboxes

    def real_path(self, path: bytes) -> bytes:
        return b"/" + posixpath.normpath(b"/" + path).lstrip(b"/")

    async def open(self, path: bytes, flags: int) -> Handle:
        folder, name = self._split(path, writing := bool(flags & (fx.FXF_WRITE | fx.FXF_APPEND)))
        if not name:
            raise SFTPError(fx.FX_FAILURE, "that is a folder; a file needs a name in it")
        if writing:
            outbox = await self._outbox()
            return Upload(self.node, outbox, outbox.open(name, flags, self))
        if folder == "outbox":
            await self.stat(path)
            raise SFTPError(fx.FX_PERMISSION_DENIED, _NO_READING)
        return Download(self.node, await self._waiting(name))

    async def rename(self, old: bytes, new: bytes, replace: bool) -> None:
        (old_folder, old_name), (folder, name) = self._split(old), self._split(new)
        if (old_folder, folder) != ("outbox", "outbox") or not name:
            raise SFTPError(fx.FX_PERMISSION_DENIED, "a file can be renamed only within /outbox")
        await (await self._outbox()).rename(old_name, name, self, replace)

    async def remove(self, path: bytes) -> None:
        folder, name = self._split(path)
        if folder == "outbox":
            (await self._outbox()).remove(name)
        else:
            await self.node.write(deadlines.collected, (await self._waiting(name)).doc_id)

    async def listing(self, path: bytes) -> Handle:
        own = _folder(self.node.hub.now())
        match self._split(path):
            case "", "":
                return Listing(own, {"inbox": own, "outbox": own})
            case "outbox", "":
                outbox = await self._outbox()
                shown = [each for name in outbox.files if (each := outbox.find(name, self))]
                return Listing(own, {each.name: _file(each.size, each.changed_at) for each in shown})
            case "inbox", "":
                await require_host(self.node, self.host_id)
                waiting = await self.node.read(boxes.inbox, self.host_id)
                return Listing(own, {name: _file(each.payload.size, each.placed_at) for name, each in waiting.items()})
        raise SFTPError(fx.FX_NO_SUCH_FILE, _NO_OTHER_FOLDER)

    async def stat(self, path: bytes) -> Attributes:
        folder, name = self._split(path)
        if not name:
            return _folder(self.node.hub.now())
        if folder == "inbox":
            return Download(self.node, await self._waiting(name)).stat()
        outbox = await self._outbox()
        if file := outbox.find(name, self):
            return _file(file.size, file.changed_at)
        if taken := outbox.taken(name):
            return _file(taken.size, taken.at)
        raise outbox.missing(name)

    async def set_stat(self, path: bytes, attributes: Attributes) -> None:
        folder, name = self._split(path)
        size = (await self.stat(path))["size"]
        if attributes.get("size", size) < size:
            if not (folder == "outbox" and (file := (await self._outbox()).find(name, self))):
                raise SFTPError(fx.FX_PERMISSION_DENIED, "only an unfinished file can be cut short")
            file.cut(attributes["size"])

    def make_folder(self, path: bytes) -> None:
        """Clients make sure of a folder by making it."""
        if self.real_path(path) not in (b"/", b"/inbox", b"/outbox"):
            raise SFTPError(fx.FX_PERMISSION_DENIED, _NO_OTHER_FOLDER)

    def end(self) -> None:
        self._outboxes.leave(self.host_id, self)

    def _split(self, path: bytes, writing: bool = False) -> tuple[str, str]:
        folder, _, name = self.real_path(path).decode(errors="replace")[1:].partition("/")
        if writing and folder != "outbox":
            raise SFTPError(fx.FX_PERMISSION_DENIED, "files can be written only in /outbox")
        if folder not in ("", "inbox", "outbox") or "/" in name:
            raise SFTPError(fx.FX_NO_SUCH_FILE, _NO_OTHER_FOLDER)
        if "\0" in name or len(name.encode()) > _LONGEST_NAME:
            raise SFTPError(fx.FX_FAILURE, f"a name may have {_LONGEST_NAME:,} bytes, and no NUL")
        return folder, name

    async def _outbox(self) -> Outbox:
        await require_host(self.node, self.host_id)
        return await self._outboxes.of(self.host_id)

    async def _waiting(self, name: str) -> Delivery:
        await require_host(self.node, self.host_id)
        if found := await self.node.read(boxes.named, self.host_id, name):
            return found
        raise SFTPError(fx.FX_NO_SUCH_FILE, "no such file")
