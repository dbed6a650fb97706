"""Decide what an acknowledgement's template puts in each field. The sample shows which optional ones are in use.

No text of the sample is copied, apart from codes that the schema lists or that say what kind of document it is.
"""

import json
import random
from typing import NamedTuple

from ebthub.basics.verdicts import Verdict
from ebthub.documents.model import values
from ebthub.drafting import envelope, words
from ebthub.drafting.answers import outcomes, statuses
from ebthub.drafting.answers.answer import Answer
from ebthub.drafting.answers.echoes import Echoes
from ebthub.drafting.answers.entries import Entry
from ebthub.drafting.answers.reasons import Reason
from ebthub.drafting.answers.statuses import ACCEPT, PARTIAL, REJECT, Status
from ebthub.drafting.choices import Chooser
from ebthub.drafting.fields import Field

_REJECTS = 'verdict == "DocReject"'
_IS_REJECTED = f"faults or {_REJECTS}"
_COUNTS: dict[Verdict | None, str] = {ACCEPT: "counts.accepted", REJECT: "counts.rejected"}
_WHICH: dict[Verdict | None, str] = {ACCEPT: f" if not ({_IS_REJECTED})", REJECT: f" if {_IS_REJECTED}"}


class Expression(NamedTuple):
    jinja: str
    is_prose: bool = False


class Plan:
    def __init__(self, answer: Answer, echoes: Echoes, chooser: Chooser) -> None:
        self._answer, self._echoes, self._chooser = answer, echoes, chooser
        # The fields that have a job, and the elements around them.
        self.wanted: set[Field] = set()
        self.contents: dict[Field, Expression | str] = {}
        # The `if` and `for` statements around a field, the outermost first.
        self.statements: dict[Field, list[str]] = {}
        for field, expression in echoes.addressing().items():
            self._put(field, Expression(expression))
        if answer.status and not answer.is_by_entry:
            self._status(answer.status)
            if ACCEPT not in answer.words:
                self._only_if(answer.status.field, answer.tree.top, _REJECTS)
        for entry in answer.entries:
            self._entry(entry)
        for reason in answer.reasons:
            self._reason(reason)
        # What repeats and has no job is the sample's own, and so are its reasons.
        unused = [each for each in answer.fields if each.node.repeats and each not in self.wanted and not each.side]
        for field in answer.tree.filled:
            if not (field in self.contents or words.REASON(field.words) or any(map(field.is_within, unused))):
                self._further(field)

    def content(self, field: Field) -> Expression | str:
        """Also of a field that has no job, and that the schema requires."""
        if field not in self.contents:
            found = self._true_content(field)
            if found is None and words.REASON(field.words) and field.codes:
                found = self._general_code(field)
            elif found is None:
                found = _invented(field)
                self._chooser.notes.append(f'The template always has "{found}" at {field.text}. That is a guess.')
            self.contents[field] = found
        return self.contents[field]

    def _put(self, field: Field, content: Expression | str) -> None:
        self.contents[field] = content
        self.wanted.update(field.chain)

    def _only_if(self, field: Field, zone: Field, condition: str) -> None:
        """The condition goes on the outermost part that may be left out, and that holds nothing else with a job."""
        answer = self._answer
        jobs = [*answer.original, *(each.element for each in answer.entries), answer.status and answer.status.field]
        others = [each for each in jobs if each and not each.is_within(field)]
        for step in field.below(zone):
            if not step.node.required and not any(each.is_within(step) for each in others):
                self.statements[step] = list(dict.fromkeys([f"if {condition}", *self.statements.get(step, ())]))
                return

    def _status(self, status: Status) -> None:
        for branch in status.branches:
            self._branch(branch, f"status == {json.dumps(branch.node.name)}")
        if not status.branches:
            self._put(status.field, Expression("status"))

    def _branch(self, branch: Field, condition: str) -> None:
        self.wanted.update(branch.chain)
        self.statements.setdefault(branch, []).append(f"if {condition}")

    def _entry(self, entry: Entry) -> None:
        answer, element, zone = self._answer, entry.element, self._zone_of(entry.element)
        # Where the schema demands either reasons or this list, an Accept must have the list.
        is_the_other_way = self._excludes_reasons(element)
        is_needed = all(
            each.node.required or (each.node.must_choose and is_the_other_way) for each in element.below(zone)
        )
        lists_all = answer.is_by_entry or is_needed
        self.statements[element] = [f"for key, faults in {self._listed(entry, lists_all=lists_all)}"]
        self._put(entry.reference, Expression("key"))
        self._entry_status(entry)
        if answer.is_by_entry and ACCEPT not in answer.words:
            self._only_if(element, zone, _REJECTS)
        elif is_the_other_way and not answer.is_by_entry:
            self._only_if(element, zone, "not problems" if lists_all else "transactions and not problems")
        elif not lists_all and element.parent is not zone and not element.chain[-2].is_present:
            self._only_if(element, zone, "transactions or problems" if self._tells_all(entry) else "transactions")

    def _listed(self, entry: Entry, *, lists_all: bool) -> str:
        """What the loop over the entries goes through."""
        only_rejected = not (self._answer.is_by_entry or entry.verdict or entry.two_way_status)
        which = f" if {_IS_REJECTED}" if only_rejected else _WHICH.get(entry.verdict, "")
        if lists_all:
            return f"every_transaction{which}"
        if not self._tells_all(entry):
            return "transactions if faults" if only_rejected else f"transactions{which}"
        if only_rejected and not all(each.node.required for each in entry.reference.below(entry.element)):
            self._only_if(entry.reference, entry.element, "key")
            return f'(transactions or [("", [])]){which}'
        return f"(every_transaction if problems else transactions){which}"

    def _tells_all(self, entry: Entry) -> bool:
        """Whether only the entries can give a reason. They must then give that of a document that is rejected whole."""
        return {each.zone for each in self._answer.reasons} == {entry.element}

    def _entry_status(self, entry: Entry) -> None:
        if self._answer.is_by_entry and self._answer.status:
            self._status(self._answer.status)
        elif status := entry.two_way_status:
            accept, reject = status.said[ACCEPT][0], status.said[REJECT][0]
            conditions = {accept: f"not ({_IS_REJECTED})", reject: _IS_REJECTED}
            for branch in (each for each in status.branches if each.node.name in conditions):
                self._branch(branch, conditions[branch.node.name])
            if not status.branches:
                self._put(status.field, Expression(f"{json.dumps(reject)} if {_IS_REJECTED} else {json.dumps(accept)}"))
        elif status := entry.status:
            rejecting = [] if status.is_among_reasons else status.said.get(REJECT, [])
            self._put(status.field, rejecting[0] if rejecting else self._general_code(status.field))

    def _excludes_reasons(self, element: Field) -> bool:
        """Whether the schema takes the document's reasons or this list, and not both."""
        holders = {step for each in self._answer.reasons if each.zone is not element for step in each.holder.chain}
        choices = {each.node.choice for each in element.chain if each not in holders and not each.node.choice_repeats}
        return any(each.node.choice and each.node.choice in choices for each in holders - set(element.chain))

    def _zone_of(self, field: Field) -> Field:
        branches = self._answer.status.branches if self._answer.status else ()
        return next((each for each in branches if field.is_within(each)), self._answer.tree.top)

    def _reason(self, reason: Reason) -> None:
        answer, holder, zone = self._answer, reason.holder, reason.zone
        is_of_entry = any(each.element is zone for each in answer.entries)
        # Where no transactions are listed, their faults are told among the document's.
        is_listed = any(self._zone_of(each.element) is zone for each in answer.entries)
        listed = "(faults or problems)" if is_of_entry else "problems" if is_listed else "reasons"
        is_only_for_faults = not answer.sends_accept or statuses.verdict_of(zone.name) in (PARTIAL, REJECT)
        is_required = all(each.node.required for each in holder.below(zone))
        loops = holder.node.repeats and holder is not zone and (is_only_for_faults or not is_required)
        if loops:
            self.statements.setdefault(holder, []).append(f"for problem in {listed}")
        if not loops or not all(each.node.required or each in self.wanted for each in holder.below(zone)[:-1]):
            self._only_if(holder, zone, listed)
        if reason.text:
            joined = f'{listed} | join("; ", attribute="text") or "accepted"' if is_of_entry else "explanation"
            self._put(reason.text, Expression("problem.text" if loops else joined, is_prose=True))
        if code := reason.code:
            is_free = loops and code.is_within(holder) and not code.codes and code.takes("InvalidTransaction")
            self._put(code, Expression("problem.code") if is_free else self._general_code(code))
            if not code.is_within(holder):
                self._only_if(code, zone, listed)
        if (line := reason.line) and loops:
            self._put(line, Expression("problem.line or 1" if line.node.required else "problem.line"))
            self._only_if(line, holder, "problem.line")

    def _general_code(self, code: Field) -> str:
        said = self._answer.status.said if self._answer.status else {}
        usual = (
            each for each in ("InvalidDocument", "INVALID", "999", "99", "1") if not code.codes and code.takes(each)
        )
        accepting = [*said.get(ACCEPT, ()), *said.get(PARTIAL, ())]
        found = next(usual, None) or values.general_code(code.node.simple, accepting) or _invented(code)
        self._chooser.notes.append(
            f'The template gives every fault the code "{found}", at {code.text}. That is a guess.'
        )
        return found

    def _further(self, field: Field) -> None:
        """A field of the sample that the hub does not read. It is left out unless it can be filled in truly."""
        if (found := self._true_content(field)) is not None:
            self._put(field, found)
            if isinstance(found, Expression) and found.jinja.startswith("original.") and not field.node.required:
                self.statements.setdefault(field, []).append(f"if {found.jinja}")

    def _true_content(self, field: Field) -> Expression | str | None:
        if field.node.fixed is not None:
            return field.node.fixed
        if found := self._echoes.expression(field) or self._of_itself(field):
            return Expression(found)
        is_a_reason = words.REASON(field.words) and not words.SCHEME(field.name)
        is_the_samples = words.ORIGINAL(field.words) or is_a_reason or field.node.primitive == "boolean"
        if is_the_samples or "duplicate" in field.name or not field.texts:
            return None
        is_a_code = words.CODED(field.name) and not words.NAME(field.name) and " " not in field.texts[0]
        if not (field.codes or (is_a_code and not (field.side and field.name.endswith("code")))):
            return None
        accept, reject = outcomes.codes(field, self._answer)
        return (
            accept if accept == reject else Expression(f"{json.dumps(reject)} if {_REJECTS} else {json.dumps(accept)}")
        )

    def _of_itself(self, field: Field) -> str | None:
        """What an acknowledgement can say of itself: its time, its counts and its own id."""
        if field.is_time and (field.node.required or not words.ORIGINAL(field.words)):
            form = envelope.spelling(field, self._chooser)
            return f"created | spelled({json.dumps(form)})" if form else None
        # What was received includes what was rejected.
        verdict = statuses.verdict_of(field.name.replace("received", ""))
        is_of_transactions = verdict or words.ITEMS(field.name) or field.name == "received"
        is_a_number = field.node.primitive == "decimal" and not words.CODE(field.name)
        if words.COUNT(field.name) or (is_of_transactions and is_a_number):
            return _COUNTS.get(verdict, "counts.transactions")
        is_anothers = (
            field.side or words.ORIGINAL(field.words) or words.CONVERSATION(field.name) or words.REASON(field.words)
        )
        rest = words.without(field.name, words.IDENTIFIER, words.DOCUMENT, words.ACKNOWLEDGEMENT, words.TRANSACTION)
        is_its_own = field.is_an_id and (field.is_required or not rest)
        return "reference" if is_its_own and not (is_anothers or words.CODED(field.name)) else None


def _invented(field: Field) -> str:
    node = field.node
    if node.default or node.simple is None:
        return node.default or next(iter(field.codes), "")
    usual = (each for each in ("unknown", "false", "No", "1") if field.takes(each))
    return next(usual, None) or values.value_for(node.simple, node.name, random.Random(0))
