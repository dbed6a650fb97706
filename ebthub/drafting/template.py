"""Write an acknowledgement's template from its schema. The sample shows which optional parts are in use.

No text of the sample is copied, apart from codes that the schema lists or that say what kind of document it is.
"""

import json
import random
from collections.abc import Iterator, Sequence
from xml.sax.saxutils import escape, quoteattr

from ebthub.basics.verdicts import Verdict
from ebthub.documents.model import values
from ebthub.drafting import answer as answers
from ebthub.drafting import envelope, statuses, words
from ebthub.drafting.answer import Answer, Entry
from ebthub.drafting.choices import Chooser
from ebthub.drafting.echoes import Echoes
from ebthub.drafting.fields import Field
from ebthub.drafting.reasons import Reason
from ebthub.drafting.statuses import Status

_XML = "http://www.w3.org/XML/1998/namespace"
_REJECTS = 'verdict == "DocReject"'


class Template:
    def __init__(self, answer: Answer, echoes: Echoes, chooser: Chooser) -> None:
        self._answer, self._echoes, self._chooser = answer, echoes, chooser
        # For each field that has a job: its Jinja expression, or its constant text.
        self._expressions: dict[Field, str] = {}
        self._constants: dict[Field, str] = {}
        # The `if` and `for` statements around a field, the outermost first.
        self._around: dict[Field, list[str]] = {}
        self._wanted: set[Field] = set()
        self._plan()

    def text(self) -> str:
        lines = ['<?xml version="1.0" encoding="UTF-8"?>', *self._element(self._answer.tree.top, "", 0)]
        return "\n".join(lines) + "\n"

    def _plan(self) -> None:
        answer = self._answer
        for field, expression in self._echoes.addressing().items():
            self._give(field, expression)
        if answer.status and not answer.is_by_entry:
            self._plan_status(answer.status, "status")
            if Verdict.ACCEPT not in answer.status.said and answer.sends_accept:
                self._only_if(answer.status.field, answer.tree.top, _REJECTS)
        for entry in answer.entries:
            self._plan_entry(entry)
        for reason in answer.reasons:
            self._plan_reason(reason)
        busy = [*(each.holder for each in answer.reasons if each.holder.path), *self._unused_lists()]
        for field in answer.tree.filled:
            is_spoken_for = field in self._wanted and (field in self._expressions or field in self._constants)
            if not is_spoken_for and not any(map(field.is_within, busy)) and not words.REASON(field.words):
                self._plan_other(field)

    def _unused_lists(self) -> Iterator[Field]:
        """Whatever repeats in the sample and has no job is the sample's own."""
        return (
            each for each in self._answer.fields if each.node.repeats and each not in self._wanted and not each.side
        )

    def _give(self, field: Field, expression: str) -> None:
        self._expressions[field] = expression
        self._wanted.update(field.chain)

    def _fix(self, field: Field, text: str) -> None:
        self._constants[field] = text
        self._wanted.update(field.chain)

    def _only_if(self, field: Field, zone: Field, condition: str) -> bool:
        """Put the condition on the outermost part that is there for this field alone, and that may be left out."""
        for step in field.below(zone):
            is_shared = any(
                each.is_within(step) and not each.is_within(field) and self._has_own_job(each, field)
                for each in self._jobs()
            )
            if not step.node.required and not is_shared:
                self._around.setdefault(step, []).insert(0, f"if {condition}")
                return True
        return False

    def _jobs(self) -> list[Field]:
        answer = self._answer
        return [
            *answer.original,
            *([answer.status.field] if answer.status else []),
            *(each.element for each in answer.entries),
        ]

    def _has_own_job(self, job: Field, field: Field) -> bool:
        return job is not field

    def _plan_status(self, status: Status, word: str) -> None:
        for branch in status.branches:
            self._wanted.update(branch.chain)
            self._around.setdefault(branch, []).append(f"if {word} == {json.dumps(branch.node.name)}")
        if not status.branches:
            self._give(status.field, word)

    def _plan_entry(self, entry: Entry) -> None:
        answer, element, status = self._answer, entry.element, entry.status
        zone = self._zone_of(element)
        is_needed = all(each.node.required for each in element.below(zone))
        lists_all = answer.is_by_entry or entry.verdict or answers.has_both(status)
        rejected = f"faults or {_REJECTS}"
        chosen = {Verdict.ACCEPT: f" if not ({rejected})", Verdict.REJECT: f" if {rejected}", None: ""}[entry.verdict]
        listed = "every_transaction" if is_needed or answer.is_by_entry else "transactions"
        self._around[element] = [f"for key, faults in {listed}{chosen if lists_all or is_needed else ' if faults'}"]
        self._give(entry.reference, "key")
        if answer.is_by_entry and answer.status:
            self._plan_status(answer.status, "status")
        elif status and answers.has_both(status):
            accept, reject = (json.dumps(status.said[each][0]) for each in (Verdict.ACCEPT, Verdict.REJECT))
            self._plan_status(status, f"({reject} if {rejected} else {accept})")
        elif status and not status.branches:
            is_list = len(status.field.codes) > 2 and status.field.node.simple is not None
            general = is_list and values.general_code(status.field.node.simple, status.said.get(Verdict.ACCEPT, ()))
            self._fix(status.field, general or status.said.get(Verdict.REJECT, ["Rejected"])[0])
        if answer.is_by_entry and Verdict.ACCEPT not in answer.statuses:
            self._only_if(element, zone, _REJECTS)
        elif not (is_needed or answer.is_by_entry):
            # Where the schema takes reasons or entries and not both, the reasons come first.
            is_either = any(each.node.choice and not each.node.choice_repeats for each in element.below(zone))
            if is_either or len(element.below(zone)) > 1:
                self._only_if(element, zone, "transactions and not problems" if is_either else "transactions")

    def _zone_of(self, field: Field) -> Field:
        branches = self._answer.status.branches if self._answer.status else ()
        return next((each for each in branches if field.is_within(each)), self._answer.tree.top)

    def _plan_reason(self, reason: Reason) -> None:
        answer, holder, zone = self._answer, reason.holder, reason.zone
        entry = next((each for each in answer.entries if each.element is zone), None)
        listed = "problems" if answer.entries else "reasons"
        if entry:
            listed = "(faults or problems)" if answer.is_by_entry or "every" in self._around[zone][-1] else "faults"
        elif statuses.verdict_of(zone.node.name) is Verdict.PARTIAL and zone.path:
            listed = "reasons"
        is_needed = all(each.node.required for each in holder.below(zone))
        loops = holder.node.repeats and holder is not zone and (not is_needed or not answer.sends_accept)
        if loops:
            self._around.setdefault(holder, []).append(f"for problem in {listed}")
        if not loops or not all(each.node.required or each in self._wanted for each in holder.below(zone)[:-1]):
            self._only_if(holder, zone, listed)
        if reason.text:
            joined = f'{listed} | join("; ", attribute="text") or "accepted"' if entry else "explanation"
            self._give(reason.text, "problem.text" if loops else joined)
        if code := reason.code:
            is_free = not code.codes and code.takes("InvalidTransaction")
            if is_free and loops and code.is_within(holder):
                self._give(code, "problem.code")
            else:
                self._fix(code, self._general_code(code))
            if not code.is_within(holder):
                self._only_if(code, zone, listed)
        if reason.line and loops:
            self._give(reason.line, "problem.line or 1")
            if not reason.line.node.required:
                self._give(reason.line, "problem.line")
                self._around[reason.line] = ["if problem.line"]

    def _general_code(self, code: Field) -> str:
        said = self._answer.status.said if self._answer.status else {}
        accepting = [*said.get(Verdict.ACCEPT, ()), *said.get(Verdict.PARTIAL, ())]
        usual = (
            each for each in ("InvalidDocument", "INVALID", "999", "99", "1") if not code.codes and code.takes(each)
        )
        found = next(usual, None) or values.general_code(code.node.simple, accepting) or self._invented(code)
        self._chooser.notes.append(f'Every fault gets the reason code "{found}" at {code.text}. That is a guess.')
        return found

    def _plan_other(self, field: Field) -> None:
        """A field of the sample that the hub does not read. It is left out unless it can be filled in truly."""
        if field.node.fixed is not None:
            self._fix(field, field.node.fixed)
        elif echo := self._echoes.expression(field):
            self._give(field, echo)
            if not field.node.required and echo.startswith("original."):
                self._around.setdefault(field, []).append(f"if {echo}")
        elif expression := self._own(field):
            self._give(field, expression)
        elif self._is_code(field):
            self._fix(field, field.texts[0])

    def _own(self, field: Field) -> str | None:
        """What the acknowledgement can say of itself."""
        if field.is_time and (field.node.required or not words.ORIGINAL(field.words)):
            form = envelope.spelling(field, self._chooser)
            return f"created | spelled({json.dumps(form)})" if form else None
        if words.COUNT(field.name) or (field.node.primitive == "decimal" and statuses.verdict_of(field.name)):
            which = {Verdict.ACCEPT: "accepted", Verdict.REJECT: "rejected"}.get(
                statuses.verdict_of(field.name) or Verdict.PARTIAL
            )
            return f"counts.{which or 'transactions'}"
        is_id = field.may_identify and words.IDENTIFIER(field.name) and not (field.side or words.ABOUT(field.name))
        is_earlier = words.ORIGINAL(field.words) or words.CONVERSATION(field.name) or words.CODED(field.name)
        return "reference" if is_id and not is_earlier else None

    def _is_code(self, field: Field) -> bool:
        is_of_the_sample = words.ORIGINAL(field.words) or field.node.primitive == "boolean" or "duplicate" in field.name
        if is_of_the_sample or not field.texts:
            return False
        return bool(
            field.codes or (words.CODED(field.name) and " " not in field.texts[0] and not words.NAME(field.name))
        )

    def _invented(self, field: Field) -> str:
        simple = field.node.simple
        if field.node.fixed or field.node.default or simple is None:
            return field.node.fixed or field.node.default or next(iter(field.codes), "")
        usual = (each for each in ("unknown", "false", "1") if not field.codes and field.takes(each))
        return next(usual, None) or values.value_for(simple, field.node.name, random.Random(0))

    def _value(self, field: Field) -> str:
        if field not in self._expressions and field not in self._constants:
            # The schema requires it, and nothing above gave it a job.
            if expression := self._echoes.expression(field) or self._own(field):
                self._expressions[field] = expression
            elif words.REASON(field.words) and field.codes:
                self._constants[field] = self._general_code(field)
            else:
                self._constants[field] = field.texts[0] if self._is_code(field) else self._invented(field)
                if field.node.fixed is None and not self._is_code(field):
                    self._chooser.notes.append(
                        f'The template always has "{self._constants[field]}" at {field.text}. That is a guess.'
                    )
        if (expression := self._expressions.get(field)) is None:
            return escape(self._constants[field], {'"': "&quot;", "{": "&#123;"})
        is_prose = "text" in expression or expression == "explanation"
        shown = f"({expression})" if " " in expression and is_prose else expression
        return f"{{{{ {shown}{' | text' * (is_prose and not field.node.is_attribute)} }}}}"

    def _written(self, fields: Sequence[Field]) -> list[Field]:
        """Those with a job, those that are required, and one from each choice that must be made."""
        chosen = {each.node.choice for each in fields if each in self._wanted}
        found = []
        for each in sorted(fields, key=lambda each: not each.is_present):
            must_choose = each.node.must_choose and each.node.choice not in chosen
            if each.node.tag and (each in self._wanted or each.node.required or must_choose):
                found.append(each)
                chosen.add(each.node.choice)
        return [each for each in fields if each in found]

    def _element(self, field: Field, namespace: str, depth: int) -> Iterator[str]:
        node, indent, around = field.node, "  " * depth, self._around.get(field, [])
        start = f"{indent}<{node.local}" + (
            f" xmlns={quoteattr(node.namespace)}" if node.namespace != namespace else ""
        )
        written = self._written(field.children)
        start += "".join(self._attribute(each, number) for number, each in enumerate(written) if each.node.is_attribute)
        elements = [each for each in written if not each.node.is_attribute]
        yield from (f"{{% {each} %}}" for each in around)
        if elements:
            yield f"{start}>"
            for each in elements:
                yield from self._element(each, node.namespace, depth + 1)
            yield f"{indent}</{node.local}>"
        elif node.simple is not None and (
            field in self._expressions or field in self._constants or not field.takes("") or node.required
        ):
            yield f"{start}>{self._value(field)}</{node.local}>"
        else:
            yield f"{start}/>"
        yield from (f"{{% end{each.split()[0]} %}}" for each in reversed(around))

    def _attribute(self, field: Field, number: int) -> str:
        node, value, declared = field.node, self._value(field), ""
        prefix = "xml:" if node.namespace == _XML else f"a{number}:" if node.namespace else ""
        if node.namespace not in ("", _XML):
            declared = f" xmlns:a{number}={quoteattr(node.namespace)}"
        if value in node.variants and (namespace := node.variants[value].target_namespace):
            declared, value = f"{declared} xmlns:typed={quoteattr(namespace)}", f"typed:{value}"
        text = f'{declared} {prefix}{node.local}="{value}"'
        for statement in self._around.get(field, []):
            text = f"{{% {statement} %}}{text}{{% endif %}}"
        return text
