"""SFTP version 3. Every request gets one answer, in the order asked.

Conch's server leaves a request unanswered if it has spare bytes or its handler fails, and lets one overtake another.
"""

import itertools
import struct

from twisted.conch.ssh import filetransfer as fx
from twisted.conch.ssh.common import NS
from twisted.conch.ssh.filetransfer import SFTPError
from twisted.logger import Logger

from ebthub.basics.errors import HubError, describe
from ebthub.markets.rgma.hosts.sftp_files import Attributes, Handle, HostFiles

_MOST_HANDLES = 64
_EXTENSIONS = (b"posix-rename@openssh.com", b"fsync@openssh.com")

log = Logger()


class _Fields:
    """Read from the front. Bytes after the last field are ignored, as OpenSSH does: rclone sends some."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, count: int) -> bytes:
        start, self._at = self._at, self._at + count
        if self._at > len(self._data):
            raise SFTPError(fx.FX_BAD_MESSAGE, "the request ends before its last field")
        return self._data[start : self._at]

    def number(self, width: int = 4) -> int:
        return int.from_bytes(self.take(width))

    def string(self) -> bytes:
        return self.take(self.number())

    def attributes(self) -> Attributes:
        """The size and the time of change. The gateway has no use for the rest."""
        flags, found = self.number(), {}
        if flags & fx.FILEXFER_ATTR_SIZE:
            found["size"] = self.number(8)
        self.take(8 * bool(flags & fx.FILEXFER_ATTR_OWNERGROUP) + 4 * bool(flags & fx.FILEXFER_ATTR_PERMISSIONS))
        if flags & fx.FILEXFER_ATTR_ACMODTIME:
            _read_at, found["mtime"] = self.number(), self.number()
        return found


def _packed(found: Attributes) -> bytes:
    flags = fx.FILEXFER_ATTR_SIZE | fx.FILEXFER_ATTR_PERMISSIONS | fx.FILEXFER_ATTR_ACMODTIME
    return struct.pack("!LQ3L", flags, found["size"], found["permissions"], found["mtime"], found["mtime"])


def _status(code: int, words: str) -> tuple[int, bytes]:
    return fx.FXP_STATUS, code.to_bytes(4) + NS(words.encode()) + NS(b"en")


def _names(entries: list[tuple[bytes, bytes, bytes]]) -> tuple[int, bytes]:
    return fx.FXP_NAME, len(entries).to_bytes(4) + b"".join(NS(name) + NS(line) + rest for name, line, rest in entries)


class Requests:
    def __init__(self, files: HostFiles) -> None:
        self._files = files
        self._handles: dict[bytes, Handle] = {}
        self._numbers = itertools.count()

    async def answer(self, packet: bytes) -> bytes:
        """To a packet that has at least its type and its id."""
        kind, request_id = packet[0], packet[1:5]
        if kind == fx.FXP_INIT:
            return bytes([fx.FXP_VERSION]) + (3).to_bytes(4) + b"".join(NS(each) + NS(b"1") for each in _EXTENSIONS)
        try:
            reply, body = await self._perform(kind, _Fields(packet[5:])) or _status(fx.FX_OK, "done")
        except SFTPError as refusal:
            reply, body = _status(refusal.code, refusal.message)
        except Exception as error:
            log.warn("An SFTP request of {party} failed: {cause}", party=self._files.host_id, cause=describe(error))
            is_plain = isinstance(error, HubError | OSError)
            reply, body = _status(
                fx.FX_FAILURE, describe(error) if is_plain else "a fault in the gateway; it is logged"
            )
        return bytes([reply]) + request_id + body

    async def _perform(self, kind: int, fields: _Fields) -> tuple[int, bytes] | None:
        files = self._files
        match fields.string() if kind == fx.FXP_EXTENDED else kind:
            case fx.FXP_OPEN | fx.FXP_OPENDIR:
                if len(self._handles) >= _MOST_HANDLES:
                    raise SFTPError(fx.FX_FAILURE, f"{_MOST_HANDLES} files are open already")
                path = fields.string()
                opened = await (files.open(path, fields.number()) if kind == fx.FXP_OPEN else files.listing(path))
                self._handles[name := b"%d" % next(self._numbers)] = opened
                return fx.FXP_HANDLE, NS(name)
            case fx.FXP_CLOSE:
                handle = self._handle(name := fields.string())
                del self._handles[name]
                await handle.close()
            case fx.FXP_READ:
                data = await self._handle(fields.string()).read(fields.number(8), fields.number())
                return (fx.FXP_DATA, NS(data)) if data else _status(fx.FX_EOF, "end of file")
            case fx.FXP_WRITE:
                self._handle(fields.string()).write(fields.number(8), fields.string())
            case fx.FXP_READDIR:
                entries = [(name, line, _packed(rest)) for name, line, rest in self._handle(fields.string()).entries()]
                return _names(entries) if entries else _status(fx.FX_EOF, "end of folder")
            case fx.FXP_STAT | fx.FXP_LSTAT:
                return fx.FXP_ATTRS, _packed(await files.stat(fields.string()))
            case fx.FXP_FSTAT:
                return fx.FXP_ATTRS, _packed(self._handle(fields.string()).stat())
            case fx.FXP_SETSTAT:
                await files.set_stat(fields.string(), fields.attributes())
            case fx.FXP_FSETSTAT:
                self._handle(fields.string()).set_stat(fields.attributes())
            case b"fsync@openssh.com":
                await self._handle(fields.string()).sync()
            case fx.FXP_REMOVE:
                await files.remove(fields.string())
            case fx.FXP_RENAME | b"posix-rename@openssh.com":
                await files.rename(fields.string(), fields.string(), replace=kind == fx.FXP_EXTENDED)
            case fx.FXP_REALPATH:
                path = files.real_path(fields.string())
                return _names([(path, path, bytes(4))])
            case fx.FXP_MKDIR:
                files.make_folder(fields.string())
            case fx.FXP_RMDIR:
                raise SFTPError(fx.FX_PERMISSION_DENIED, "/outbox and /inbox cannot be removed")
            case fx.FXP_READLINK | fx.FXP_SYMLINK:
                raise SFTPError(fx.FX_OP_UNSUPPORTED, "the gateway has no links")
            case _:
                raise SFTPError(fx.FX_OP_UNSUPPORTED, "the gateway does not know this kind of request")
        return None

    def _handle(self, name: bytes) -> Handle:
        if name not in self._handles:
            raise SFTPError(fx.FX_FAILURE, "that handle is not open")
        return self._handles[name]
