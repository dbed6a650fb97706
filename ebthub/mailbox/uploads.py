"""Committing uploads. A party's small uploads that arrive during one commit share the next commit."""

from collections import deque
from functools import partial
from typing import IO, NamedTuple

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from ebthub.core.custody import messages, payloads
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.messages import Upload
from ebthub.core.node import Node, in_background

_MOST_TOGETHER = 16


class Receipt(NamedTuple):
    doc_id: str
    received_at: float


class Origin(NamedTuple):
    """The doc_id and the place in line that an upload had before a restore took it."""

    doc_id: str | None
    sent_at: float | None


NEW = Origin(None, None)


class Uploads:
    def __init__(self, node: Node, market: str) -> None:
        self._node, self._market = node, market
        # A party has an entry for as long as a commit of its uploads is under way.
        self._waiting: dict[str, deque[tuple[Upload, Deferred[Receipt]]]] = {}

    def accept(
        self, party_id: str, file: IO[bytes], size: int, pair: str | None, details: Arrival, first: Origin = NEW
    ) -> Deferred[Receipt]:
        """Fires when the upload is on disk."""

        def prepared() -> Upload:
            content = payloads.prepare(self._node.hub, file)
            return Upload(self._market, party_id, content, first.doc_id, pair, details, first.sent_at)

        if size > payloads.CHUNK:
            return self._node.store_for(party_id, lambda: self._commit(prepared())[0], size)
        # Hashing one chunk takes less time than handing it to a thread.
        entry = (prepared(), receipt := Deferred[Receipt]())
        if party_id in self._waiting:
            self._waiting[party_id].append(entry)
        else:
            self._waiting[party_id] = deque([entry])
            in_background("accepting uploads", self._commit_waiting(party_id))
        return receipt

    async def _commit_waiting(self, party_id: str) -> None:
        waiting = self._waiting[party_id]
        while waiting:
            group = [waiting.popleft() for _ in range(min(len(waiting), _MOST_TOGETHER))]
            try:
                receipts = await self._node.store(partial(self._commit, *(upload for upload, _ in group)))
            except Exception:
                # The uploads that are still queued get the same error at once, so that each need not wait to fail.
                failure, group = Failure(), [*group, *waiting]
                waiting.clear()
                for _, result in group:
                    result.errback(failure)
            else:
                for (_, result), receipt in zip(group, receipts, strict=True):
                    result.callback(receipt)
        del self._waiting[party_id]

    def _commit(self, *uploads: Upload) -> list[Receipt]:
        with self._node.hub.write() as tx:
            return [Receipt(doc_id, tx.now) for doc_id in messages.accept(tx, *uploads)]
