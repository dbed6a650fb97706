"""Write a Functional Acknowledgement from a schema set's template, and read one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import IO, Any, NamedTuple

import jinja2

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import local
from ebthub.basics.verdicts import Verdict
from ebthub.documents import judgement
from ebthub.documents.judgement import Judgement, Problem
from ebthub.documents.model import mending
from ebthub.documents.paths import JOINT, joined
from ebthub.documents.reading import Reading


class BadTemplate(HubError):
    pass


class InvalidResult(BadTemplate):
    pass


class BadAcknowledgement(HubError):
    pass


@dataclass(frozen=True)
class Author:
    id: str
    name: str = ""
    is_hub: bool = False


@dataclass(frozen=True)
class Acknowledgement:
    original_reference: str
    verdict: Verdict
    sender: str
    recipient: str
    # The reference of each transaction that it lists, and whether that transaction is accepted.
    listed: Sequence[tuple[str, bool]]

    @property
    def accepted(self) -> list[str]:
        return [reference for reference, is_accepted in self.listed if is_accepted]

    @property
    def rejected(self) -> list[str]:
        return [reference for reference, is_accepted in self.listed if not is_accepted]


class _Extent(NamedTuple):
    """How much an acknowledgement says."""

    lists_accepted: bool = True
    reasons: int | None = None
    transactions: int | None = None


_MOST_REASONS = 1000
# A schema may limit how many reasons and transactions there are, so less is said at each try.
_EXTENTS = (
    _Extent(),
    _Extent(lists_accepted=False),
    _Extent(lists_accepted=False, reasons=3),
    _Extent(lists_accepted=False, reasons=1),
    _Extent(lists_accepted=False, reasons=1, transactions=1),
)


def quoted(document: Reading) -> str:
    """As much of a document's reference as its acknowledgement has paths for."""
    paths = document.schemas.acknowledgement.original_reference
    return document.value("reference") if isinstance(paths, str) else joined(_parts(document)[: len(paths)])


class _Types:
    """Each transaction's type, by its reference. Few templates ask, and a document may have a million."""

    def __init__(self, document: Reading) -> None:
        self._document = document

    def __getitem__(self, reference: str) -> str:
        return self._by_reference.get(reference, self._document.schemas.acknowledgement.unknown)

    @cached_property
    def _by_reference(self) -> dict[str, str]:
        return dict(zip(self._document.contents.references, self._document.contents.kinds, strict=False))


def write(document: Reading, judged: Judgement, author: Author, reference: str, now: float, target: IO[bytes]) -> str:
    """Returns the document's reference as the acknowledgement quotes it, which may be shortened."""
    schemas, part = document.schemas.answering, document.schemas.acknowledgement
    original, created, reasons = _original(document), local(int(now)), _reasons(document, judged)
    types = _Types(document)
    # A PartialAccept must list every rejected transaction, if it lists any.
    may_list_fewer = judged.verdict is not Verdict.PARTIAL or not part.transaction
    for extent in (each for each in _EXTENTS if may_list_fewer or not each.transactions):
        context = {
            "reference": reference,
            "created": created,
            "verdict": str(judged.verdict),
            "status": part.word(judged.verdict),
            "author": author,
            "original": original,
            "problems": judged.problems[: extent.reasons],
            "reasons": reasons[: extent.reasons],
            "explanation": "; ".join(each.text for each in reasons) or "accepted",
            "transactions": _transactions(document, judged, extent) if judged.faults else (),
            "every_transaction": _transactions(document, judged, extent),
            "counts": _counts(document, judged),
            "types": types,
        }
        target.seek(0)
        target.truncate()
        try:
            target.writelines(piece.encode() for piece in schemas.template.generate(context))
        except (jinja2.TemplateError, ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise BadTemplate(f"schema set {schemas.name}: its template failed: {error}") from None
        if any(grammar.accepts(target) for grammar in schemas.grammars(part)):
            target.seek(0)
            return quoted(document)
        echoed = {*_parts(document), *document.contents.values.values(), *document.contents.references}
        echoed.update(document.contents.kinds)
        given = mending.Given(reference, created, author.id, original["recipient"], echoed)
        if (changes := mending.mend(target, schemas, given)) is not None:
            said = quoted(document)
            return changes.get(said) or joined(changes.get(each, each) for each in said.split(JOINT))
    raise InvalidResult(f"schema set {schemas.name}: its template gives an invalid {judged.verdict}")


def _parts(document: Reading) -> list[str]:
    return document.contents.parts.get("reference") or [document.value("reference")]


def _original(document: Reading) -> dict[str, Any]:
    schemas, unknown = document.schemas, document.schemas.acknowledgement.unknown
    parts = [*schemas.documents, *schemas.answering.documents]
    original: dict[str, Any] = {name: "" for part in parts for name in part.layout.values}
    original |= dict.fromkeys(("reference", "sender", "recipient"), unknown)
    original |= {name: value for name, value in document.contents.values.items() if value}
    first, *later = _parts(document)
    room = max(len(part.reference) for part in parts)
    return original | {"reference_parts": [first or unknown, *later, *[""] * room][:room]}


def _reasons(document: Reading, judged: Judgement) -> Sequence[Problem]:
    """For an acknowledgement that does not list transactions, the faults of those stand in for the document's."""
    references = document.contents.references
    faults = ((references[at], each) for at, listed in judged.faults.items() for each in listed)
    named = (replace(each, text=f"transaction {reference}: {each.text}") for reference, each in faults)
    return judged.problems or list(islice(named, _MOST_REASONS))


def _counts(document: Reading, judged: Judgement) -> dict[str, int]:
    every = len(document.contents.references)
    rejected = every if judged.verdict is Verdict.REJECT else len(judged.faults)
    return {"transactions": every, "rejected": rejected, "accepted": every - rejected}


def _transactions(document: Reading, judged: Judgement, extent: _Extent) -> Iterator[tuple[str, Sequence[Problem]]]:
    references = document.contents.references or [document.schemas.acknowledgement.unknown]
    listed = ((reference, judged.faults.get(at, ())[: extent.reasons]) for at, reference in enumerate(references))
    if extent.lists_accepted:
        return listed
    # By reference, since a schema may allow each just once.
    chosen = {reference: faults for reference, faults in listed if faults or not judged.faults}
    return islice(chosen.items(), extent.transactions or int(min(document.schemas.most_listed, len(chosen))))


def read(reading: Reading, *, validate: bool = True) -> Acknowledgement:
    part = reading.schemas.acknowledgement
    if validate and reading.misfit:
        raise BadAcknowledgement(reading.misfit)
    if validate and not reading.accepted_by():
        _, problems, faults = judgement.diagnose(reading)
        first = [*problems, *(listed[0] for listed in faults.values())][:1]
        raise BadAcknowledgement(first[0].summary if first else "it is not valid under its schema")
    if problem := judgement.judge_unvalidated(reading).summary:
        raise BadAcknowledgement(problem)
    pairs = zip(reading.contents.references, reading.contents.kinds, strict=True)
    listed = [(reference, kind == part.transaction_accepted) for reference, kind in pairs]
    verdict = part.verdict(reading.contents.statuses, not all(is_accepted for _, is_accepted in listed))
    if verdict is None:
        said = "is not one that its schema set names" if reading.contents.statuses else "is missing"
        raise BadAcknowledgement(f"its status {said}")
    return Acknowledgement(
        reading.value("original_reference"), verdict, reading.value("sender"), reading.value("recipient"), listed
    )
