"""The rest of a sample's envelope, for the documents that `convert` makes."""

import re
from collections.abc import Container
from itertools import chain, count

from ebthub.drafting import words
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Table, sure
from ebthub.drafting.envelope import SIDES, Envelope
from ebthub.drafting.fields import Field


def of(envelope: Envelope, body: Body) -> dict[Field, str]:
    """Required values and codes. A document that is one transaction has columns for all but its header."""
    own = {envelope.sender, envelope.recipient, envelope.reference[0], *envelope.created, *body.accounts, *body.counts}
    own |= {each for name, each in descriptions(envelope).items() if name.endswith("_name")}
    written = {step for each in envelope.named for step in each.chain}
    found = {}
    for each in envelope.tree.filled:
        if each in own or body.holds(each) or each.node.fixed is not None or words.COUNT(each.name):
            continue
        # Every spoke downloads set.toml.
        if words.CONSUMER(each.words) and not (each.codes or each.side):
            continue
        is_code = is_a_code(each)
        is_placed = all(step.node.required or step.node.must_choose or step in written for step in each.chain[:-1])
        is_needed = each.node.required or each.node.must_choose or each in written
        is_header = each.side or each in written or (is_code and (words.HEADER(each.words) or not each.path[1:]))
        if is_placed and (is_needed or is_code) and (body.elements or is_header):
            found[each] = each.texts[0]
    # So that `convert` can tell whose values these are.
    if any(each.side for each in found):
        found |= {each: each.texts[0] for each in (envelope.sender, envelope.recipient)}
    return found


def is_a_code(field: Field) -> bool:
    return bool(field.codes or (words.CODED(field.name) and not words.IDENTIFIER(words.CODED.without(field.name))))


def suits_any_root(field: Field) -> bool:
    """Whether it says nothing of what kind of document it is in."""
    return bool(field.side or words.REVISION(field.name))


def descriptions(envelope: Envelope) -> dict[str, Field]:
    """Each party's name, type, codes and further ids, by the names that [document.extra] has for them."""
    found: dict[str, Field] = {}
    for each in envelope.tree.single:
        what = "name" if words.NAME(each.name) else "type" if words.ROLE(each.name) else ""
        if not each.side or each in envelope.named or "contact" in each.words:
            continue
        if what:
            found.setdefault(f"{each.side}_{what}", each)
        elif each.is_an_id or is_a_code(each):
            found[name_for(each, found)] = each
    return found


def name_for(field: Field, taken: Container[str]) -> str:
    """In [document.extra]."""
    own = words.without(field.name, *SIDES.values()) if field.side else field.name
    name = f"{field.side or 'document'} {'id' if field.side and field.is_an_id else own or 'value'}".replace(" ", "_")
    return next(each for each in chain([name], (f"{name}_{number}" for number in count(2))) if each not in taken)


def participants(envelope: Envelope) -> list[Table]:
    """Where the start of an id seems to tell a party's type, as ER- and ED- do."""
    described = descriptions(envelope)
    types = [each.texts[0] for side in SIDES if (each := described.get(f"{side}_type"))]
    starts = [re.match(r"[A-Za-z]{1,3}-(?=\d)", each.texts[0]) for each in (envelope.sender, envelope.recipient)]
    prefixes = [each[0] for each in starts if each]
    if len(set(types)) < 2 or len(set(prefixes)) < 2:
        return []
    return [
        {
            "type": sure(kind),
            "name": sure(f"Test {kind}"),
            "ids": Choice([f"{prefix}*"], f"the id of the sample's {kind} begins so"),
        }
        for kind, prefix in zip(types, prefixes, strict=True)
    ]
