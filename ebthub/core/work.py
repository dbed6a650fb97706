"""One job, from its lease to its settling. Runs in a worker process."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

from ebthub.core import hub_keys, jobs, messages, outcome, parties, party_keys, payloads
from ebthub.core.hub import Hub, Tx
from ebthub.core.jobs import Job
from ebthub.core.mailboxes import Delivery, Parcel
from ebthub.core.outcome import Facts, Item, Outcome, Postpone
from ebthub.core.parties import Party
from ebthub.core.payloads import Payload, Prepared
from ebthub.errors import HubError
from ebthub.pgp import mime
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import CannotSeal, Correspondent, Keyring, Opened, Unsealed

_IN_MEMORY = 256 * 1024


class NeedsOperator(HubError):
    """Trying again will not help until someone has mended the cause."""

    # What was learnt of the message by then, so that it can be found while it waits.
    facts: Facts | None = None
    items: Sequence[Item] = ()


class Bench:
    """What is needed to open and seal the hub's messages. Files that it hands out close when it does."""

    def __init__(self, tx: Tx, hub: Hub, keyring: Keyring) -> None:
        self.hub = hub
        self.keyring = keyring
        self.files = ExitStack()
        self._correspondents: dict[str, Correspondent] = {}
        self.signer = hub_keys.load_into(tx, keyring)

    def __enter__(self) -> "Bench":
        return self

    def __exit__(self, *_error: object) -> None:
        self.files.close()

    def file(self, content: bytes = b"") -> IO[bytes]:
        """In memory while it is small, and until gpg needs it."""
        file = SpooledTemporaryFile(_IN_MEMORY, dir=str(self.keyring.gpg.folder))  # noqa: SIM115
        self.files.enter_context(file)
        file.write(content)
        file.seek(0)
        return file

    def load(self, payload: Payload) -> IO[bytes]:
        file = self.file()
        with self.hub.read() as tx:
            file.writelines(payloads.read(tx, payload))
        file.seek(0)
        return file

    def open(self, payload: Payload, sender: Correspondent) -> Opened:
        with self.load(payload) as sealed:
            opened = self.keyring.open(sealed, sender, self.hub.settings.limits.document_size)
        self.files.enter_context(opened.content)
        return opened

    def correspondent(self, party: Party) -> Correspondent:
        if party.id not in self._correspondents:
            with self.hub.read() as tx:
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
        with mime.unwrapped(self.load(payload), self.file) as sealed:
            unsealed = self.keyring.unseal(sealed, self.hub.settings.limits.document_size)
        for file in (unsealed.signed, unsealed.content):
            self.files.enter_context(file)
        return unsealed

    def reissue(self, delivery: Delivery, party: Party) -> Parcel:
        """The same content, sealed for the keys that the party has now."""
        sealed = self.seal(self.unseal(delivery.payload).content, party, armour="lane" in delivery.details)
        return Parcel(
            party.id,
            delivery.kind,
            delivery.sender,
            delivery.reference,
            sealed,
            delivery.is_answer,
            details={name: value for name, value in delivery.details.items() if name not in ("earlier", "held")},
        )


@contextmanager
def private_keyring(hub: Hub) -> Iterator[Keyring]:
    with hub.home.scratch() as scratch, private_gnupg(scratch, hub.settings.workers.timeout) as gpg:
        yield Keyring(gpg)


@contextmanager
def private_bench(hub: Hub) -> Iterator[Bench]:
    """For those outside a worker who must open or seal something."""
    with private_keyring(hub) as keyring:
        with hub.read() as tx:
            bench = Bench(tx, hub, keyring)
        with bench:
            yield bench


Market = Callable[[Bench, messages.Message, Party], Outcome]


class Done(NamedTuple):
    doc_id: str
    result: str
    next_job: Job | None = None


def perform(hub: Hub, keyring: Keyring, markets: Mapping[str, Market], job: Job, next_for: str | None = None) -> Done:
    """After an error, the job is still leased."""
    with hub.read() as tx:
        message = messages.get(tx, job.message_id)
        uploader = parties.on_record(tx, message.party_id)
        bench = Bench(tx, hub, keyring)
    try:
        try:
            with bench:
                decided = markets[message.market](bench, message, uploader)
            next_job = outcome.settle(hub, job, message, decided, next_for)
            return Done(message.doc_id, " ".join(filter(None, (decided.state, decided.verdict))), next_job)
        except Postpone as postponed:
            with hub.change() as tx:
                jobs.release(tx, job, postponed.delay)
            return Done(message.doc_id, "postponed")
        except NeedsOperator as error:
            with hub.change() as tx:
                outcome.hold(tx, job, str(error), error.facts, error.items)
            return Done(message.doc_id, "held")
    except jobs.LeaseLost:
        return Done(message.doc_id, "left to the node that has it now")
