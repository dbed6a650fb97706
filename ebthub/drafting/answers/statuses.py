"""Find how an acknowledgement says Accept, PartialAccept and DocReject: by a code, or by the name of an element."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.documents.manifest import ANY_OTHER
from ebthub.documents.model import values
from ebthub.drafting import words
from ebthub.drafting.answers.reasons import is_a_code
from ebthub.drafting.choices import Choice, Chooser, Scored, Table, Undecided, sure, weigh
from ebthub.drafting.fields import Field

ACCEPT, PARTIAL, REJECT = Verdict.ACCEPT, Verdict.PARTIAL, Verdict.REJECT
# "Accepted with errors" has words of all three. The first here counts.
_MEANINGS = {PARTIAL: words.PARTIAL, REJECT: words.REJECT, ACCEPT: words.ACCEPT}
_NEGATED = {
    re.compile(f"{words.NEGATION.pattern} {words.ACCEPT.pattern}"): REJECT,
    re.compile(f"{words.NEGATION.pattern} (?:errors?|erreurs?|errores|errori|fehler|fouten)$"): ACCEPT,
}
# For a schema that does not explain its codes: ENTSO-E's, UN/EDIFACT's, ISO 20022's, HL7's and X12's, and yes or no.
_CONVENTIONS: tuple[Mapping[str, Verdict], ...] = (
    {"A01": ACCEPT, "A02": REJECT, "A03": PARTIAL},
    {"39": ACCEPT, "41": REJECT},
    {"AP": ACCEPT, "AB": ACCEPT, "RE": REJECT},
    {**dict.fromkeys(("ACTC", "ACCP", "ACSP", "ACSC", "ACWC", "RCVD"), ACCEPT), "RJCT": REJECT, "PART": PARTIAL},
    {"AA": ACCEPT, "AR": REJECT, "AE": REJECT},
    {"A": ACCEPT, "R": REJECT, "P": PARTIAL},
    {"Y": ACCEPT, "N": REJECT},
)
# A list of reasons is longer than this. In such a list, only a few codes speak of the document as a whole.
_MOST_STATUSES = 8
_OF_THE_WHOLE = words.Words("fully message document processed")

Said = dict[Verdict, list[str]]


class Status(NamedTuple):
    # The field that holds the code, or the element that holds one of the `branches`.
    field: Field
    said: Said
    branches: tuple[Field, ...] = ()

    def path(self, depth: int = 0) -> str:
        names = "|".join(each.node.name for each in self.branches)
        return "/".join((*self.field.path[depth:], *filter(None, [names])))

    @property
    def is_two_way(self) -> bool:
        return ACCEPT in self.said and REJECT in self.said

    @property
    def is_among_reasons(self) -> bool:
        return _lists_reasons(self.field)


def verdict_of(text: str) -> Verdict | None:
    said = words.plain(text)
    verdict = next((verdict for verdict, each in _MEANINGS.items() if each(said)), None)
    return next((opposite for negated, opposite in _NEGATED.items() if negated.search(said)), verdict)


def of(field: Field) -> Status:
    alternatives = [each for each in field.elements if each.node.choice and not each.node.repeats]
    said = _sorted({each.node.name: verdict_of(each.node.name) for each in alternatives})
    if ACCEPT in said and REJECT in said:
        return Status(field, said, tuple(each for each in alternatives if verdict_of(each.node.name)))
    return Status(field, _by_code(field) if field.has_text else {})


def candidates(fields: Iterable[Field]) -> list[Scored]:
    found = []
    for each in (each for each in fields if not (each.side or each.is_time or words.ORIGINAL(each.name))):
        status = of(each)
        word = words.STATUS(each.name) if each.has_text and not words.COUNT(each.name) else ""
        # The list of a document's types may speak of accepting and rejecting too.
        is_listed = status.is_two_way and (not status.is_among_reasons or bool(words.REASON(each.words)))
        signs = {
            "the schema has words there for both outcomes": 2 * is_listed,
            f'its name says "{word}"': 2 * bool(word and not words.TEXT(each.name)),
            "the sample has it": each.is_present,
        }
        if is_listed or (word and not words.TEXT(each.name)):
            against = status.is_among_reasons + len(each.path) / 2
            found.append(weigh(each, signs, against, is_confirmed=is_listed and not status.is_among_reasons))
    return found


def settled(status: Status, chooser: Chooser) -> tuple[Status, Table]:
    """With the words that the operator has given. Raises Undecided where a verdict still has none."""
    given = {each: list(filter(None, text.split(","))) for each in Verdict if (text := chooser.text(each)) is not None}
    taken, codes = {word for listed in given.values() for word in listed}, status.field.codes
    guessed = {verdict: [word for word in listed if word not in taken] for verdict, listed in status.said.items()}
    said = {verdict: listed for verdict, listed in (guessed | given).items() if listed}
    # Only a schema that lists no other word shows that an acknowledgement can only reject.
    only_rejects = ACCEPT in given or (codes and set(codes) <= set(said.get(REJECT, ())))
    if lacking := [each for each in (REJECT, ACCEPT) if each not in said and not (only_rejects and each is ACCEPT)]:
        listed = [f"{code}  {meaning[:80]}".strip() for code, meaning in codes.items()] or status.field.texts
        form = "WORD" + " and --choose Accept=WORD, or Accept= if it can only reject" * (len(lacking) > 1)
        raise Undecided(f"The word for {lacking[0]} in {status.field.text}", lacking[0], form, dict.fromkeys(listed))
    if is_a_code(status.field) and not words.STATUS(status.field.name) and ANY_OTHER not in said[REJECT]:
        said[REJECT] = [*said[REJECT], ANY_OTHER]
    if not status.is_among_reasons and ACCEPT in said:
        _check_the_rest(status.field, {word for listed in said.values() for word in listed}, chooser)
    table: Table = {verdict: _explained(status, verdict, listed) for verdict, listed in said.items()}
    return status._replace(said=said), table | {each: sure(said[each], "you chose it") for each in given if given[each]}


def _check_the_rest(field: Field, known: Collection[str], chooser: Chooser) -> None:
    """The hub cannot read an acknowledgement whose status is none of the `known` words."""
    if ANY_OTHER in known:
        return
    if shown := [each for each in field.texts if each not in known]:
        what = f'The meaning of "{one_line(shown[0], 40)}", which the sample has at {field.text},'
        raise Undecided(what, "VERDICT", "WORD,WORD, where VERDICT is Accept, PartialAccept or DocReject", ())
    if rest := [each for each in field.codes if each not in known]:
        chooser.notes.append(
            f"The schema also allows these statuses, and the hub will refuse an acknowledgement that has one: "
            f"{one_line(', '.join(rest), 200)}. If partners use them, add them under [acknowledgement.statuses]."
        )


def _explained(status: Status, verdict: Verdict, listed: list[str]) -> Choice:
    if verdict_of(listed[0]) is verdict:
        return Choice(listed, "the word says so", not (status.field.codes or status.branches))
    meaning = status.field.codes.get(listed[0])
    return Choice(listed, f'the schema says "{meaning[:60]}"' if meaning else "that is its usual meaning")


def _by_code(field: Field) -> Said:
    if field.node.primitive == "boolean":
        true, false = ["true", "1"], ["false", "0"]
        meanings = {ACCEPT: {ACCEPT: true, REJECT: false}, REJECT: {ACCEPT: false, REJECT: true}}
        return meanings.get(verdict_of(field.name) or PARTIAL, {})
    if _lists_reasons(field):
        return _among_reasons(field)
    codes = field.codes or dict.fromkeys(field.texts, "")
    found = {code: verdict_of(code) or verdict_of(meaning) for code, meaning in codes.items()}
    usual = _by_convention(codes, is_whole_list=bool(field.codes))
    agrees = all(found[code] in (None, verdict) for verdict, listed in usual.items() for code in listed)
    return _sorted(found | {code: verdict for verdict, listed in usual.items() for code in listed if agrees})


def _lists_reasons(field: Field) -> bool:
    is_a_status = words.STATUS(field.name) and not words.REASON(field.name)
    return len(field.codes) > _MOST_STATUSES and not is_a_status


def _among_reasons(field: Field) -> Said:
    said: Said = {}
    for code, meaning in field.codes.items():
        text = words.plain(meaning)
        is_of_the_whole = _OF_THE_WHOLE(text) and (verdict_of(text) is not REJECT or "reject" in text)
        if verdict := verdict_of(text if is_of_the_whole else code if " " not in words.plain(code) else ""):
            said.setdefault(verdict, [code])
    usual = _by_convention(field.codes, is_whole_list=False)
    if usual and (not any(field.codes.values()) or usual.get(ACCEPT) == said.get(ACCEPT)):
        said = usual
    if ACCEPT in said and REJECT not in said and (general := values.general_code(field.node.simple, said[ACCEPT])):
        said[REJECT] = [general]
    return said | {REJECT: [*said[REJECT], ANY_OTHER]} if REJECT in said else said


def _by_convention(codes: Collection[str], *, is_whole_list: bool) -> Said:
    for convention in _CONVENTIONS:
        known = {code: verdict for code, verdict in convention.items() if code in codes}
        if len(set(known.values())) > 1 or (is_whole_list and len(known) == len(codes)):
            return _sorted(known)
    return {}


def _sorted(verdicts: Mapping[str, Verdict | None]) -> Said:
    """The plainest word of each verdict comes first, since that one is written."""
    ordered = sorted(verdicts, key=lambda word: (not word.lower().startswith(("accept", "reject", "doc")), len(word)))
    return {
        verdict: listed for verdict in Verdict if (listed := [word for word in ordered if verdicts[word] is verdict])
    }
