"""A mailbox together with keys: documents go in and come out in clear."""

import io
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from os import PathLike
from pathlib import Path
from typing import IO, Self

from ebthub.basics.errors import HubError
from ebthub.basics.output import keep_earlier, written
from ebthub.basics.stamps import new_doc_id
from ebthub.client import folders, looking, outcomes, sending, watching
from ebthub.client.following.hub_trust import HubTrust, read_key
from ebthub.client.following.schemas import Schemas
from ebthub.client.looking import Warn, ignore
from ebthub.client.mailbox import Mailbox, Unreachable
from ebthub.client.outbox import SheetFolder
from ebthub.client.records import database, listing
from ebthub.client.records.uploads import Uploads
from ebthub.client.reports import Event, Status, SyncReport, Transaction
from ebthub.config import Limits
from ebthub.documents import acknowledgement, judgement, reading
from ebthub.documents.acknowledgement import Author
from ebthub.documents.judgement import Judgement
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet, folders_of, load_bundled
from ebthub.mailbox.replies import Garbled, Receipt
from ebthub.pgp import portable_keys
from ebthub.pgp.faults import CannotSeal, Unopenable
from ebthub.pgp.keyring import Opened, lazy_keyring
from ebthub.pgp.trust import round_trip, statements

KeyFile = str | Path
Document = bytes | Path | IO[bytes]
WAIT = 30
# A spoke that only sends looks this often, in seconds, whether the hub has retired its key.
_LOOK_EVERY = 600
# How long a sync waits for a command that only looks at the records, and how long a reply waits for a sync.
_SYNC_PATIENCE, _REPLY_PATIENCE = 5, 120

_MENDING = "Compare your key and the hub's with its operator, who can then requeue it"


class Spoke:
    """Close it, or use it in a `with` block."""

    def __init__(
        self,
        mailbox: Mailbox,
        secret_key: KeyFile | Sequence[KeyFile],
        hub_key: KeyFile,
        *,
        passphrase: str | None = None,
        schemas: Sequence[str | Path] = (),
    ) -> None:
        """With several secret keys, the first signs and all decrypt. `schemas` are further schema sets' folders.

        An ebthub's own sets need not be given. They are downloaded into a folder beside `hub_key`.
        """
        self.mailbox = mailbox
        files = [secret_key] if isinstance(secret_key, str | Path) else secret_key
        own = [read_key(file, lambda data: portable_keys.read_secret(data, passphrase)) for file in files]
        self.fingerprints = [key.public.fingerprint for key in own]
        own_sets = [*map(SchemaSet, folders_of(map(Path, schemas))), load_bundled()]
        self.acknowledges = mailbox.is_ontario
        self._closing = ExitStack()
        self._keyring = self._closing.enter_context(lazy_keyring())
        self._keyring.hold(own)
        self.trust = HubTrust(mailbox, Path(hub_key), self._keyring)
        self._schemas = Schemas(mailbox, self.trust, own_sets, Path(hub_key).with_name(f"{Path(hub_key).stem}-schemas"))
        self._closing.callback(self._schemas.close)
        self.sets: Sequence[SchemaSet] = self._schemas.in_order()

    def send(self, document: Document, fields: Mapping[str, str] | None = None) -> Receipt:
        """Sign, encrypt and upload."""
        with self._file(document) as clear:
            return self._send(clear, fields)

    def upload(
        self, file: str | Path, inbox: str | Path, fields: Mapping[str, str] | None = None, *, warn: Warn = ignore
    ) -> Receipt:
        """As `send`, but the records in `inbox` check its replies, and follow its transactions."""
        with database.opened(Path(inbox)) as records:
            return sending.upload(self, Uploads(records), Path(file), fields, warn)

    def receive(self, doc_id: str) -> bytes:
        """Download and decrypt. Raises unless the hub's key signed it."""
        self.receive_to(doc_id, target := io.BytesIO())
        return target.getvalue()

    def receive_to(self, doc_id: str, target: IO[bytes]) -> None:
        with self._file(b"") as sealed:
            self.mailbox.download_to(doc_id, sealed)
            try:
                opened = self._open(sealed)
            except Unopenable as error:
                raise HubError(f"document {doc_id} is not to be trusted: {error}. {_MENDING}") from None
        with opened.content as clear:
            shutil.copyfileobj(clear, target)

    def acknowledge(self, document: bytes | Path) -> Receipt | None:
        """Validate a received document and upload the acknowledgement that it earns.

        An acknowledgement earns none. Nor does a valid document whose schema set sends no Accept.
        """
        if not self.acknowledges:
            return None
        with ExitStack() as files:
            found = self.read(files.enter_context(self._file(document)))
            # The hub accepted it, so the fault may lie in our copy of its set. A DocReject would blame the sender.
            if (found.misfit or not found.accepted_by()) and self.follow_schemas():
                found = self.read(found.file)
            if found.is_acknowledgement:
                return None
            if found.misfit:
                causes = "; ".join([f"{found.misfit} on this spoke", *self._schemas.faults])
                raise HubError(f"it cannot be acknowledged: {causes}")
            judged, now, answer = self.judge(found), time.time(), files.enter_context(self._file(b""))
            if not found.schemas.acknowledgement.is_sent(judged.verdict):
                return None
            acknowledgement.write(found, judged, Author(self.mailbox.sender), new_doc_id(now), now, answer)
            return self._send(answer)

    def sync(
        self,
        outbox: str | Path,
        inbox: str | Path,
        fields: Mapping[str, str] | None = None,
        *,
        sheets: Sequence[SheetFolder] = (),
        wait: float = WAIT,
        workbooks: bool = False,
        on_event: Callable[[Event], None] | None = None,
    ) -> SyncReport:
        """Send every file in `outbox`, fill `inbox`, and acknowledge. Safe to interrupt and to run again.

        It waits up to `wait` seconds for the hub to answer what it has sent. With `workbooks`, each document
        that arrives is written as a workbook too.
        """
        return self._sync(Path(inbox), folders.sources(outbox, sheets), fields, wait, workbooks, on_event)

    def watch(
        self,
        outbox: str | Path,
        inbox: str | Path,
        fields: Mapping[str, str] | None = None,
        *,
        interval: float = watching.INTERVAL,
        instant: bool = True,
        sheets: Sequence[SheetFolder] = (),
        wait: float = WAIT,
        workbooks: bool = False,
        on_event: Callable[[Event], None] | None = None,
    ) -> Iterator[SyncReport]:
        """`sync` without end. It yields each run's report, and a run that fails has its cause among the errors.

        A run starts `interval` seconds after the last. With `instant`, it starts as soon as a file is dropped or an
        ebthub has news.
        """
        sources = folders.sources(outbox, sheets)
        drops = watching.Drops([folder for folder, _ in sources], checks_xml=self.acknowledges)

        def sync() -> SyncReport:
            settled = drops.take() if instant else None
            return self._sync(Path(inbox), sources, fields, wait, workbooks, on_event, settled)

        if instant:
            return watching.runs(sync, lambda at_most: self.mailbox.wait(min(interval, at_most), drops.is_any_new))
        return watching.runs(sync, lambda _at_most: time.sleep(interval))

    def status(self, reference: str | None = None, inbox: str | Path | None = None) -> list[Status]:
        """The latest documents' fates, oldest first. With the `inbox` that `sync` uses, file names are known too."""
        if not inbox:
            return looking.statuses(self.mailbox, reference, [])
        with looking.records(self, Path(inbox), (), ignore) as records:
            statuses = looking.statuses(self.mailbox, reference, looking.uploads(records, reference))
            return looking.completed(records, statuses, reference)

    def transactions(
        self,
        inbox: str | Path,
        reference: str | None = None,
        *,
        limit: int | None = None,
        outbox: str | Path | None = None,
        sheets: Sequence[SheetFolder] = (),
        warn: Warn = ignore,
        **filters: str | None,
    ) -> list[Transaction]:
        """What was sent and received, oldest first.

        The filters are direction, type, account, party, outcome and reason.
        `outbox` and `sheets` matter only until the first sync after an upgrade, which enters their files.
        """
        with looking.records(self, Path(inbox), folders.sources(outbox, sheets), warn) as records:
            return listing.find(records, {**filters, "reference": reference}, limit)

    def template(self, type: str, output: str | Path, recipient: str = "") -> None:
        """Write a blank spreadsheet: a workbook if the name ends in .xlsx, and otherwise CSV."""
        from ebthub.spreadsheets import templates
        from ebthub.spreadsheets.files import writing

        with suppress(Unreachable):
            self.follow_schemas()
        sheet = templates.blank(self.sets, type, recipient=recipient)
        keep_earlier(Path(output))
        with written(Path(output), 0o666) as file:
            writing.write(sheet, file, as_workbook=writing.is_workbook(Path(output)))

    def replies(
        self,
        output: str | Path,
        inbox: str | Path,
        *,
        separator: str = ",",
        outbox: str | Path | None = None,
        sheets: Sequence[SheetFolder] = (),
        warn: Warn = ignore,
    ) -> int:
        """Write a reply sheet, with a row for each request that awaits our answer. Returns their number."""
        from ebthub.client import replying

        with looking.records(self, Path(inbox), folders.sources(outbox, sheets), warn) as records:
            return replying.write_sheet(records, self.sets, Path(output), separator, warn)

    def reply(
        self,
        file: str | Path,
        outbox: str | Path,
        inbox: str | Path,
        *,
        sheets: Sequence[SheetFolder] = (),
        wait: float = WAIT,
    ) -> SyncReport:
        """Send the rows of a reply sheet that have an Answer, and fill `inbox`. If a row is wrong, none is sent."""
        with folders.at_work(self, Path(inbox), folders.sources(outbox, sheets), None, _REPLY_PATIENCE) as run:
            run.send_replies(Path(file))
            run.collect(wait)
        return run.report

    def ask_status(self, doc_ids: Sequence[str]) -> list[Status] | None:
        """Returns None if the hub does not tell fates."""
        return outcomes.ask(self.mailbox, doc_ids)

    def follow_hub_key(self) -> bool:
        """Follow an ebthub's statements about its keys, and write the keys to the file. Says whether there was news."""
        return self.trust.follow_keys()

    def keep_up(self) -> None:
        """Follow the hub's keys, if the last Directory had news of them."""
        self.trust.keep_up()

    def try_keys(self) -> bool:
        """Raises HubError wherever a document would fail. Returns False if only our own side could be tried."""
        trial = round_trip.Trial(self._keyring, self.fingerprints[0], self.trust.hub)
        if told := self.mailbox.ask_if_known("Trial", sealed=trial.sealed):
            trial.check(told)
        return bool(told)

    def follow_schemas(self, *, look: bool = True) -> bool:
        """Download an ebthub's schema sets if they have changed, and say whether they had.

        Without `look`, the last Directory is trusted to tell.
        """
        if look and self.acknowledges:
            self.mailbox.directory()
        has_news = self._schemas.follow()
        self.sets = self._schemas.in_order()
        return has_news

    def schema_sets(self) -> list[dict[str, str | None]]:
        """Each set that is in use, with its folder and the days on which the hub accepts it."""
        return [self._schemas.summary(each) for each in self.sets]

    def tell_keys(self, **change: str) -> None:
        number = self.mailbox.ask_own("Keys").get("your_number", 0) + 1
        said = {"of": self.mailbox.sender, "number": number, **change}
        statement = statements.make(self._keyring, self.fingerprints[0], "spoke keys", **said)
        self.mailbox.ask_own("NewKey", statement=statement)

    def read(self, file: IO[bytes]) -> Reading:
        return reading.read(file, self.sets, Limits(xml_depth=250))

    def judge(self, found: Reading) -> Judgement:
        """A spoke forwards nothing, so the valid remainder is closed at once."""
        with ExitStack() as files:
            return judgement.judge(found, lambda: files.enter_context(self._file(b"")))

    def close(self) -> None:
        self.mailbox.close()
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _sync(
        self,
        inbox: Path,
        sources: Sequence[folders.Source],
        fields: Mapping[str, str] | None,
        wait: float,
        workbooks: bool,
        on_event: Callable[[Event], None] | None,
        only: Collection[Path] | None = None,
    ) -> SyncReport:
        with folders.at_work(self, inbox, sources, fields, _SYNC_PATIENCE) as run:
            run.inbox.writes_workbooks = workbooks
            run.send_all(only)
            run.collect(wait)
            run.announce(on_event)
        return run.report

    def _open(self, sealed: IO[bytes]) -> Opened:
        try:
            return self._keyring.open(sealed, self.trust.hub, self.mailbox.size_limit)
        except Unopenable:
            if not self.trust.look_for_new_keys():
                raise
        return self._keyring.open(sealed, self.trust.hub, self.mailbox.size_limit)

    def _file(self, document: Document) -> AbstractContextManager[IO[bytes]]:
        if isinstance(document, bytes):
            return self._keyring.file(document)
        if not isinstance(document, str | PathLike):
            return nullcontext(document)
        try:
            return Path(document).open("rb")
        except OSError as error:
            raise HubError(f"cannot read {document}: {error.strerror}") from None

    def _send(self, clear: IO[bytes], fields: Mapping[str, str] | None = None) -> Receipt:
        if time.monotonic() - self.mailbox.looked_at > _LOOK_EVERY:
            with suppress(Garbled):
                self.mailbox.look()
        self.keep_up()
        try:
            sealed = self._keyring.seal(clear, self.trust.hub, self.fingerprints[0], time.time())
        except CannotSeal as error:
            if self.trust.look_for_new_keys():
                return self._send(clear, fields)
            raise CannotSeal(f"nothing can be sealed for the hub: {error}") from None
        with sealed:
            return self.mailbox.upload(sealed, fields)
