"""What it takes to open and seal the hub's messages, as the roster stood when the work began."""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import IO, TypeVar

from ebthub.basics.errors import HubError
from ebthub.core.custody import order, payloads
from ebthub.core.custody.mailboxes import Delivery, NewDelivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.payloads import Payload, Prepared
from ebthub.core.custody.settling import Facts, Postpone
from ebthub.core.hub import Hub, Tx
from ebthub.core.indexing import Listing
from ebthub.core.parties import hub_keys, party_keys, roster
from ebthub.core.parties.parties import Party
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Job
from ebthub.pgp import mime
from ebthub.pgp.faults import CannotSeal, InvalidSigner, NotVerified
from ebthub.pgp.keyring import IN_MEMORY, Correspondent, Keyring, Opened, Unsealed, lazy_keyring
from ebthub.store.sessions import Memory

T = TypeVar("T")


class NeedsOperator(HubError):
    """Trying again will not help until someone has mended the cause."""

    # What was learnt of the message by then, so that it can be found while it waits.
    facts: Facts | None = None
    items: Listing | None = None


class Workspace:
    """What is needed to open and seal the hub's messages. Files that it hands out close when it does."""

    def __init__(self, tx: Tx, hub: Hub, keyring: Keyring) -> None:
        self.hub = hub
        self.roster_version, self.is_reviewed = roster.standing(tx)
        self.memory = tx.session.memory or Memory()
        self.memory.follow(self.roster_version)
        # Of the message in hand, once it is known.
        self.pair: str | None = None
        self.job: Job | None = None
        # Called when that message turns out to be one that may take a while.
        self.before_long_work: Callable[[], None] = lambda: None
        self.keyring = keyring
        self.files = ExitStack()
        # What `payloads.fetch_small` gave.
        self.fetched: Mapping[str, bytes] = {}
        self._correspondents: dict[str, Correspondent] = {}
        self.signer = hub_keys.load_into(tx, keyring)

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_error: object) -> None:
        self.files.close()

    def read(self) -> AbstractContextManager[Tx]:
        """With the roster as it stood, where that has been read before."""
        return self.hub.read(self.memory)

    def confirm(self, tx: Tx) -> None:
        """Before anything is kept: no party, key or route has changed under the work."""
        if roster.version(tx) != self.roster_version:
            raise Postpone

    def tell_pair(self, sender: str | None, recipient: str | None, size: int) -> None:
        """Whom the message is from and for. It is worth a commit of its own only if the rest may take a while."""
        pair = order.pair(sender, recipient)
        is_news, self.pair = pair != self.pair, pair
        if (job := self.job) and pair and is_news and (size > IN_MEMORY or job.crashes or job.failures):
            self.hub.commit(lambda tx: jobs.tell_pair(tx, job, pair))

    def file(self, content: bytes = b"") -> IO[bytes]:
        return self.files.enter_context(self.keyring.file(content))

    def load(self, payload: Payload) -> IO[bytes]:
        if sealed := self.fetched.get(payload.id):
            return self.file(payloads.unseal(self.hub.vault, payload, 0, sealed))
        file = self.file()
        with self.hub.read() as tx:
            file.writelines(payloads.read(tx, payload))
        file.seek(0)
        return file

    def open(self, message: Message, sender: Party) -> Opened:
        """Under the sender's keys of today, or else those of the moment when the message came."""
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
        self.files.enter_context(opened.content)
        if opened.content.seek(0, os.SEEK_END) > IN_MEMORY:
            self.before_long_work()
        opened.content.seek(0)
        return opened

    def unwrapped(self, payload: Payload) -> IO[bytes]:
        return mime.unwrapped(self.load(payload), self.file)

    def correspondent(self, party: Party) -> Correspondent:
        if party.id not in self._correspondents:
            with self.read() as tx:
                self._correspondents[party.id] = party_keys.correspondent(tx, party)
        return self._correspondents[party.id]

    def seal(self, content: IO[bytes], party: Party, *, armour: bool = False) -> Prepared:
        try:
            sealed = self.keyring.seal(content, self.correspondent(party), self.signer, self.hub.now(), armoured=armour)
        except CannotSeal as error:
            raise NeedsOperator(f"nothing can be sealed for {party.id}: {error}") from None
        with sealed:
            return payloads.prepare(self.hub, sealed)

    def keep(self, content: bytes | IO[bytes]) -> Prepared:
        """As it is, under the vault's key alone."""
        return payloads.prepare(self.hub, io.BytesIO(content) if isinstance(content, bytes) else content)

    def unseal(self, payload: Payload) -> Unsealed:
        """Something from the archive, whatever has since become of the key that signed it."""
        with self.unwrapped(payload) as sealed:
            unsealed = self.keyring.unseal(sealed, self.hub.settings.limits.document_size)
        for file in (unsealed.signed, unsealed.content):
            self.files.enter_context(file)
        return unsealed

    def reissue(self, delivery: Delivery, party: Party) -> NewDelivery:
        """The same content, sealed for the keys that the party has now."""
        sealed = self.seal(self.unseal(delivery.payload).content, party, armour=bool(delivery.details.lane))
        return NewDelivery(
            party.id,
            delivery.kind,
            delivery.sender,
            delivery.reference,
            sealed,
            delivery.is_answer,
            details=delivery.details.afresh(),
        )


@contextmanager
def private_keyring(hub: Hub) -> Iterator[Keyring]:
    workers = hub.settings.workers
    with (
        hub.home.scratch() as scratch,
        lazy_keyring(scratch, workers.timeout, in_process=workers.open_in_process) as keyring,
    ):
        yield keyring


@contextmanager
def private_workspace(hub: Hub) -> Iterator[Workspace]:
    """For those outside a worker who must open or seal something."""
    with private_keyring(hub) as keyring:
        with hub.read() as tx:
            workspace = Workspace(tx, hub, keyring)
        with workspace:
            yield workspace
