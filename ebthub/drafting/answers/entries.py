"""Find where an acknowledgement lists transactions."""

from collections.abc import Sequence
from typing import NamedTuple

from ebthub.basics.verdicts import Verdict
from ebthub.documents.paths import OWN_TEXT
from ebthub.drafting import words
from ebthub.drafting.answers import statuses
from ebthub.drafting.answers.statuses import Status
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Table, sure
from ebthub.drafting.fields import Field


class Entry(NamedTuple):
    """An element that is repeated for each transaction."""

    element: Field
    reference: Field
    status: Status | None
    # Where accepted and rejected transactions have elements of their own, which this is.
    verdict: Verdict | None = None

    @property
    def two_way_status(self) -> Status | None:
        """A list of reasons does not count: its code for Accept is meant for whole documents."""
        return self.status if self.status and self.status.is_two_way and not self.status.is_among_reasons else None


def find(fields: Sequence[Field], original: Field, bodies: Sequence[Body]) -> list[Entry]:
    """Several only for one list in each branch of a status, or for the accepted beside the rejected."""
    names = {each.name for body in bodies for each in body.elements}
    listed = {text for body in bodies if body.reference for text in body.reference.texts}
    found = [entry for each in fields if names and (entry := _as_entry(each, original, listed))]
    scores = {entry.element: _score(entry, original, names, listed) for entry in found}
    found = [entry for entry in found if scores[entry.element]]
    if not found:
        return []
    best = max(found, key=lambda entry: scores[entry.element]).element
    beside = [each for each in found if each.element.parent is best.parent and not each.status]
    split = [each._replace(verdict=statuses.verdict_of(each.element.name)) for each in beside]
    if {Verdict.ACCEPT, Verdict.REJECT} <= {each.verdict for each in split}:
        return [each for each in split if each.verdict]
    return [each for each in found if (len(each.element.path), each.element.name) == (len(best.path), best.name)]


def keys(entries: Sequence[Entry]) -> Table:
    first, depth = entries[0], len(entries[0].element.path)
    steps = zip(*(each.element.path for each in entries), strict=True)
    is_shown = any(each.element.is_present for each in entries)
    why = "the sample lists transactions there" if is_shown else "it repeats, and its names speak of transactions"
    table = {
        "transaction": Choice("/".join("|".join(dict.fromkeys(each)) for each in steps), why, not is_shown),
        "transaction_reference": Choice("/".join(first.reference.path[depth:]) or OWN_TEXT, why, not is_shown),
    }
    if accepted := next((each.element.node.name for each in entries if each.verdict is Verdict.ACCEPT), None):
        table["transaction_status"] = Choice(".", "accepted and rejected ones have elements of their own")
    elif status := first.two_way_status:
        accepted = status.said[Verdict.ACCEPT][0]
        table["transaction_status"] = Choice(status.path(depth) or OWN_TEXT, "it has words for both outcomes")
    return table | ({"transaction_accepted": sure(accepted)} if accepted else {})


def _as_entry(element: Field, original: Field, listed: set[str]) -> Entry | None:
    is_nested = any(each.node.repeats and not original.is_within(each) for each in element.chain[:-1])
    if not element.node.repeats or is_nested:
        return None
    near = [element, *element.near()]
    ids = [each for each in near if each is not original and _may_name_a_transaction(each, element, listed)]
    if not ids:
        return None
    ids.sort(
        key=lambda each: (
            not each.holds_one_of(listed),
            not words.ORIGINAL(each.name),
            not words.TRANSACTION(each.name),
        )
    )
    scored = max(statuses.candidates(near), key=lambda each: each.score, default=None)
    return Entry(element, ids[0], status if scored and (status := statuses.of(scored.field)).said else None)


def _may_name_a_transaction(field: Field, element: Field, listed: set[str]) -> bool:
    if not field.may_identify or field.side or words.ABOUT(field.name):
        return False
    if field is element:
        return bool(words.TRANSACTION(field.words)) or field.holds_one_of(listed)
    is_a_code = field.name == "code" or words.REASON(words.of_path(field.path[len(element.path) :]))
    return field.holds_one_of(listed) or bool(
        (words.IDENTIFIER(field.name) or words.POSITION(field.name)) and not is_a_code
    )


def _score(entry: Entry, original: Field, names: set[str], listed: set[str]) -> int:
    """0 if it is no list of transactions."""
    element, is_quoted = entry.element, entry.reference.holds_one_of(listed)
    said = f"{element.words} {entry.reference.name}"
    is_named = (
        any(name in f"{element.name} {entry.reference.name}" for name in names)
        or words.TRANSACTION(said)
        or words.ITEM(said)
    )
    # The element that names the document may have an id of its own, such as a receipt's.
    is_the_documents = original.is_within(element) and not words.ORIGINAL(entry.reference.name)
    has_reason = any(words.REASON(each.name) for each in (element, *element.children))
    is_telling = entry.status or statuses.verdict_of(element.words) or has_reason
    is_likely = (
        is_telling and not is_the_documents and (is_named or (element.is_present and not words.REASON(element.name)))
    )
    return (
        4 * is_quoted + 2 * (element.name in names) + bool(is_named) + element.is_present
        if is_quoted or is_likely
        else 0
    )
