"""Download what a peer has listed: in order, except that a slow document lets those of other pairs past."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO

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
        if not impatient and self._peer_id in await self._node.read(calling.resting):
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
                await mailbox.download(pull.doc_id, file)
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

    def _commit(self, pull: Record, file: IO[bytes]) -> str | None:
        file.seek(0)
        head = file.read(1024).strip().lower()
        if not head or (head.startswith(b"<") and (b"<response" in head or b"<html" in head)):
            raise Refused(200, "it answered 200, but with no document")
        space.require(self._node.hub, file.seek(0, os.SEEK_END))
        content = payloads.prepare(self._node.hub, file)
        with self._node.hub.write() as tx:
            return pulls.take(tx, pull, content)
