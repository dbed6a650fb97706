"""What a host sees over SFTP: /outbox and /inbox. Neither is a folder on any disk, so there is nowhere else to go."""

import posixpath
import stat
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from twisted.conch.ssh import filetransfer
from twisted.conch.ssh.filetransfer import FX_FAILURE, FX_NO_SUCH_FILE, FX_PERMISSION_DENIED, SFTPError
from twisted.logger import Logger

from ebthub.core import mailboxes, parties, payloads, space
from ebthub.core.mailboxes import Delivery
from ebthub.core.node import Node
from ebthub.errors import HubError
from ebthub.rgma import boxes

Attributes = dict[str, int]

_MOST_UNFINISHED = 16
_FOLDER = {"size": 0, "permissions": stat.S_IFDIR | 0o750}

log = Logger()


def _file(size: int, moment: float) -> Attributes:
    return {"size": size, "permissions": stat.S_IFREG | 0o640, "atime": int(moment), "mtime": int(moment)}


class Upload:
    def __init__(self, files: "HostFiles", name: str) -> None:
        self._files = files
        self.name = name
        self.content = tempfile.TemporaryFile(dir=files.node.hub.home.run)  # noqa: SIM115
        self.size = self._written = 0
        self.is_closed = self._spoilt = False

    def writeChunk(self, offset: int, data: bytes) -> None:
        limit = self._files.node.settings.limits.document_size
        was_spoilt, self._spoilt = self._spoilt, True
        if offset + len(data) > limit:
            raise SFTPError(FX_FAILURE, f"over the limit of {limit:,} bytes")
        space.require(self._files.node.hub, offset + len(data))
        self.content.seek(offset)
        self.content.write(data)
        self.size, self._written = max(self.size, offset + len(data)), self._written + len(data)
        self._spoilt = was_spoilt

    async def close(self) -> None:
        """The host's sign that the file is whole. It gets its answer after the commit."""
        if self.is_closed:
            return
        self.is_closed = True
        if self._spoilt or self._written < self.size:
            self._files.discard(self)
            raise SFTPError(FX_FAILURE, "part of the file was not written, so none of it was taken")
        if not boxes.is_temporary(self.name):
            await self._files.hand_over(self)

    def getAttrs(self) -> Attributes:
        return _file(self.size, self._files.node.hub.now())

    def setAttrs(self, _attributes: Attributes) -> None:
        """Clients set times and modes as a matter of course. The gateway keeps neither."""


class Download:
    def __init__(self, node: Node, delivery: Delivery) -> None:
        self._node = node
        self._delivery = delivery
        self._cached = -1, b""

    async def readChunk(self, offset: int, length: int) -> bytes:
        payload, found = self._delivery.payload, b""
        end = min(offset + min(length, payloads.CHUNK // 2), payload.size)
        while (at := offset + len(found)) < end:
            position, start = divmod(at, payloads.CHUNK)
            if self._cached[0] != position:
                self._cached = position, await self._node.read(payloads.chunk, payload, position)
            found += self._cached[1][start : start + end - at]
        return found

    def getAttrs(self) -> Attributes:
        return _file(self._delivery.payload.size, self._delivery.placed_at)

    def close(self) -> None:
        """It stays in the inbox until the host removes it: only the host knows that it has stored it."""


class Listing:
    def __init__(self, entries: dict[str, Attributes]) -> None:
        self._entries = entries

    def __iter__(self) -> Iterator[tuple[bytes, bytes, Attributes]]:
        for name, found in self._entries.items():
            when = time.strftime("%b %d %H:%M", time.gmtime(found.get("mtime", 0)))
            line = f"{stat.filemode(found['permissions'])} 1 host host {found['size']:>10} {when} {name}"
            yield name.encode(), line.encode(), found

    def close(self) -> None:
        self._entries = {}


class HostFiles:
    """Conch's ISFTPServer, for one session."""

    def __init__(self, node: Node, host_id: str) -> None:
        self.node = node
        self._host_id = host_id
        # Being written, or closed under a temporary name. They end with the session.
        self._unfinished: dict[str, Upload] = {}
        # Many clients look at a file's size after sending it.
        self._last_taken: dict[str, Attributes] = {}

    def gotVersion(self, _version: int, _extensions: object) -> dict[bytes, bytes]:
        return {}

    def realPath(self, path: bytes) -> bytes:
        return b"/" + posixpath.normpath(b"/" + path).lstrip(b"/")

    async def openFile(self, path: bytes, flags: int, _attributes: Attributes) -> Upload | Download:
        folder, name = self._split(path)
        if not flags & filetransfer.FXF_WRITE:
            return Download(self.node, await self._waiting(folder, name))
        if folder != "outbox" or not name:
            raise SFTPError(FX_PERMISSION_DENIED, "files can be written only in /outbox")
        if name in self._unfinished and self._unfinished[name].is_closed:
            self.discard(self._unfinished[name])
        if name in self._unfinished or len(self._unfinished) >= _MOST_UNFINISHED:
            raise SFTPError(FX_FAILURE, f"that file is open already, or {_MOST_UNFINISHED} others are unfinished")
        self._unfinished[name] = upload = Upload(self, name)
        return upload

    async def hand_over(self, upload: Upload) -> None:
        del self._unfinished[upload.name]
        with upload.content:
            await self._require_host()
            await self.node.store(lambda: boxes.take(self.node.hub, self._host_id, upload.name, upload.content))
        self._last_taken = {upload.name: upload.getAttrs()}
        self.node.job_added.ring()

    def discard(self, upload: Upload) -> None:
        self._unfinished.pop(upload.name).content.close()

    def end(self) -> None:
        if self._unfinished:
            log.warn(
                "{party} left {count} file(s) unfinished: not taken", party=self._host_id, count=len(self._unfinished)
            )
        for upload in list(self._unfinished.values()):
            self.discard(upload)

    async def renameFile(self, old: bytes, new: bytes) -> None:
        (old_folder, old_name), (folder, name) = self._split(old), self._split(new)
        upload = self._unfinished.get(old_name)
        if (old_folder, folder) != ("outbox", "outbox") or not name or name in self._unfinished:
            raise SFTPError(FX_PERMISSION_DENIED, "a file can be renamed only to a free name within /outbox")
        if upload is None:
            raise SFTPError(FX_NO_SUCH_FILE, "no such unfinished file in this session")
        upload.name, self._unfinished[name] = name, self._unfinished.pop(old_name)
        if upload.is_closed and not boxes.is_temporary(name):
            await self.hand_over(upload)

    async def removeFile(self, path: bytes) -> None:
        folder, name = self._split(path)
        if folder == "outbox" and name in self._unfinished and self._unfinished[name].is_closed:
            self.discard(self._unfinished[name])
        else:
            await self.node.change(mailboxes.mark_downloaded, (await self._waiting(folder, name)).doc_id)

    async def openDirectory(self, path: bytes) -> Listing:
        await self._require_host()
        match self._split(path):
            case "", "":
                return Listing({"inbox": _FOLDER, "outbox": _FOLDER})
            case "outbox", "":
                return Listing({name: each.getAttrs() for name, each in self._unfinished.items()})
            case "inbox", "":
                waiting = await self.node.read(boxes.inbox, self._host_id)
                return Listing({name: _file(each.payload.size, each.placed_at) for name, each in waiting.items()})
        raise SFTPError(FX_NO_SUCH_FILE, "no such folder")

    async def getAttrs(self, path: bytes, _follow_links: Any = None) -> Attributes:
        folder, name = self._split(path)
        if not name:
            return _FOLDER
        if folder == "outbox" and name in self._unfinished:
            return self._unfinished[name].getAttrs()
        if folder == "outbox" and name in self._last_taken:
            return self._last_taken[name]
        return Download(self.node, await self._waiting(folder, name)).getAttrs()

    async def setAttrs(self, path: bytes, _attributes: Attributes) -> None:
        await self.getAttrs(path)

    def _refuse(self, *_arguments: object) -> None:
        raise SFTPError(filetransfer.FX_OP_UNSUPPORTED, "the gateway has only /outbox and /inbox, and no links")

    makeDirectory = removeDirectory = readLink = makeLink = extendedRequest = _refuse

    def _split(self, path: bytes) -> tuple[str, str]:
        folder, _, name = self.realPath(path).decode(errors="replace")[1:].partition("/")
        if folder not in ("", "inbox", "outbox") or "/" in name or "\0" in name:
            raise SFTPError(FX_NO_SUCH_FILE, "there is only /outbox and /inbox")
        return folder, name

    async def _waiting(self, folder: str, name: str) -> Delivery:
        await self._require_host()
        if folder == "inbox" and (found := await self.node.read(boxes.named, self._host_id, name)):
            return found
        raise SFTPError(FX_NO_SUCH_FILE, "no such file")

    async def _require_host(self) -> None:
        if not await self.node.read(parties.find, self._host_id):
            raise HubError("this host has been removed")
