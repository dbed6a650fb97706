"""Write a Functional Acknowledgement from a schema set's template, and read one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO

import jinja2

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import local
from ebthub.basics.verdicts import Verdict
from ebthub.documents import judgement
from ebthub.documents.judgement import Judgement, Problem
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
    # The references of the transactions that it lists.
    accepted: Sequence[str]
    rejected: Sequence[str]


def write(document: Reading, judged: Judgement, author: Author, reference: str, now: float, target: IO[bytes]) -> None:
    schemas, part = document.schemas, document.schemas.acknowledgement
    for original, trust_references in _echoes(document):
        context = {
            "reference": reference,
            "created": local(int(now)),
            "verdict": str(judged.verdict),
            "status": next(iter(part.words(judged.verdict)), ""),
            "author": author,
            "original": original,
            "problems": judged.problems,
            "transactions": _transactions(document, judged, trust_references),
        }
        target.seek(0)
        target.truncate()
        try:
            target.writelines(piece.encode() for piece in schemas.template.generate(context))
        except (jinja2.TemplateError, ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise BadTemplate(f"schema set {schemas.name}: its template failed: {error}") from None
        if any(grammar.accepts(target) for grammar in schemas.grammars(part)):
            target.seek(0)
            return
    raise InvalidResult(f"schema set {schemas.name}: its template gives an invalid {judged.verdict}")


def _echoes(document: Reading) -> Iterator[tuple[Mapping[str, str], bool]]:
    """What to repeat of the document, less each time: its own values may be what is wrong with it."""
    unknown = document.schemas.acknowledgement.unknown
    nothing = {name: "" for part in document.schemas.documents for name in part.layout.values}
    nothing |= dict.fromkeys(("reference", "sender", "recipient"), unknown)
    given = {name: value for name, value in document.contents.values.items() if value}
    for kept in (given, ("reference", "sender", "recipient"), ("reference",), ("sender", "recipient"), ()):
        for trust_references in (True, False):
            yield nothing | {name: given[name] for name in kept if name in given}, trust_references


def _transactions(document: Reading, judged: Judgement, trust: bool) -> Iterator[tuple[str, Sequence[Problem]]]:
    unknown = document.schemas.acknowledgement.unknown
    for position, reference in enumerate(document.contents.references if judged.faults else ()):
        faults = judged.faults.get(position, ())
        is_doubted = faults or reference.startswith("#")
        yield unknown if is_doubted and not trust else reference, faults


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
    listed = list(zip(reading.contents.references, reading.contents.kinds, strict=True))
    rejected = [reference for reference, kind in listed if kind != part.transaction_accepted]
    verdict = part.verdict(reading.contents.statuses, bool(rejected))
    if verdict is None:
        said = "is not one that its schema set names" if reading.contents.statuses else "is missing"
        raise BadAcknowledgement(f"its status {said}")
    return Acknowledgement(
        reading.value("original_reference"),
        verdict,
        reading.value("sender"),
        reading.value("recipient"),
        [reference for reference, kind in listed if kind == part.transaction_accepted],
        rejected,
    )
