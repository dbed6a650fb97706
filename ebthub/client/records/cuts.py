"""What the hub's acknowledgement of an upload says of each transaction in it."""

import re
from collections.abc import Sequence

from ebthub.basics.verdicts import Fate, Verdict
from ebthub.client.records import ledger
from ebthub.client.records.uploads import Upload, Uploads
from ebthub.documents.acknowledgement import Acknowledgement
from ebthub.documents.objections import Objection

# How a note words an objection, and how an acknowledgement does that has no place for transactions.
_NAMED = re.compile(r"(?:^ *|; )transaction (.+?)(?:, line ([0-9]{1,9}))?: (.*?)(?=; transaction |\r?$)", re.M)
BY_THE_HUB = "which the hub rejected"
_NO_REASON = "the acknowledgement gives no reason"


def from_answer(uploads: Uploads, upload: Upload, answer: Acknowledgement, objections: Sequence[Objection]) -> None:
    """The caller keeps the upload."""
    upload.verdict, upload.since = answer.verdict, upload.since or upload.received
    if answer.verdict is Verdict.REJECT:
        upload.fate, upload.reason = Fate.REJECTED, f"by the hub: {'; '.join(map(str, objections[:3]))}"
    elif upload.fate in (Fate.RECEIVED, Fate.HELD):
        upload.fate, upload.reason = Fate.IN_TRANSIT, f"the hub answered {answer.verdict}, and tells no more"
    named = [each for each in objections if each.transaction]
    named += [each for said in objections if not said.transaction for each in _in_words(said.text, said.line)]
    _blame(uploads, upload, [*named, *map(Objection, answer.rejected)], answer.listed)


def from_words(uploads: Uploads, upload: Upload, note: str) -> None:
    _blame(uploads, upload, _in_words(note.partition(BY_THE_HUB)[2]), ())


def _in_words(words: str, line: int | None = None) -> list[Objection]:
    return [Objection(name, int(own) if own else line, "", text) for name, own, text in _NAMED.findall(words)]


def _blame(uploads: Uploads, upload: Upload, named: Sequence[Objection], listed: Sequence[tuple[str, bool]]) -> None:
    """`listed` has each reference in the acknowledgement, and whether that transaction was accepted."""
    ours, causes = uploads.references_in(upload), dict[str, str]()
    for each in reversed(named):
        place = f"line {each.line}: " if each.line else ""
        causes[each.transaction] = f"refused by the hub: {place}{each.text or each.code or _NO_REASON}"
    # Two transactions may share a reference. If all are listed, their order says which one is meant.
    is_whole = [reference for reference, _ in listed] == ours
    faults = {at: causes[each] for at, each in enumerate(ours) if each in causes and not (is_whole and listed[at][1])}
    upload.has_unknown_cuts = upload.verdict == Verdict.PARTIAL and not (causes and causes.keys() <= set(ours))
    ledger.blame(uploads.database, upload.number, faults)
