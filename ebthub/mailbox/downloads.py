"""Recording downloads. Until a download is recorded, its document is still listed and could be collected twice."""

from typing import Any

from twisted.internet.defer import Deferred, gatherResults
from twisted.logger import Logger

from ebthub.core.custody import deadlines
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.node import Node, in_background
from ebthub.store.database import StorageError

_AGAIN_AFTER = 2

log = Logger()


class Downloads:
    def __init__(self, node: Node, *, linger: bool) -> None:
        self._node, self._linger = node, linger
        # Each attempt to record a download that is under way, with its party.
        self._tries: dict[Deferred[None], str] = {}
        # By doc_id: the downloads that could not be recorded, each with the timer for the next attempt.
        self._owed: dict[str, tuple[Delivery, Any]] = {}

    def note(self, delivery: Delivery) -> Deferred[None]:
        """Fires after the first attempt. If storage has failed, further attempts follow."""
        self._stop_timer(delivery)
        trying = in_background("noting a download", self._write(delivery))
        self._tries[trying] = delivery.party_id
        return trying.addCallback(lambda _: self._forget(trying))

    async def catch_up(self, party_id: str) -> None:
        """Record a party's downloads before its mailbox is listed. Raises StorageError if that is impossible."""
        for delivery in self._owed_by(party_id):
            self.note(delivery)
        await gatherResults([trying for trying, who in self._tries.items() if who == party_id])
        if self._owed_by(party_id):
            raise StorageError("a download has yet to be written down")

    async def _write(self, delivery: Delivery) -> None:
        try:
            await self._node.write(deadlines.collected, delivery.doc_id, lingers=self._linger)
        except StorageError:
            self._stop_timer(delivery)
            self._owed[delivery.doc_id] = delivery, self._node.reactor.callLater(_AGAIN_AFTER, self.note, delivery)
            raise
        log.info("Delivery {doc_id} to {party}: downloaded", doc_id=delivery.doc_id, party=delivery.party_id)

    def _owed_by(self, party_id: str) -> list[Delivery]:
        return [delivery for delivery, _ in self._owed.values() if delivery.party_id == party_id]

    def _stop_timer(self, delivery: Delivery) -> None:
        _, timer = self._owed.pop(delivery.doc_id, (None, None))
        if timer and timer.active():
            timer.cancel()

    def _forget(self, trying: Deferred[None]) -> None:
        del self._tries[trying]
