"""A host's /outbox, which all its connections share: what is unfinished there, and when it is taken."""

from dataclasses import dataclass

from twisted.conch.ssh import filetransfer as fx
from twisted.conch.ssh.filetransfer import SFTPError
from twisted.internet.defer import DeferredLock
from twisted.logger import Logger

from ebthub.basics import drop_folders
from ebthub.basics.errors import HubError, describe
from ebthub.basics.stamps import MINUTE, span
from ebthub.basics.text import one_line
from ebthub.core import space
from ebthub.core.node import Node
from ebthub.core.parties import parties
from ebthub.markets.rgma.hosts import unfinished
from ebthub.markets.rgma.hosts.unfinished import Unfinished
from ebthub.markets.rgma.settings import RgmaSettings, Sftp

MOST_FILES = 256
# Times limits.document_size, for all of a host's unfinished files together.
ROOM = 8
_REMEMBERED = MINUTE

log = Logger()


async def require_host(node: Node, host_id: str) -> None:
    if not await node.read(parties.find, host_id):
        raise HubError("this host has been removed")


@dataclass(eq=False)
class Writer:
    file: Unfinished
    session: object
    appends: bool
    # It was opened to add to a file that had just been taken.
    is_sequel: bool
    # Why it can do no more.
    fault: str = ""


@dataclass
class Gone:
    """Clients look at a file after sending it, and set its time. Some hear of a failure in no other way."""

    session: object
    at: float
    size: int
    fault: str = ""


class Outbox:
    def __init__(self, node: Node, host_id: str) -> None:
        self._node, self._host_id = node, host_id
        self.files: dict[str, Unfinished] = {}
        self._writers: dict[Unfinished, Writer] = {}
        self._gone: dict[str, Gone] = {}

    def find(self, name: str, session: object) -> Unfinished | None:
        """One that lacks only its close is hidden: a client that saw it would think that it had been taken."""
        file = self.files.get(name)
        writer = self._writers.get(file) if file else None
        return None if file and self._misleads(file) and not (writer and writer.session is session) else file

    def gone(self, name: str) -> Gone | None:
        found = self._gone.get(name)
        return found if found and self._node.hub.now() - found.at < _REMEMBERED else None

    def taken(self, name: str) -> Gone | None:
        return found if (found := self.gone(name)) and not found.fault else None

    def missing(self, name: str) -> SFTPError:
        cause = "no such file"
        if found := self.gone(name):
            cause = found.fault or "the file was taken when it was closed, because its name is not a temporary one"
        return SFTPError(fx.FX_NO_SUCH_FILE, cause)

    def open(self, name: str, flags: int, session: object) -> Writer:
        file, is_sequel = self.find(name, session), bool(self.taken(name)) and not flags & fx.FXF_TRUNC
        if file and flags & fx.FXF_EXCL:
            raise SFTPError(fx.FX_FAILURE, "an unfinished file has that name already")
        if not (file or flags & fx.FXF_CREAT or self.taken(name)):
            raise self.missing(name)
        if file and not flags & fx.FXF_TRUNC:
            # The newcomer wins, because the other may be a dead connection that has not yet timed out.
            self._dismiss(file, "the file has been opened again")
            file.forget_ahead()
        else:
            if name in self.files:
                self._drop(self.files[name], "the file has been opened again")
            if len(self.files) >= MOST_FILES:
                raise HubError(f"/outbox has {MOST_FILES} unfinished files; rename or remove some")
            self._require_room(0)
            file = self.files[name] = Unfinished.begin(self._node.hub, self._host_id, name)
        self._gone.pop(name, None)
        writer = self._writers[file] = Writer(file, session, bool(flags & fx.FXF_APPEND), is_sequel)
        return writer

    def write(self, writer: Writer, offset: int, data: bytes) -> None:
        file, limit = self.held_by(writer), self._node.settings.limits.document_size
        try:
            if writer.appends and offset > file.size:
                raise HubError(f"it cannot be resumed at byte {offset:,}: the gateway has {file.size:,}")
            offset = file.size if writer.appends else offset
            if offset + len(data) > limit:
                raise HubError(f"it is over the limit of {limit:,} bytes")
            self._require_room(len(data))
            space.require(self._node.hub, offset + len(data))
            file.write(offset, data)
        except Exception as error:
            raise self._refuse(writer, describe(error)) from None

    async def close(self, writer: Writer) -> None:
        """The host's sign that the file is whole. It gets its answer after the commit."""
        file = self.held_by(writer)
        if file.has_gap:
            raise self._refuse(writer, f"the part from byte {file.size:,} was not written")
        del self._writers[file]
        if self._is_temporary(file.name):
            await self._node.store(file.sync)
        elif writer.is_sequel and not file.size:
            self._drop(file)
        else:
            try:
                await self._hand_over(file, file.name, writer.session)
            except Exception as error:
                raise self._refuse(writer, describe(error)) from None

    async def rename(self, old: str, new: str, session: object, replace: bool) -> None:
        if not (file := self.find(old, session)):
            raise self.missing(old)
        writer, other = self._writers.get(file), self.files.get(new)
        if writer and writer.session is not session:
            raise SFTPError(fx.FX_FAILURE, "the file is still open on another connection")
        if file.has_gap and not writer:
            raise SFTPError(fx.FX_FAILURE, f"the part from byte {file.size:,} was not written; resume it first")
        if other and other is not file:
            if other in self._writers or (self._is_temporary(new) and not replace):
                raise SFTPError(fx.FX_FAILURE, "an unfinished file has that name already")
            self._drop(other)
        if writer or self._is_temporary(new):
            self._require_room(0)
            file.rename(new)
            self.files[new] = self.files.pop(old)
            await self._node.store(file.sync)
            return
        try:
            await self._hand_over(file, new, session)
        except Exception:
            # So that the rename can be tried again.
            if self.files.setdefault(old, file) is not file:
                file.erase()
            raise

    def remove(self, name: str) -> None:
        """Clients remove a file before they send another of its name. One that was taken stays taken."""
        if name in self.files:
            self._drop(self.files[name], "the file has been removed")
        elif self.taken(name):
            del self._gone[name]
        else:
            raise self.missing(name)

    def held_by(self, writer: Writer) -> Unfinished:
        if writer.fault:
            raise SFTPError(fx.FX_FAILURE, writer.fault)
        return writer.file

    def leave(self, session: object) -> None:
        self._gone = {name: each for name, each in self._gone.items() if each.session is not session}
        for file in [each.file for each in self._writers.values() if each.session is session]:
            self._dismiss(file, "the connection has ended")
            if self._misleads(file):
                self._drop(file)
                self._warn(file, "was never closed: not taken, and dropped")
            else:
                self._warn(file, "was never closed: not taken, and kept to be resumed")

    def sweep(self) -> None:
        keep = self._node.settings.of(Sftp).keep_unfinished
        for file in list(self.files.values()):
            if file not in self._writers and self._node.hub.now() - file.changed_at >= keep:
                self._drop(file)
                self._warn(file, f"was left unfinished for {span(keep)}: not taken, and dropped")

    async def _hand_over(self, file: Unfinished, name: str, session: object) -> None:
        # Out of sight meanwhile, so that no other connection can change it or hand it over too.
        del self.files[file.name]
        await require_host(self._node, self._host_id)
        await self._node.store_for(self._host_id, lambda: file.hand_over(name), file.size)
        self._node.job_added.ring()
        self._remember(name, session, file.size)
        file.erase()

    def _refuse(self, writer: Writer, cause: str) -> SFTPError:
        writer.fault = f"the file was not taken: {cause}"
        self._drop(writer.file, writer.fault)
        self._remember(writer.file.name, writer.session, 0, writer.fault)
        self._warn(writer.file, f"was not taken: {cause}")
        return SFTPError(fx.FX_FAILURE, writer.fault)

    def _remember(self, name: str, session: object, size: int, fault: str = "") -> None:
        self._gone = {each: found for each, found in self._gone.items() if self.gone(each)}
        self._gone[name] = Gone(session, self._node.hub.now(), size, fault)

    def _drop(self, file: Unfinished, cause: str = "") -> None:
        self._dismiss(file, cause)
        if self.files.get(file.name) is file:
            del self.files[file.name]
        file.erase()

    def _dismiss(self, file: Unfinished, cause: str) -> None:
        if writer := self._writers.pop(file, None):
            writer.fault = cause

    def _require_room(self, more: int) -> None:
        room = ROOM * self._node.settings.limits.document_size
        if sum(each.stored for each in self.files.values()) + more > room:
            raise HubError(f"the unfinished files in /outbox may have {room:,} bytes in all; rename or remove some")

    def _is_temporary(self, name: str) -> bool:
        return drop_folders.is_temporary(name, self._node.settings.of(RgmaSettings).temporary_suffixes)

    def _misleads(self, file: Unfinished) -> bool:
        return not self._is_temporary(file.name) and file.looks_whole

    def _warn(self, file: Unfinished, what: str) -> None:
        log.warn("SFTP file {name} of {party} {what}", name=one_line(file.name), party=self._host_id, what=what)


class Outboxes:
    """Those of one node."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._by_host: dict[str, Outbox] = {}
        self._loading = DeferredLock()
        self._is_loaded = False

    async def of(self, host_id: str) -> Outbox:
        await self._load()
        return self._of(host_id)

    def leave(self, host_id: str, session: object) -> None:
        self._of(host_id).leave(session)

    async def sweep(self) -> None:
        await self._load()
        for outbox in self._by_host.values():
            outbox.sweep()

    def _of(self, host_id: str) -> Outbox:
        return self._by_host.setdefault(host_id, Outbox(self._node, host_id))

    async def _load(self) -> None:
        async with self._loading:
            if not self._is_loaded:
                for file in await self._node.store(lambda: unfinished.load_all(self._node.hub)):
                    files = self._of(file.host_id).files
                    # A crash during a hand-over can leave an older one of the same name.
                    if file.name in files:
                        files[file.name].erase()
                    files[file.name] = file
                self._is_loaded = True
