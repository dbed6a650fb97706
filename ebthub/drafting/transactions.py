"""Find a document's transactions, and what tells the type of each.

Where the signs are weak, the whole document is one transaction. Nothing can then be cut out of what belongs together.
"""

from collections.abc import Collection, Sequence

from ebthub.documents.model.shapes import steps
from ebthub.drafting import insides, requests, words
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Chooser, Scored, sure, weigh
from ebthub.drafting.envelope import Envelope
from ebthub.drafting.fields import Field, Tree

_MOST_TYPES_IN_A_CODE = 50
# Two lists side by side are both of transactions if each has this much in its favour.
_CLEAR_SCORE = 3
# A choice of so many groups is a choice of types, whatever stands beside it.
_MANY_TYPES = 4


def find(trees: Sequence[Tree], envelope: Envelope, chooser: Chooser, answered: Collection[str]) -> Body:
    """There is a tree for each of the root's grammars."""
    tree, body = trees[0], Body(trees[0])
    headers = {each.path[0] for each in envelope.named}
    outer = [each for each in tree.top.near() if not each.named_by.path[1:] or each.path[0] in headers]
    shared = list(filter(insides.is_account, outer))
    if (given := chooser.fields("transaction", tree)) is not None:
        found, choice = given, sure(None, "you chose it")
    else:
        found, choice = _elements(envelope, answered, is_about_one=bool(shared))
    path = _path_to(found)
    body.table["transaction"] = choice._replace(value=path)
    if found:
        alike = (each.field(node.path[1:]) for each in trees for node in each.top.node.find(steps(path)))
        body.elements = [each for each in alike if each] or found
        _note_types(body)
        insides.note_counts(body, chooser)
        insides.note_reference(body, chooser, answered)
        insides.note_accounts(body, chooser, [*body.fields(), *shared])
        insides.note_answers(body, chooser, body.fields())
    else:
        body.kinds = {tree.root: tree.top}
        insides.note_accounts(body, chooser, shared or tree.top.walk())
        insides.note_answers(body, chooser, tree.top.near(2))
    return body


def _path_to(elements: Sequence[Field]) -> str:
    if not elements or (parent := elements[0].parent) is None:
        return ""
    is_every_child = parent.path and 1 < len(elements) == len(parent.elements)
    return "/".join((*parent.path, "*" if is_every_child else "|".join(each.node.name for each in elements)))


def _elements(envelope: Envelope, answered: Collection[str], *, is_about_one: bool) -> tuple[list[Field], Choice]:
    tree = envelope.tree
    entered = tree.top.walk(lambda each: _wraps_all(each, envelope) or _may_be_or_hold_them(each, envelope))
    groups = [each for each in entered if not envelope.sender.is_within(each)]
    near = tree.top.near(max(2, len(envelope.reference[0].path)))
    has_total = any(words.TOTAL(each.name) and not words.NUMBER(each.name) for each in near)
    scored = [one for each in groups if (one := _as_transaction(each, answered, is_about_one or has_total))]
    if shown := [each for each in scored if each.field.is_present or not tree.has_samples]:
        best = max(shown, key=lambda each: (each.score, -len(each.field.path)))
        return _with_its_like(best, scored), Choice(None, best.why, not best.is_confirmed)
    bodies = _largest_choice([each for each in groups if len(each.path) <= 2])
    if not is_about_one and any(each.is_present or not tree.has_samples for each in bodies):
        return bodies, Choice(None, "a document holds one of these")
    why = "its envelope has a total" if has_total else "nothing in it repeats and stands by itself"
    why = "its envelope names one account" if is_about_one else why
    return [], Choice(None, f"{why}, so the whole document is one transaction")


def _wraps_all(field: Field, envelope: Envelope) -> bool:
    """Whether a sample has everything in this one element, as ISO 20022 does."""
    present = [each for each in field.parent.elements if each.is_present] if field.parent else []
    return present == [field] and envelope.sender.is_within(field) and not words.HEADER(field.name)


def _may_be_or_hold_them(field: Field, envelope: Envelope) -> bool:
    above = field.chain[-2] if field.path[1:] else None
    # One of several bodies is a transaction, and what repeats in it is a detail.
    is_a_body = above and above.node.choice and not (words.TRANSACTION(above.name) or _wraps_all(above, envelope))
    if is_a_body or (above and above.node.repeats):
        return False
    is_header = words.HEADER(field.name) or envelope.sender.is_within(field) or envelope.recipient.is_within(field)
    is_aside = field.side or words.ASIDE(field.name) or words.ACKNOWLEDGEMENT(field.name)
    return field.is_group and len(field.path) <= 3 and not (is_header or is_aside)


def _as_transaction(group: Field, answered: Collection[str], is_one_item: bool) -> Scored | None:
    repeats = group.node.repeats or group.tree.present.get(group.path, 0) > 1
    word = words.TRANSACTION(group.words if repeats else group.name)
    is_wrapper = any(each.node.repeats and each.is_group for each in group.elements)
    if not repeats and (not word or is_wrapper):
        return None
    has_account = any(map(insides.is_account, group.walk()))
    if not word and (is_one_item or words.REASON(group.name) or (words.DETAIL(group.name) and not has_account)):
        return None
    ids = [each for each in group.near(2) if each.may_identify and words.IDENTIFIER(each.name)]
    is_listed = any(each.holds_one_of(answered) for each in ids)
    signs = {
        f'its path says "{word}"': 3 * bool(word),
        "the sample acknowledgement lists it": 2 * is_listed,
        "it names an account": 2 * has_account,
        "it may repeat": repeats,
    }
    return weigh(group, signs, is_confirmed=is_listed)


def _with_its_like(best: Scored, scored: Sequence[Scored]) -> list[Field]:
    assert best.field.parent
    beside, node = best.field.parent.elements, best.field.node
    if node.choice_repeats:
        return [each for each in beside if each.node.choice == node.choice]
    clear = [each.field for each in scored if min(each.score, best.score) >= _CLEAR_SCORE]
    return [each for each in beside if each is best.field or each in clear]


def _largest_choice(fields: Sequence[Field]) -> list[Field]:
    """Of those in which something must be chosen."""
    found: dict[object, list[Field]] = {}
    for each in (each for each in fields if each.node.must_choose):
        found.setdefault((each.parent, each.node.choice), []).append(each)
    largest = max(found.values(), key=len, default=[])
    return largest if largest[1:] else []


def _note_types(body: Body) -> None:
    first, named = body.elements[0], {each.node.name: each for each in body.elements}
    bodies = [one for each in body.elements for one in _bodies(each)] if len(named) == 1 else []
    code = _type_code(first, bodies) if len(named) == 1 else None
    if code:
        body.kinds = dict.fromkeys(code.codes, first)
        choice = Choice(body.path_to(code), "the schema lists its values", not code.node.variants)
    elif bodies:
        body.kinds, parent = {each.node.name: each for each in bodies}, bodies[0].chain[-2]
        is_every_child = all(each.node.name in body.kinds for each in parent.elements)
        path = (*parent.path[len(first.path) :], "*" if is_every_child else "|".join(body.kinds))
        choice = Choice("/".join(path), f"a transaction holds one of {len(body.kinds)}", not is_every_child)
    else:
        body.kinds, choice = named, Choice(".", "nothing inside a transaction names its type", len(named) == 1)
    body.table["transaction_type"] = choice


def _bodies(transaction: Field) -> list[Field]:
    """The elements inside a transaction that each stand for a type."""
    inside = transaction.elements
    if (
        len(inside) == 1
        and inside[0].is_group
        and not inside[0].node.repeats
        and not _largest_choice(inside[0].elements)
    ):
        return inside
    found = _largest_choice([each for each in transaction.near(2) if not each.chain[-2].node.choice or each in inside])
    others = [each for each in inside if not any(one.is_within(each) for one in found)]
    is_an_exchange = requests.pairs([each.node.name for each in found])
    is_plainly = (
        is_an_exchange
        or len(found) >= _MANY_TYPES
        or (words.TRANSACTION(transaction.name) and len(others) <= _MANY_TYPES)
    )
    return found if not others or (is_plainly and all(each.is_group for each in found)) else []


def _type_code(transaction: Field, bodies: Sequence[Field]) -> Field | None:
    """An xsi:type on the transaction or on its only body, or else a code that is named so."""
    holders = [] if bodies[1:] else [transaction, *bodies]
    if typed := next((each for holder in holders for each in holder.children if each.node.variants), None):
        return typed
    named = (each for each in transaction.children if words.TRANSACTION.without(each.name) in ("type", "kind"))
    coded = (each for each in named if each.node.required and 1 < len(each.codes) <= _MOST_TYPES_IN_A_CODE)
    return None if bodies else next(coded, None)
