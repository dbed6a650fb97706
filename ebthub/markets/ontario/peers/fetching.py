"""Download what a peer has listed: in order, except that a slow document lets those of other pairs past."""

import hashlib
import io
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, cast

from twisted.internet.defer import CancelledError, Deferred
from twisted.logger import Logger

from ebthub.basics.errors import describe
from ebthub.core import space
from ebthub.core.custody import payloads
from ebthub.core.hub import Record
from ebthub.core.node import Bell, Node, in_background
from ebthub.core.work import calling
from ebthub.mailbox.remote import Refused, RemoteMailbox, Withdrawn
from ebthub.markets.ontario.peers import polls, pulls
from ebthub.pgp import framing
from ebthub.web.caller import NoAnswer

_SLOW = 1
_MOST_AT_ONCE = 16

log = Logger()


class Fetching:
    def __init__(self, node: Node, peer_id: str, connect: Callable[[], RemoteMailbox]) -> None:
        self.fetched = self.withdrawn = 0
        self.failures: list[str] = []
        self._node = node
        self._peer_id = peer_id
        self._connect = connect
        self._idle: list[RemoteMailbox] = []
        self._under_way: dict[int, Deferred[None]] = {}
        self._failed: set[int] = set()
        self._one_done = Bell(node.reactor)

    async def run(self, *, impatient: bool = False) -> None:
        """Ends when nothing is due or under way. `impatient` also tries what is waiting out a failure."""
        with ExitStack() as connections:
            try:
                while (pull := await self._next(impatient)) or self._under_way:
                    if pull and len(self._under_way) < _MOST_AT_ONCE:
                        space.require(self._node.hub, 0)
                        mailbox = self._idle.pop() if self._idle else connections.enter_context(self._connect())
                        self._under_way[pull.id] = fetch = in_background("a download", self._fetch(mailbox, pull))
                        fetch.addCallback(self._done, pull, mailbox)
                    await self._one_done.wait(_SLOW)
            finally:
                for fetch in list(self._under_way.values()):
                    fetch.cancel()

    async def _next(self, impatient: bool) -> Record | None:
        if not impatient and self._peer_id in await self._node.read(calling.paused):
            return None
        passed = self._under_way.keys() | self._failed
        due = await self._node.read(pulls.next_ones, self._peer_id, len(passed) + 1, impatient=impatient)
        return next((pull for pull in due if pull.id not in passed), None)

    def _done(self, _result: None, pull: Record, mailbox: RemoteMailbox) -> None:
        del self._under_way[pull.id]
        self._idle.append(mailbox)
        self._one_done.ring()

    async def _fetch(self, mailbox: RemoteMailbox, pull: Record) -> None:
        try:
            with tempfile.TemporaryFile(dir=self._node.hub.home.run) as file:
                await self._download(mailbox, pull.doc_id, file)
                doc_id = await self._node.store_for(self._peer_id, lambda: self._commit(pull, file), file.tell())
        except CancelledError:
            raise
        except Exception as error:
            self._failed.add(pull.id)
            if isinstance(error, Withdrawn) and await self._node.write_for(self._peer_id, pulls.note_withdrawn, pull):
                self.withdrawn += 1
                await self._node.write(polls.hasten, self._peer_id)
                return
            self.failures.append(f"{pull.doc_id}: {describe(error)}")
            await self._node.write_for(
                self._peer_id, pulls.note_failure, pull, describe(error), status=getattr(error, "status", None)
            )
            raise
        if doc_id:
            self.fetched += 1
            self._node.job_added.ring()
            log.info("Message {doc_id} from {party}: pulled", doc_id=doc_id, party=self._peer_id)

    async def _download(self, mailbox: RemoteMailbox, doc_id: str, file: IO[bytes]) -> None:
        """A proxy may state the length of half a document. So a cut one is kept only if the same bytes come twice."""
        halves = []
        for _ in range(2):
            file.seek(0)
            file.truncate()
            await mailbox.download(doc_id, file)
            halves.append(await self._node.wait_on(lambda: _digest_if_cut_short(file)))
            file.seek(0, os.SEEK_END)
            if halves[-1] is None:
                return
        if halves[0] != halves[1]:
            raise NoAnswer("its answer was cut short")

    def _commit(self, pull: Record, file: IO[bytes]) -> str | None:
        file.seek(0)
        head = file.read(1024).strip().lower()
        if not head or (head.startswith(b"<") and (b"<response" in head or b"<html" in head)):
            raise Refused(200, "it answered 200, but with no document")
        space.require(self._node.hub, file.seek(0, os.SEEK_END))
        content = payloads.prepare(self._node.hub, file)
        with self._node.hub.write() as tx:
            return pulls.take(tx, pull, content)


def _digest_if_cut_short(file: IO[bytes]) -> bytes | None:
    file.seek(0)
    if framing.recognise(file.read(framing.HEAD)) is not framing.Framing.ENCRYPTED or not framing.is_cut_short(file):
        return None
    file.seek(0)
    return hashlib.file_digest(cast(io.BufferedIOBase, file), "sha256").digest()
