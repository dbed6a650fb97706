"""What it takes to open and seal the hub's messages, as the roster stood when the work began."""

import io
import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, TypeVar

from ebthub.basics.errors import HubError
from ebthub.core.custody import order, payloads
from ebthub.core.custody.mailboxes import Delivery, NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.hub import Hub, Tx
from ebthub.core.indexing import Listing
from ebthub.core.parties import hub_keys, party_keys, roster
from ebthub.core.parties.parties import Party
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job
from ebthub.pgp import mime
from ebthub.pgp.faults import CannotSeal, InvalidSigner, NotVerified
from ebthub.pgp.keyring import IN_MEMORY, Correspondent, Keyring, Opened, Unsealed, lazy_keyring

T = TypeVar("T")


class NeedsOperator(HubError):
    """Trying again will not help until someone has mended the cause."""

    # What had been read of the message, so that a search can find the message while it is held.
    facts: Facts | None = None
    items: Listing | None = None


class Workspace(ExitStack):
    """A worker has one workspace for each batch. The files that a workspace hands out are closed with it."""

    def __init__(self, tx: Tx, hub: Hub, keyring: Keyring) -> None:
        super().__init__()
        self.hub = hub
        self.roster_version, self.is_reviewed = roster.standing(tx)
        self.keyring, self.signer = keyring, hub_keys.load_into(tx, keyring)
        # The job in hand, and its pair once that is known.
        self.job: Job | None = None
        self.pair: str | None = None
        # Called when the job's document turns out to be large.
        self.before_long_work: Callable[[], None] = lambda: None
        self._roster: dict[Hashable, Any] = {}

    def roster(self, query: Callable[..., T], *arguments: Hashable) -> T:
        """Ask about parties, keys, routes or schema sets. Settling checks that the roster is still the same version."""
        if (query, arguments) not in self._roster:
            with self.hub.read() as tx:
                self._roster[query, arguments] = query(tx, *arguments)
        answer: T = self._roster[query, arguments]
        return answer

    def tell_pair(self, sender: str | None, recipient: str | None, size: int) -> None:
        """Note whom the message is from and for. If the job may take long, documents of other pairs can then pass."""
        pair = order.pair(sender, recipient)
        is_news, self.pair = pair != self.pair, pair
        if (job := self.job) and pair and is_news and (size > IN_MEMORY or job.crashes or job.failures):
            with self.hub.write() as tx:
                jobs.tell_pair(tx, job, pair)

    def file(self, content: bytes = b"") -> IO[bytes]:
        return self.enter_context(self.keyring.file(content))

    def load(self, payload: Payload) -> IO[bytes]:
        file = self.file()
        with self.hub.read() as tx:
            file.writelines(payloads.read(tx, payload))
        file.seek(0)
        return file

    def open(self, message: Message, sender: Party) -> Opened:
        """Decrypt, and verify with the sender's keys of today, or else with those of the moment when it came."""
        limit, today = self.hub.settings.limits.document_size, self.correspondent(sender)
        with self.unwrapped(message.payload) as sealed:
            try:
                opened = self.keyring.open(sealed, today, limit)
            except NotVerified as error:
                with self.hub.read() as tx:
                    then = party_keys.as_they_were(tx, sender.id, message.id)
                if then == today.keys and not isinstance(error, InvalidSigner):
                    raise
                opened = self.keyring.open(sealed, Correspondent(then, sender.allow, message.received_at), limit)
        self.enter_context(opened.content)
        if opened.content.seek(0, os.SEEK_END) > IN_MEMORY:
            self.before_long_work()
        opened.content.seek(0)
        return opened

    def unwrapped(self, payload: Payload) -> IO[bytes]:
        return mime.unwrapped(self.load(payload), self.file)

    def correspondent(self, party: Party) -> Correspondent:
        return Correspondent(self.roster(party_keys.of, party.id), party.allow)

    def seal(self, content: IO[bytes], party: Party, *, armour: bool = False) -> Prepared:
        reader, now = self.correspondent(party), self.hub.now()
        if party.removed_at and all(key.fault(now, reader.allow) for key in reader.keys):
            # Nobody can give a removed party a new key, and it collects nothing. Only the archive needs this copy.
            reader = Correspondent(self.roster(hub_keys.published))
        try:
            sealed = self.keyring.seal(content, reader, self.signer, now, armoured=armour)
        except CannotSeal as error:
            raise NeedsOperator(f"nothing can be sealed for {party.id}: {error}") from None
        with sealed:
            return payloads.prepare(self.hub, sealed)

    def keep(self, content: bytes | IO[bytes]) -> Prepared:
        """Prepare content for storing without OpenPGP. The vault's key still encrypts it."""
        return payloads.prepare(self.hub, io.BytesIO(content) if isinstance(content, bytes) else content)

    def unseal(self, payload: Payload) -> Unsealed:
        """Decrypt a payload from the archive, even if the key that signed it has since been removed."""
        with self.unwrapped(payload) as sealed:
            unsealed = self.keyring.unseal(sealed, self.hub.settings.limits.document_size)
        for file in (unsealed.signed, unsealed.content):
            self.enter_context(file)
        return unsealed

    def reissue(self, delivery: Delivery, party: Party) -> NewDelivery:
        """The same content, sealed for the keys that the party has now."""
        sealed = self.seal(self.unseal(delivery.payload).content, party, armour=bool(delivery.details.lane))
        described = (party.id, delivery.kind, delivery.sender, delivery.reference)
        return NewDelivery(*described, sealed, delivery.is_answer, delivery.details.afresh())


@contextmanager
def private_keyring(hub: Hub) -> Iterator[Keyring]:
    workers = hub.settings.workers
    with (
        hub.home.scratch() as scratch,
        lazy_keyring(scratch, workers.timeout, in_process=workers.open_in_process, now=lambda: hub.now()) as keyring,
    ):
        yield keyring


@contextmanager
def private_workspace(hub: Hub) -> Iterator[Workspace]:
    """A workspace for a command or a request that must open or seal something outside a worker."""
    with private_keyring(hub) as keyring:
        with hub.read() as tx:
            workspace = Workspace(tx, hub, keyring)
        with workspace:
            yield workspace
