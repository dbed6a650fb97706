"""Find how an acknowledgement says Accept, PartialAccept and DocReject: by a code, or by the name of an element."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ebthub.basics.verdicts import Verdict
from ebthub.documents.manifest import ANY_OTHER
from ebthub.documents.model import values
from ebthub.drafting import words
from ebthub.drafting.choices import Scored
from ebthub.drafting.fields import Field

_A, _P, _R = Verdict.ACCEPT, Verdict.PARTIAL, Verdict.REJECT
# For a schema that does not explain its codes: ENTSO-E's, UN/EDIFACT's, HL7's and X12's, and the usual letters.
_CONVENTIONS: tuple[Mapping[str, Verdict], ...] = (
    {"A01": _A, "A02": _R, "A03": _P},
    {"39": _A, "41": _R},
    {"AA": _A, "AR": _R, "AE": _R},
    {"A": _A, "R": _R, "P": _P},
    {"Y": _A, "N": _R},
)
# A list of reasons is longer than this. In one, only a few codes speak of the document as a whole.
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


def verdict_of(text: str) -> Verdict | None:
    said = words.plain(text)
    return next(
        (verdict for verdict, each in ((_P, words.PARTIAL), (_R, words.REJECT), (_A, words.ACCEPT)) if each(said)), None
    )


def candidates(fields: Iterable[Field]) -> Iterator[tuple[Scored, Status]]:
    for each in fields:
        if each.side or each.is_time or words.ORIGINAL(each.name):
            continue
        if status := of(each):
            is_named = bool(words.STATUS(each.name))
            is_two_way = _R in status.said and _A in status.said
            is_reason = bool(words.REASON(each.words))
            is_short = len(each.codes) <= _MOST_STATUSES
            if (
                is_named
                or (is_two_way and (is_short or is_reason))
                or (is_reason and not is_short and _A in status.said)
            ):
                score = 2 * is_named + 2 * is_two_way + is_short + each.is_present - len(each.path) / 2
                is_listed = is_two_way and bool(each.codes or status.branches)
                why = (
                    "the schema lists its words"
                    if is_listed
                    else f'its name says "{words.STATUS(each.name) or words.REASON(each.words)}"'
                )
                yield Scored(score, each, why, is_listed and is_short), status


def of(field: Field) -> Status | None:
    branches = [
        each for each in field.elements if each.node.choice and not each.node.repeats and verdict_of(each.node.name)
    ]
    said = _sorted({each.node.name: verdict_of(each.node.name) for each in branches})
    if _A in said and _R in said:
        return Status(field, said, tuple(branches))
    return Status(field, _by_code(field)) if field.has_text else None


def _by_code(field: Field) -> Said:
    if field.node.primitive == "boolean":
        true, false = ["true", "1"], ["false", "0"]
        return (
            {_A: false, _R: true}
            if verdict_of(field.name) is _R
            else {_A: true, _R: false}
            if verdict_of(field.name)
            else {}
        )
    codes = field.codes or dict.fromkeys(field.texts, "")
    if len(codes) > _MOST_STATUSES:
        return _among_reasons(field)
    found = {code: verdict_of(code) or verdict_of(said) for code, said in codes.items()}
    return _sorted(found) or _by_convention(codes, is_whole_list=bool(field.codes))


def _among_reasons(field: Field) -> Said:
    found = _sorted(
        {code: verdict_of(f"{code} {said}") for code, said in field.codes.items() if _is_of_the_whole(code, said)}
    )
    said = {verdict: listed[:1] for verdict, listed in found.items()}
    usual = _by_convention(field.codes, is_whole_list=False)
    said = usual if usual and (not said or usual.get(_A) == said.get(_A)) else said
    if _A in said and _R not in said and (general := values.general_code(field.node.simple, said[_A])):
        said[_R] = [general]
    return said | {_R: [*said[_R], ANY_OTHER]} if _R in said else said


def _is_of_the_whole(code: str, said: str) -> bool:
    text = words.plain(said)
    is_refusal = verdict_of(text) is _R
    return bool(_OF_THE_WHOLE(text) and (not is_refusal or "reject" in text)) or words.plain(code) in (
        "accepted",
        "rejected",
        "ok",
    )


def _by_convention(codes: Iterable[str], *, is_whole_list: bool) -> Said:
    for convention in _CONVENTIONS:
        known = {code: verdict for code, verdict in convention.items() if code in codes}
        if known and (len(set(known.values())) > 1 or (is_whole_list and set(codes) <= set(convention))):
            return _sorted(known)
    return {}


def _sorted(verdicts: Mapping[str, Verdict | None]) -> Said:
    """The plainest word of each verdict comes first, since that one is written."""
    ordered = sorted(
        verdicts, key=lambda word: (not words.plain(word).startswith(("accept", "reject", "doc")), len(word))
    )
    return {
        verdict: listed for verdict in Verdict if (listed := [word for word in ordered if verdicts[word] is verdict])
    }
