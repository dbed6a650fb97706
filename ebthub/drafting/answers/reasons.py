"""Find where an acknowledgement gives its reasons: for the document, and for each transaction."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ebthub.drafting import words
from ebthub.drafting.choices import Choice, Table, sure
from ebthub.drafting.fields import Field


class Reason(NamedTuple):
    # The root, a branch of the status, or a transaction's entry.
    zone: Field
    # What is written once for each reason.
    holder: Field
    text: Field | None
    code: Field | None
    line: Field | None

    @property
    def element(self) -> Field:
        """The nearest element that holds all its fields."""
        inner = [each for each in (self.text, self.code) if each]
        around = (each for each in reversed(self.holder.chain) if not each.node.is_attribute)
        return next((each for each in around if all(one.is_within(each) for one in inner)), self.holder)


def find(fields: Sequence[Field], zones: Sequence[Field], taken: Collection[Field]) -> list[Reason]:
    """At most one for each zone. Fields that are `taken` have another job."""
    found = []
    for zone in zones:
        inner = [each for each in zones if each is not zone and each.is_within(zone)]
        own = [each for each in fields if each.is_within(zone) and not any(map(each.is_within, inner))]
        found.append(_in_zone(zone, [each for each in own if each not in taken and _may_tell(each)], taken))
    return [each for each in found if each]


def keys(found: Sequence[Reason]) -> Table:
    """For set.toml. One form of reason can be read, wherever it stands."""
    readable = [each for each in found if not each.element.node.is_attribute]
    if not readable:
        return {}
    first, element = readable[0], readable[0].element
    alike = [each for each in readable if each is first or (each.element is each.text and element is first.text)]
    names = "|".join(dict.fromkeys(each.element.node.name for each in alike))
    table = {"reason": Choice(names, "its names speak of a reason or an error")}
    for key, inner in (("reason_text", first.text), ("reason_code", first.code), ("reason_line", first.line)):
        if inner and inner is not element and inner.is_within(element):
            table[key] = sure("/".join(inner.path[len(element.path) :]))
    return table


def _in_zone(zone: Field, free: Sequence[Field], taken: Collection[Field]) -> Reason | None:
    text = min((each for each in free if _is_prose(each, zone)), key=lambda each: _rank(each, zone), default=None)
    if (first := text or next(filter(is_a_code, free), None)) is None:
        return None
    own = [each for each in first.below(zone) if not any(one.is_within(each) for one in taken)]
    repeated = [each for each in own if each.node.repeats]
    holder = (repeated or [each for each in own if each.is_group and words.REASON(each.name)] or [first.named_by])[-1]
    around = holder if holder.is_group or any(map(is_a_code, holder.children)) else holder.parent or holder
    beside = [each for each in around.near() if each in free and each is not text]
    line = next((each for each in beside if words.LINE(each.name) and each.is_within(holder)), None)
    codes = [each for each in (*beside, first) if is_a_code(each)]
    # A Reason beside a ReasonText is its code.
    codes += (each for each in beside if text and words.TEXT(text.name) and not words.REASON.without(each.name))
    return Reason(zone, holder, text, next(iter(codes), None), line)


def _may_tell(field: Field) -> bool:
    is_quoted = words.ORIGINAL(field.name) and not words.REASON(field.name)
    return field.has_text and not (field.side or field.is_time or is_quoted)


def is_a_code(field: Field) -> bool:
    # An ItemId beside an error's text names what is at fault.
    is_anothers_id = field.is_an_id and "cod" not in field.name and words.without(field.name, words.CODE, words.REASON)
    is_listed = words.REASON(field.name) and not words.TEXT(field.name) and field.codes
    is_named = (words.CODE(field.name) and not is_anothers_id) or is_listed
    return bool(field.has_text and is_named and words.REASON(field.words) and not words.LINE(field.name))


def _is_prose(field: Field, zone: Field) -> bool:
    is_coded = field.codes or field.node.primitive != "string" or words.IDENTIFIER(field.name)
    is_other = words.LINE(field.name) or words.ABOUT(words.without(field.name, words.TEXT, words.STATUS))
    is_in_header = words.HEADER(words.of_path(field.path[:-1])) and not words.REASON(field.words)
    is_named = words.TEXT(field.name) or words.REASON(field.name) or field is zone
    return bool(is_named and not (is_coded or is_other or is_in_header))


def _rank(field: Field, zone: Field) -> tuple[int, ...]:
    """The lowest is best."""
    lists = sum(each.node.repeats and not each.is_present for each in field.below(zone))
    return (not words.REASON(field.words), lists, not words.PROSE(field.name), not field.is_present, len(field.path))
