"""Send one file, so that no crash loses it or sends its transactions twice.

XML is uploaded and then recorded, since a hub knows the same bytes when they come again. What we convert is recorded
first, with its bytes, since its spreadsheet may be edited before the next try. Either is then put into sent/.
"""

import io
import os
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Protocol

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.client import notes, outbox
from ebthub.client.mailbox import Mailbox, Refused
from ebthub.client.outbox import SheetFolder
from ebthub.client.outcomes import Outcomes
from ebthub.client.records import ledger
from ebthub.client.records.uploads import UNANSWERED, Upload, Uploads
from ebthub.client.reports import Conversion, SyncReport
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet
from ebthub.mailbox.replies import Receipt

Fields = Mapping[str, str] | None
# The statuses with which a hub refuses one upload, and not the spoke.
OF_ONE_FILE = (400, 413)
_MOST_NAMED = 20


class Sender(Protocol):
    mailbox: Mailbox
    acknowledges: bool
    sets: Sequence[SchemaSet]

    def read(self, file: IO[bytes]) -> Reading: ...
    def send(self, document: Path | IO[bytes], fields: Fields) -> Receipt: ...


class Sending:
    def __init__(self, spoke: Sender, uploads: Uploads, outcomes: Outcomes, report: SyncReport, fields: Fields) -> None:
        self._spoke, self._uploads, self._outcomes, self._report = spoke, uploads, outcomes, report
        self._fields, self._database = fields, uploads.database

    def send(self, path: Path, folder: Path, rule: SheetFolder | None) -> None:
        """The file ends in the sent/ of `folder`. If it lies elsewhere, a copy does."""
        before = outbox.stamp_of(path)
        if rule or (self._spoke.acknowledges and outbox.needs_converting(path)):
            self._convert(path, folder, rule, before)
        else:
            self._send_as_it_is(path, folder, before)

    def send_replies(self, path: Path, folder: Path) -> None:
        self._convert(path, folder, None, outbox.stamp_of(path), replies_only=True)

    def _send_as_it_is(self, path: Path, folder: Path, before: Sequence[int]) -> None:
        with path.open("rb") as file:
            # One that is still being written is not yet well-formed, and so stays where it is.
            found = self._spoke.read(file) if self._spoke.acknowledges else None
            doubts = check_replies(self._uploads, found) if found else []
            receipt = self._spoke.send(file, self._fields)
            if outbox.stamp_of(path) != before:
                raise HubError(f"it changed while it was being sent as {receipt.doc_id}, and will be sent again")
            target = outbox.place_for(path, folder, receipt.doc_id)
            upload = None if found and found.is_acknowledgement else described(path, found, before, receipt)
            if upload:
                upload.went(self._spoke.mailbox.marks.hub_id, self._fields, file)
                upload.goes_to(target)
                with self._database:
                    self._uploads.add(upload, found)
                doubts += _reused(self._uploads, upload)
        if upload:
            self._outcomes.open.append(upload)
            self.finish(path, [upload])
        else:
            self._report.sent.append(path.rename(target))
        self._warn(target, doubts)

    def _convert(
        self, path: Path, folder: Path, rule: SheetFolder | None, before: Sequence[int], *, replies_only: bool = False
    ) -> None:
        # Few runs need it, and it is slow to load.
        from ebthub.client.conversions import Converter
        from ebthub.spreadsheets.rows.transactions import Repeat

        elsewhere, made = folder / outbox.ANYWAY, list[Upload]()
        with ExitStack() as files, self._database:
            converter = Converter(self._spoke.sets, self._spoke.mailbox.sender, self._uploads, files)
            try:
                anyway = path.parent == elsewhere
                documents, summary = converter.replies(path) if replies_only else converter.convert(path, rule, anyway)
            except Repeat as error:
                raise _overridable(str(error), elsewhere) from None
            for file, origins in documents:
                summary.doubts += check_replies(self._uploads, found := self._spoke.read(file))
                made.append(upload := described(path, found, before, None))
                upload.goes_to(outbox.place_for(path, folder, made[0].reference))
                self._uploads.add(upload, found, origins)
                ledger.keep_content(self._database, upload.number, file)
            if summary.doubts and not anyway:
                raise _overridable("\n  ".join(["it is probably wrong:", *summary.doubts]), elsewhere)
            if outbox.stamp_of(path) != before:
                raise HubError("it changed while it was being read, and will be read again")
        if not (made or replies_only):
            raise HubError("no row has an Answer; fill in Accept or Reject")
        self._report.conversions.append(Conversion(path, summary.rows, len(summary.origins), str(summary)))
        if made:
            self.finish(path, made)
            reused = (each for upload in made for each in _reused(self._uploads, upload))
            self._warn(Path(made[0].kept_at), [*summary.doubts, *reused, *[str(summary)] * bool(summary.left_out)])

    def finish(self, path: Path, recorded: Sequence[Upload]) -> None:
        """Upload what was made of this file and has yet to go, and then put the file into sent/."""
        try:
            for upload in (each for each in recorded if not each.doc_id):
                file = io.BytesIO(ledger.content(self._database, upload.number))
                receipt = self._spoke.send(file, self._fields)
                upload.went(self._spoke.mailbox.marks.hub_id, self._fields, file)
                upload.doc_id, upload.received, upload.reason = receipt.doc_id, receipt.received, UNANSWERED
                with self._database:
                    self._uploads.keep(upload)
                self._outcomes.open.append(upload)
        except Refused as refusal:
            if refusal.status in OF_ONE_FILE:
                self._conclude(recorded)
            raise
        target = Path(recorded[0].kept_at)
        if path.exists() and outbox.stamp_of(path) == list(recorded[0].stamp):
            target.parent.mkdir(exist_ok=True)
            (Path.rename if outbox.is_in(path, target.parent.parent) else shutil.copy2)(path, target)
        elif not target.exists():
            # It was edited meanwhile, so it is read again, and what has gone is then left out.
            target = path
            for upload in recorded:
                upload.kept_at = upload.source
        self._conclude(recorded)
        self._report.sent.append(target if path.is_absolute() else Path(os.path.relpath(target)))

    def _conclude(self, recorded: Sequence[Upload]) -> None:
        with self._database:
            for upload in recorded:
                upload.source = ""
                (self._uploads.keep if upload.doc_id else self._uploads.withdraw)(upload)

    def _warn(self, sent: Path, warnings: Sequence[str]) -> None:
        if warnings:
            notes.write(sent, notes.WARNING, f"{sent.name} was sent, with these warnings:", warnings)
            self._report.warnings += [f"{one_line(sent.name)}: {each}" for each in warnings]


def upload(spoke: Sender, uploads: Uploads, path: Path, fields: Fields, warn: Callable[[str], None]) -> Receipt:
    """The file goes as it is, even if it cannot be read, and stays where it is."""
    found = None
    with path.open("rb") as file:
        with suppress(HubError):
            found = spoke.read(file) if spoke.acknowledges else None
        for doubt in check_replies(uploads, found) if found else ():
            warn(f"{one_line(path.name)}: {doubt}")
        receipt = spoke.send(file, fields)
        if found and not found.is_acknowledgement:
            sent = described(path, found, outbox.stamp_of(path), receipt)
            sent.went(spoke.mailbox.marks.hub_id, fields, file)
            with uploads.database:
                uploads.add(sent, found)
    return receipt


def check_replies(uploads: Uploads, found: Reading) -> list[str]:
    """Refuses a second reply to a request. Returns a warning for each reply that fits no request of ours."""
    if found.is_acknowledgement or found.misfit:
        return []
    replies = list(ledger.requests_for(uploads.database, ledger.SENT, found))
    if not replies or uploads.is_duplicate(found):
        return []
    contents, doubts, answered = found.contents, [], set[int]()
    for at, request in replies:
        reply, named = f"transaction {one_line(contents.references[at])}", one_line(contents.answers.get(at, ""))
        if request is None:
            party = one_line(found.value("recipient"))
            doubts.append(f'{reply} answers "{named}", and this spoke has received no such request from {party}')
        elif request["reply"] or request["id"] in answered:
            raise HubError(f"{reply} answers the request {named}, which has already been answered")
        else:
            answered.add(request["id"])
            if request["is_of_another_account"]:
                doubts.append(f"{reply} answers the request {named}, which is for another account")
    return [*doubts[:_MOST_NAMED], *["and more"] * (len(doubts) > _MOST_NAMED)]


def _reused(uploads: Uploads, upload: Upload) -> list[str]:
    return [
        f"an open request for the same account has the reference {one_line(each)} too, so one reply will answer both"
        for each in ledger.twins_in(uploads.database, upload.number)[:_MOST_NAMED]
    ]


def described(path: Path, found: Reading | None, before: Sequence[int], receipt: Receipt | None) -> Upload:
    sides = [found.value(name) if found else "" for name in ("reference", "recipient")]
    return Upload(
        receipt.doc_id if receipt else "",
        path.name,
        str(path.absolute()),
        before[-1],
        sides[0],
        sides[1],
        receipt.received if receipt else stamp(time.time()),
        reason=UNANSWERED if receipt else "it waits to be uploaded by the next sync",
        gets_accept=not found or bool(found.misfit) or found.schemas.acknowledgement.sends_accept,
        stamp=before,
    )


def _overridable(cause: str, elsewhere: Path) -> HubError:
    elsewhere.mkdir(exist_ok=True)
    return HubError(f"{cause}\n  To send it all the same, move it into {elsewhere}")
