"""Find where an acknowledgement gives its reasons: for the document, and for each transaction."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ebthub.drafting import words
from ebthub.drafting.choices import Choice, Table
from ebthub.drafting.fields import Field


class Reason(NamedTuple):
    # The root, a branch of the status, or a transaction's entry.
    zone: Field
    # The element that is written for one reason.
    holder: Field
    text: Field | None
    code: Field | None
    line: Field | None


def find(fields: Sequence[Field], zones: Sequence[Field], taken: Collection[Field]) -> list[Reason]:
    """At most one for each zone. Fields that are `taken` have another job."""
    found = []
    for zone in zones:
        inner = [each for each in zones if each is not zone and each.is_within(zone)]
        own = [each for each in (zone, *fields) if each.is_within(zone) and not any(map(each.is_within, inner))]
        free = [each for each in dict.fromkeys(own) if each.has_text and each not in taken and _may_tell(each)]
        texts = sorted((each for each in free if _is_prose(each, zone)), key=lambda each: _rank(each, zone))
        codes = [each for each in free if words.REASON(each.words) and (each.codes or words.CODE(each.name))]
        if (first := next(iter(texts or codes), None)) is None:
            continue
        below = [each for each in first.below(zone) if not each.node.is_attribute]
        named = [each for each in below if words.REASON(each.name) and not any(one.is_within(each) for one in taken)]
        repeated = [each for each in below if each.node.repeats and not any(one.is_within(each) for one in taken)]
        holder = (repeated or [each for each in named if each.is_group] or [first])[-1]
        around = holder if holder.children else holder.parent or holder
        beside = [each for each in free if each.is_within(around) and each not in texts[:1]]
        beside = [each for each in beside if not any(step.node.repeats for step in each.below(around))]
        coded = [
            each for each in beside if words.REASON(each.words) and (words.CODE(each.name) or each.name == "reason")
        ]
        coded = [each for each in coded if not words.LINE(each.name)]
        line = next((each for each in beside if words.LINE(each.name) and each.is_within(holder)), None)
        found.append(Reason(zone, holder, next(iter(texts), None), next(iter(coded), None), line))
    return found


def keys(found: Sequence[Reason]) -> Table:
    """For set.toml. One form of reason can be read, wherever it stands."""
    readable = [each for each in found if each.holder.path]
    if not readable:
        return {}
    first = readable[0]
    element = first.holder.parent if first.holder.node.is_attribute and first.holder.parent else first.holder
    names = [
        element.node.name,
        *(
            each.holder.node.name
            for each in readable
            if each.holder is each.text and first.holder is first.text and not each.holder.node.is_attribute
        ),
    ]
    table = {"reason": Choice("|".join(dict.fromkeys(names)), "its names speak of a reason or an error")}
    for key, inner in (("reason_text", first.text), ("reason_code", first.code), ("reason_line", first.line)):
        if inner and inner is not element and inner.is_within(element):
            table[key] = Choice("/".join(inner.path[len(element.path) :]), "", is_guess=False)
    return table


def _may_tell(each: Field) -> bool:
    return not (each.side or each.is_time or (words.ORIGINAL(each.name) and not words.REASON(each.name)))


def _is_prose(each: Field, zone: Field) -> bool:
    is_coded = each.codes or each.node.primitive != "string" or words.IDENTIFIER(each.name) or words.ROLE(each.name)
    is_named = words.TEXT(each.name) or words.REASON(each.name) or (each is zone and bool(zone.path))
    is_aside = words.HEADER(words.of_path(each.path[:-1])) and not words.REASON(each.words)
    return bool(
        is_named and not (is_coded or is_aside or words.LINE(each.name) or words.ABOUT(words.TEXT.without(each.name)))
    )


def _rank(each: Field, zone: Field) -> tuple[object, ...]:
    repeats = sum(step.node.repeats and not step.is_present for step in each.below(zone))
    is_telling = any(word in each.name for word in ("text", "txt", "explanation", "descri", "message"))
    return (not words.REASON(each.words), repeats, not is_telling, not each.is_present, len(each.path))
