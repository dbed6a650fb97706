"""Fill an inbox folder from a mailbox, and acknowledge.

A download moves through files in INBOX/.ebthub, each change an atomic rename:

    NAME.wanted   the doc_id is on disk before the hub is asked for it, so it cannot be forgotten
    NAME.fetched  NAME.content is whole; its copy NAME.ready is moved into the inbox, exactly once
    NAME.done     acknowledged; kept until the hub stops listing it

A hub that has been restored, or one that the spoke has moved to, may offer a document again under another doc_id.
So the records have the digest of each, for a time. One that is there is acknowledged and not handed over twice.
"""

import hashlib
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Protocol

from ebthub.basics.errors import HubError
from ebthub.basics.files import durable_file, sync_folder, write_durably
from ebthub.basics.stamps import stamp
from ebthub.basics.verdicts import Verdict
from ebthub.client.mailbox import Mailbox, Refused
from ebthub.client.names import safe
from ebthub.client.records import arrivals, listing
from ebthub.client.records.database import STATE, Database
from ebthub.client.reports import SyncReport
from ebthub.documents import acknowledgement
from ebthub.documents.judgement import Judgement
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet
from ebthub.mailbox.replies import NO_SUCH_DOCUMENT, Entry, Receipt


class Receiver(Protocol):
    mailbox: Mailbox
    acknowledges: bool
    sets: Sequence[SchemaSet]

    def read(self, file: IO[bytes]) -> Reading: ...
    def follow_schemas(self, *, look: bool = True) -> bool: ...
    def receive_to(self, doc_id: str, target: IO[bytes]) -> None: ...
    def acknowledge(self, document: Path) -> Receipt | None: ...
    def judge(self, found: Reading) -> Judgement: ...


class Inbox:
    def __init__(
        self,
        spoke: Receiver,
        inbox: Path,
        database: Database,
        report: SyncReport,
        read_answer: Callable[[Reading, Path], None],
        step: Callable[[str], AbstractContextManager[None]],
    ) -> None:
        self.spoke = spoke
        self.inbox = inbox
        self.state = inbox / STATE
        self.report = report
        self._read_answer = read_answer
        self._step = step
        self._database = database
        # Whether each document is also written as a workbook.
        self.writes_workbooks = False

    @property
    def has_acknowledged(self) -> bool:
        """Whether there is a document that the hub may still list, and that would not be fetched again."""
        return any(self.state.glob("*.done"))

    def forget_acknowledged(self) -> None:
        """What the hub still lists is then acknowledged again. A document is not handed over again."""
        for path in self.state.glob("*.done"):
            path.unlink()

    def collect_all(self, *, may_start_again: bool = True) -> str | None:
        """Returns the mark of the hub's news, as far as this has collected."""
        listed = {_name(entry): entry for entry in self.spoke.mailbox.directory(include_downloaded=True)}
        seen = self.spoke.mailbox.seen
        with self._step("schema sets"):
            self.spoke.follow_schemas(look=False)
        known = {path.stem for path in self.state.iterdir() if path.suffix in (".wanted", ".fetched", ".done")}
        for name in listed.keys() - known:
            write_durably(self.state / f"{name}.wanted", listed[name].doc_id.encode())
        doc_ids = {entry.doc_id.encode() for entry in listed.values()}
        for name in known - listed.keys():
            # One that we never could fetch, and that is now listed anew, is wanted just once.
            if (wanted := self.state / f"{name}.wanted").exists() and wanted.read_bytes() in doc_ids:
                wanted.unlink()
                known.remove(name)
        for name in [*sorted(known - listed.keys()), *listed]:
            with self._step(name):
                try:
                    self._collect(name, listed.get(name))
                except Refused as refusal:
                    if may_start_again and refusal.cause == NO_SUCH_DOCUMENT:
                        break
                    raise
                if name not in listed:
                    (self.state / f"{name}.done").unlink(missing_ok=True)
        else:
            return seen
        # The hub has withdrawn a listed document. It may be back in a new listing, ahead of those that are left.
        return self.collect_all(may_start_again=False)

    def _mark_of(self, content: Path, entry: Entry | None) -> str | None:
        """None for an answer, since two of those may well be alike."""
        if entry and (not entry.type or entry.type.endswith(("Acknowledgement", "Outcome"))):
            return None
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _collect(self, name: str, entry: Entry | None) -> None:
        wanted, fetched, done, content, ready = (
            self.state / f"{name}.{step}" for step in ("wanted", "fetched", "done", "content", "ready")
        )
        if wanted.exists():
            try:
                with durable_file(content, 0o666) as file:
                    self.spoke.receive_to(wanted.read_bytes().decode(), file)
            except Refused as refusal:
                if entry or refusal.cause != NO_SUCH_DOCUMENT:
                    raise
                # It was rerouted, given up or lost in a restore. If it comes after all, it will be listed.
                self.report.warnings.append(f"{name}: the hub has withdrawn it")
                wanted.unlink()
                return
            # A copy, so that it can still be acknowledged after its reader has taken it from the inbox.
            _duplicate(content, ready)
            self._rename(wanted, fetched)
        if fetched.exists():
            mark, doc_id = self._mark_of(content, entry), fetched.read_bytes().decode()
            if ready.exists() and mark and arrivals.is_seen(self._database, mark) and entry and not entry.relisted:
                ready.unlink()
            elif ready.exists():
                self._hand_over(ready, doc_id)
            if mark:
                with self._database:
                    arrivals.see(self._database, mark, time.time())
            self.spoke.acknowledge(content)
            if self.spoke.acknowledges:
                with content.open("rb") as file:
                    self._record(self.spoke.read(file), doc_id, entry)
            self._rename(fetched, done)
        content.unlink(missing_ok=True)

    def _hand_over(self, ready: Path, doc_id: str) -> None:
        verdict, target = None, self.inbox / f"{safe(doc_id)}.txt"
        if self.spoke.acknowledges:
            with ready.open("rb") as file:
                found = self.spoke.read(file)
                verdict = acknowledgement.read(found, validate=False).verdict if found.is_acknowledgement else None
                target = target.with_suffix(".fa.xml" if verdict else ".xml")
                if verdict:
                    self._read_answer(found, target)
        self._rename(ready, target)
        self.report.received.append(target)
        if verdict not in (None, Verdict.ACCEPT):
            self.report.rejections.append(target)

    def _record(self, found: Reading, doc_id: str, entry: Entry | None) -> None:
        if found.is_acknowledgement:
            return
        own = {
            "doc_id": doc_id,
            "file": f"{safe(doc_id)}.xml",
            "time": (entry and entry.received) or stamp(time.time()),
        }
        with self._database:
            document = arrivals.add(self._database, found, self.spoke.judge(found), **own)
            if document and self.writes_workbooks:
                self._write_workbook(found, self.inbox / f"{safe(doc_id)}.xlsx")
        self.report.answered += listing.answered_by(self._database, document) if document else []

    def _write_workbook(self, found: Reading, target: Path) -> None:
        from ebthub.spreadsheets import to_csv
        from ebthub.spreadsheets.received import Received

        try:
            with durable_file(target, 0o666) as file:
                to_csv.write(Received(found.file, self.spoke.sets), file, as_workbook=True)
        except HubError as error:
            self.report.warnings.append(f"{target.name} was not written: {error}")

    def _rename(self, old: Path, new: Path) -> None:
        old.replace(new)
        sync_folder(new.parent)


def _duplicate(source: Path, target: Path) -> None:
    with source.open("rb") as original, durable_file(target, 0o666) as copy:
        shutil.copyfileobj(original, copy)


def _name(entry: Entry) -> str:
    return safe(f"{entry.doc_id}+{entry.relisted}" if entry.relisted else entry.doc_id)
