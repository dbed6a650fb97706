"""Follow each sent file to its end, and say so when it has not arrived whole."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ebthub.basics.stamps import DAY, HOUR
from ebthub.basics.verdicts import Fate, Verdict
from ebthub.client import notes
from ebthub.client.mailbox import Mailbox
from ebthub.client.records import cuts
from ebthub.client.records.uploads import Upload, Uploads
from ebthub.client.reports import Rejection, Status, SyncReport
from ebthub.documents import acknowledgement, objections
from ebthub.documents.paths import JOINT
from ebthub.documents.reading import Reading
from ebthub.mailbox.forms import MOST_ASKED

_BAD_NEWS = (Fate.REJECTED, Fate.REFUSED, Fate.PARTLY_ACCEPTED)
_FOLLOWED_FOR = 60 * DAY
# An operator may yet requeue a document that was turned back.
_BAD_NEWS_FOLLOWED_FOR = 7 * DAY
# A shorter start is more likely to be the whole reference of another document.
_SHORTEST_CUT = 10
_UNTIL = "This is reported until you take the file out of sent/"


class Outcomes:
    def __init__(self, uploads: Uploads, report: SyncReport, *, is_acknowledged: bool) -> None:
        """`is_acknowledged` is for a market whose hub answers each document with an acknowledgement."""
        self._uploads = uploads
        self._report = report
        self._is_acknowledged = is_acknowledged
        self.open = [each for each in uploads.open_ones() if self._awaits_news(each)]

    @property
    def unanswered(self) -> list[Upload]:
        return [each for each in self.open if each.fate == Fate.RECEIVED]

    def read_answer(self, found: Reading, kept_at: Path) -> None:
        answer = acknowledgement.read(found, validate=False)
        unknown = found.schemas.acknowledgement.unknown
        waiting = [each for each in self.open if not (each.verdict or each.is_unopened)]
        named = [each for each in waiting if (each.reference or unknown) == answer.original_reference]
        # An acknowledgement may have room for only the start of a reference.
        named = named or [each for each in waiting if each.reference and _may_quote(found, each.reference)]
        # Where no Accept is sent, an earlier one of that reference has no verdict because it was accepted.
        upload = next(iter(named if found.schemas.acknowledgement.sends_accept else named[::-1]), None)
        objected = objections.of(found) if answer.verdict is not Verdict.ACCEPT else []
        reasons = list(map(str, objected))
        if upload is None:
            if answer.verdict is not Verdict.ACCEPT:
                what = f"is the hub's {answer.verdict} of {answer.original_reference}"
                self._report.rejected.append(Rejection(kept_at, answer.original_reference, what, reasons, kept_at))
            return
        if answer.verdict is Verdict.REJECT:
            upload.reported = Fate.REJECTED
            self._tell(upload, "was rejected by the hub", reasons)
        if answer.verdict is Verdict.PARTIAL:
            self._tell(upload, f"went on without these transactions, {cuts.BY_THE_HUB}", reasons)
        with self._uploads.database:
            cuts.from_answer(self._uploads, upload, answer, objected)
            self._uploads.keep(upload)

    def hear(self, told: Sequence[Status]) -> None:
        """What an ebthub says of them. Its own acknowledgements say more, and are read first."""
        by_id = {each.doc_id: each for each in told}
        with self._uploads.database:
            for upload in (each for each in self.open if each.doc_id in by_id):
                before, now = replace(upload), by_id[upload.doc_id]
                upload.is_unopened = now.fate == Fate.REJECTED and not now.verdict
                upload.has_unknown_cuts |= now.verdict == Verdict.PARTIAL and not upload.verdict
                if upload.verdict != Verdict.REJECT:
                    upload.fate, upload.reason, upload.since, upload.refused = (
                        now.fate,
                        now.reason,
                        now.since,
                        now.refused,
                    )
                if self._is_acknowledged and now.verdict == Verdict.REJECT:
                    upload.reported = upload.fate
                if upload != before:
                    self._uploads.keep(upload)

    def conclude(self, *, hub_tells_more: bool) -> None:
        with self._uploads.database:
            for upload in [*self._uploads.grown_or_rested(HOUR), *self._uploads.open_ones()]:
                if upload.reported != upload.fate:
                    if upload.fate in _BAD_NEWS:
                        self._tell(upload, f"was {upload.fate}", [upload.reason], quietly=upload.is_unopened)
                    upload.reported = upload.fate
                    self._uploads.keep(upload)
                if fault := upload.is_in_sent and Path(upload.kept_at).exists() and self._fault(upload, hub_tells_more):
                    self._report.errors.append(f"{upload.file}: {fault}. {_UNTIL}.")
                if not fault and self._uploads.age(upload) > _patience(upload, hub_tells_more):
                    self._uploads.close(upload)
                else:
                    self._uploads.follow(upload, at_rest=not (fault or self._awaits_news(upload)))

    def _awaits_news(self, upload: Upload) -> bool:
        """An accepted document stays open for a while, but only to see whether its file grows."""
        return upload.fate != Fate.ACCEPTED or (self._is_acknowledged and upload.gets_accept and not upload.verdict)

    def _fault(self, upload: Upload, hub_tells_more: bool) -> str | None:
        if upload.is_unopened:
            return f"it was not delivered, but rejected {upload.reason}"
        if upload.fate == Fate.RECEIVED and ((self._is_acknowledged and upload.gets_accept) or hub_tells_more):
            why = "" if hub_tells_more else "; if that lasts, it could not open or verify it, and says why by e-mail"
            return f"the hub has not answered {upload.doc_id}, which it received at {upload.received}{why}"
        if upload.fate == Fate.HELD:
            return f"it is held {upload.reason}. Do not send it again"
        if upload.fate != Fate.REJECTED and (size := upload.size_now) > upload.size:
            return f"only its first {upload.size:,} bytes were sent, and it has since grown to {size:,}"
        return None

    def _tell(self, upload: Upload, what: str, reasons: list[str], *, quietly: bool = False) -> None:
        path = Path(upload.kept_at)
        head = f"{upload.file} ({upload.reference or upload.doc_id}, sent {upload.received}) {what}:"
        note = notes.write(path, notes.REJECTED, head, reasons) if upload.is_in_sent else path
        if not quietly:
            self._report.rejected.append(Rejection(path, upload.reference, what, reasons, note))


def _patience(upload: Upload, hub_tells_more: bool) -> float:
    """How long after the last news it is followed: an hour at least, since a writer that was not seen may go on."""
    if not hub_tells_more:
        return _BAD_NEWS_FOLLOWED_FOR if upload.fate == Fate.RECEIVED else HOUR
    if upload.fate in _BAD_NEWS:
        return _BAD_NEWS_FOLLOWED_FOR
    return HOUR if Fate(upload.fate).is_final else _FOLLOWED_FOR


def _may_quote(answer: Reading, reference: str) -> bool:
    quoted = answer.value("original_reference")
    return reference.startswith(quoted + JOINT) or (reference.startswith(quoted) and len(quoted) >= _SHORTEST_CUT)


def ask(mailbox: Mailbox, doc_ids: Sequence[str]) -> list[Status] | None:
    """Returns None if the hub does not tell fates."""
    pages = [ask_page(mailbox, doc_ids=doc_ids[at : at + MOST_ASKED]) for at in range(0, len(doc_ids), MOST_ASKED)]
    return None if None in pages or not mailbox.is_ebthub else [each for page in pages for each in page or ()]


def ask_page(mailbox: Mailbox, **asked: object) -> list[Status] | None:
    if (told := mailbox.ask_if_known("Status", **asked)) is None:
        return None
    names = Status.__dataclass_fields__.keys() - {"outcomes"}
    return [Status(**{name: each.get(name) for name in names}) for each in told["documents"]]
