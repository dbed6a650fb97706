"""What a document's form earns it: Accept, PartialAccept or DocReject, and what is left to forward."""

import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import IO, NamedTuple

from ebthub.basics.verdicts import Verdict
from ebthub.documents import validation, wording
from ebthub.documents.grammar import Grammar
from ebthub.documents.outline import Transaction
from ebthub.documents.paths import LONGEST_VALUE
from ebthub.documents.reading import Reading
from ebthub.documents.validation import Invalidity

_MOST_TOLD = 20
_COPY = 1024 * 1024


@dataclass(frozen=True, slots=True)
class Problem:
    code: str
    # For the sender. It may quote consumers' data, so it travels only inside an acknowledgement.
    text: str
    line: int | None = None
    # The element at fault, if `text` quotes the document.
    element: str | None = None

    @property
    def summary(self) -> str:
        """Safe to store, to log and to e-mail."""
        return f"line {self.line}: {self.element} is invalid" if self.element else self.text


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    # With the document as a whole.
    problems: Sequence[Problem] = ()
    # With its transactions, by their position.
    faults: Mapping[int, Sequence[Problem]] = field(default_factory=dict)
    forward: IO[bytes] | None = None

    @property
    def summary(self) -> str | None:
        if self.problems:
            return self.problems[0].summary
        return f"{len(self.faults)} of its transactions removed as invalid" if self.faults else None


class Diagnosis(NamedTuple):
    grammar: Grammar
    problems: list[Problem]
    faults: dict[int, list[Problem]]


def rejection(*problems: Problem) -> Judgement:
    return Judgement(Verdict.REJECT, problems)


def judge(reading: Reading, new_file: Callable[[], IO[bytes]]) -> Judgement:
    if reading.misfit:
        return rejection(Problem("UnknownSchema", reading.misfit, reading.outline.lines[0]))
    if reading.accepted_by():
        return judge_unvalidated(reading)

    grammar, problems, faults = diagnose(reading)
    transactions = reading.outline.transactions
    if problems or not faults:
        return rejection(*problems or [Problem("InvalidDocument", "it is not valid under its schema")])
    first = faults[min(faults)][0]
    if len(faults) == len(transactions):
        return Judgement(Verdict.REJECT, [_owing_to(first, "no transaction is valid", "NoValidTransaction")], faults)
    if unaddressed := _unaddressed(reading):
        return rejection(*unaddressed)
    if not reading.schemas.acknowledgement.can_say_partial or len(faults) > reading.schemas.most_listed:
        return rejection(_owing_to(first, "a document is taken only whole"))

    remainder = new_file()
    copy_without(reading.file, (transactions[position] for position in sorted(faults)), remainder)
    # Nothing is forwarded that has not itself passed. A schema may ask for the transactions just removed.
    if not grammar.accepts(remainder):
        return rejection(_owing_to(first, "without its invalid transactions the rest is not valid"))
    return Judgement(Verdict.PARTIAL, (), faults, remainder)


def _owing_to(fault: Problem, outcome: str, code: str = "InvalidDocument") -> Problem:
    """The fault comes first, because some acknowledgements have room for only a few words."""
    return Problem(code, f"{fault.text}; that is the first fault, and {outcome}", fault.line, fault.element)


def judge_unvalidated(reading: Reading) -> Judgement:
    """Accept whatever can be routed and acknowledged."""
    unaddressed = _unaddressed(reading)
    return rejection(*unaddressed) if unaddressed else Judgement(Verdict.ACCEPT, forward=reading.file)


def diagnose(reading: Reading) -> Diagnosis:
    """By the grammar that the document comes nearest to: the one that leaves most of it, or reads furthest into it."""

    def tried(grammar: Grammar) -> tuple[tuple[int, ...], Diagnosis]:
        found = grammar.invalidities(reading.file)
        problems, faults = _sort_out(reading, found)
        strangers = sum("is not expected" in each.message for each in found)
        lost = len(reading.outline.transactions) + 1 if problems else len(faults)
        return (lost, -found[0].element if found else 0, strangers), Diagnosis(grammar, problems, faults)

    return min(map(tried, reading.grammars), key=itemgetter(0))[1]


def _sort_out(reading: Reading, found: Sequence[Invalidity]) -> tuple[list[Problem], dict[int, list[Problem]]]:
    """The schema's complaints, into those about the envelope and those about each transaction."""
    transactions = reading.outline.transactions
    problems: list[Problem] = []
    faults: dict[int, list[Problem]] = {}
    if too_many := len(found) >= validation.MOST_ERRORS:
        problems.append(Problem("InvalidDocument", f"it has more than {validation.MOST_ERRORS:,} errors"))
    for element, message in found:
        position = None if too_many else reading.outline.transaction_at(element)
        # A transaction where none may stand is the envelope's fault; libxml2 checks nothing after it.
        if position is not None and element == transactions[position].first and "is not expected" in message:
            position = None
        listed = problems if position is None else faults.setdefault(position, [])
        if len(listed) < _MOST_TOLD:
            name, cause = wording.plain(message, reading.schemas.glossary)
            code = "InvalidDocument" if position is None else "InvalidTransaction"
            problem = Problem(code, f"{name}: {cause}", reading.outline.lines[element], name)
            if problem not in listed:
                listed.append(problem)
    return problems, faults


def copy_without(source: IO[bytes], removed: Iterable[Transaction], target: IO[bytes]) -> None:
    """Every other byte stays as it was, so encoding, line ends and comments all survive."""
    source.seek(0)
    for transaction in removed:
        while (left := transaction.start - source.tell()) > 0:
            target.write(source.read(min(left, _COPY)))
        source.seek(transaction.end)
    shutil.copyfileobj(source, target, _COPY)


def _unaddressed(reading: Reading) -> list[Problem]:
    needed = ("original_reference",) if reading.is_acknowledgement else ("reference", "sender", "recipient")
    problems = []
    for name in needed:
        if not reading.value(name):
            problems.append(Problem("InvalidDocument", f"its {name.replace('_', ' ')} is missing"))
        elif name in reading.contents.doubtful:
            text = f"its {name.replace('_', ' ')} is given twice, or is over {LONGEST_VALUE} characters"
            problems.append(Problem("InvalidDocument", text, reading.outline.value_lines[name]))
    return problems
