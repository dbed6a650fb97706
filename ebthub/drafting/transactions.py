"""Find a document's transactions, and in each its type, its reference, its accounts and the request that it answers."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from ebthub.documents.model.shapes import steps
from ebthub.documents.paths import ROOT
from ebthub.drafting import choices, words
from ebthub.drafting.choices import Choice, Chooser, Scored
from ebthub.drafting.envelope import Envelope
from ebthub.drafting.fields import Field, Tree

_IDS = words.IDENTIFIER.pattern
_NAMES_AN_ACCOUNT = re.compile(
    rf"{words.ACCOUNT.pattern}(?: domain| location| info\w*| /| {_IDS}| {words.VALUE.pattern})*$"
)
_MOST_TYPES_IN_A_CODE = 50


@dataclass
class Body:
    """What a root holds within its envelope."""

    # The elements that a transaction may be, under each of the root's grammars. None if the document is one whole.
    elements: list[Field] = field(default_factory=list)
    # For each type of transaction, the element that holds its fields.
    kinds: dict[str, Field] = field(default_factory=dict)
    reference: Field | None = None
    accounts: list[Field] = field(default_factory=list)
    table: choices.Table = field(default_factory=dict)

    def holds(self, other: Field) -> bool:
        return any(other.is_within(each) for each in self.elements)

    def path_to(self, inner: Field) -> str:
        """From the transaction, with * for the element that names its type."""
        top = next((each for each in self.elements if inner.is_within(each)), None)
        if top is None:
            return "/" * bool(self.elements) + inner.text
        bodies = {each.path for each in self.kinds.values()}
        return "/".join(
            "*" if each.path in bodies and each is not inner else each.node.name for each in inner.below(top)
        )

    def fields(self) -> Iterator[Field]:
        return (inner for each in self.elements for inner in each.walk() if inner.has_text)

    def name_by_root(self) -> None:
        """For a family in which every root holds transactions of one name."""
        self.kinds = {self.elements[0].tree.root: self.elements[0]}
        self.table["transaction_type"] = Choice(
            ROOT, "several roots have such transactions, so the root names the type"
        )


def find(trees: Sequence[Tree], envelope: Envelope, chooser: Chooser, answered: Collection[str]) -> Body:
    tree, body = trees[0], Body()
    headers = {each.path[:1] for each in envelope.named if each.path[1:]}
    outer = tree.top.walk(lambda each: not each.node.repeats and (not each.path[1:] or each.path[:1] in headers))
    shared = [each for each in outer if _is_account(each) and not each.side]
    if (given := chooser.fields("transaction", tree)) is not None:
        found, choice = given, Choice(None, "you chose it", is_guess=False)
    else:
        found, choice = _elements(tree, envelope, answered, is_about_one=bool(shared))
    if not found:
        body.kinds, body.table["transaction"] = {tree.root: tree.top}, choice._replace(value="")
        _note_accounts(body, shared or [each for each in tree.top.walk() if _is_account(each) and not each.side])
        _note_answers(body, [each for each in tree.top.walk(lambda each: not each.node.repeats) if len(each.path) < 3])
        return body
    parent = found[0].parent
    assert parent
    is_all = len(found) > 1 and parent.path and len(found) == len(parent.elements)
    path = "/".join((*parent.path, "*" if is_all else "|".join(each.node.name for each in found)))
    body.table["transaction"] = choice._replace(value=path)
    body.elements = [
        own for each in trees for node in each.top.node.find(steps(path)) if (own := each.field(node.path[1:]))
    ] or found
    _note_types(body)
    _note_reference(body, chooser, answered)
    _note_accounts(body, [*(each for each in body.fields() if _is_account(each)), *shared])
    _note_answers(body, list(body.fields()))
    return body


def _elements(
    tree: Tree, envelope: Envelope, answered: Collection[str], *, is_about_one: bool
) -> tuple[list[Field], Choice]:
    """One whole is the safe choice, since nothing can then be cut out of what belongs together."""

    def may_hold(each: Field) -> bool:
        is_header = words.HEADER(each.name) or any(named.is_within(each) for named in envelope.named[:2])
        return each.is_group and not (is_header or each.side or words.ASIDE(each.name))

    def is_entered(each: Field) -> bool:
        assert each.parent
        above = each.parent
        is_wrapper = not above.node.repeats and (not above.node.choice or words.TRANSACTION(above.name))
        return may_hold(each) and len(each.path) <= 3 and bool(is_wrapper or not above.path)

    groups = [each for each in tree.top.walk(is_entered) if not words.ACKNOWLEDGEMENT(each.words)]
    has_total = any(
        "total" in each.name and not words.COUNT(each.name.replace("total", ""))
        for each in tree.filled
        if len(each.path) < 3
    )
    scored = [one for each in groups if (one := _as_transaction(each, answered, is_about_one or has_total))]
    if tree.has_samples:
        scored = [
            each
            for each in scored
            if each.field.is_present or any(_are_alike(each, one) and one.field.is_present for one in scored)
        ]
    if scored:
        best = max(scored, key=lambda each: (each.score, -len(each.field.path)))
        assert best.field.parent
        in_choice = [
            each for each in best.field.parent.elements if each.node.choice == best.field.node.choice is not None
        ]
        alike = (
            in_choice if best.field.node.choice_repeats else [each.field for each in scored if _are_alike(each, best)]
        )
        return alike, Choice(None, best.why, not best.is_confirmed)
    bodies = _alternatives([each for each in groups if len(each.path) <= 2])
    if bodies and not is_about_one:
        return bodies, Choice(None, "a document holds one of these")
    why = "its envelope names one account" if is_about_one else "nothing in it repeats and stands by itself"
    return [], Choice(None, f"{why}, so the whole document is one transaction")


def _as_transaction(group: Field, answered: Collection[str], is_one_item: bool) -> Scored | None:
    assert group.parent
    inner = [each for each in group.walk() if each.has_text]
    repeats = group.node.repeats or group.tree.present.get(group.path, 0) > 1
    word = words.TRANSACTION(group.name) or (
        repeats and words.TRANSACTION(group.parent.name) if group.parent.path else ""
    )
    if not repeats and not (word and not any(each.node.repeats and each.is_group for each in group.elements)):
        return None
    has_account = any(map(_is_account, inner))
    if not word and (is_one_item or words.REASON(group.name) or (words.DETAIL(group.name) and not has_account)):
        return None
    near = [each for each in inner if len(each.path) <= len(group.path) + 2 and each.may_identify]
    is_listed = any(
        text in answered and len(text) > 1 for each in near if words.IDENTIFIER(each.name) for text in each.texts
    )
    signs = {
        "it may repeat": int(repeats),
        f'its name says "{word}"': 3 * bool(word),
        "it names an account": 2 * has_account,
        "the sample acknowledgement lists it": 2 * is_listed,
    }
    return Scored(sum(signs.values()), group, ", and ".join(sign for sign in signs if signs[sign]), is_listed)


def _are_alike(one: Scored, other: Scored) -> bool:
    return one.field.parent is other.field.parent and (one is other or min(one.score, other.score) >= 3)


def _alternatives(groups: Sequence[Field]) -> list[Field]:
    """The largest choice among these of which one must be made."""
    found: dict[object, list[Field]] = {}
    for each in groups:
        if each.node.must_choose and not each.node.is_attribute:
            found.setdefault((each.parent, each.node.choice), []).append(each)
    largest = max(found.values(), key=len, default=[])
    return largest if largest[1:] else []


def _note_types(body: Body) -> None:
    first = body.elements[0]
    named = {each.node.name: each for each in body.elements}
    bodies = [] if len(named) > 1 else [one for each in body.elements for one in _bodies(each)]
    holders = [each for top in (first, *bodies[:1]) for each in top.children] if len(named) == 1 else []
    coded = [
        each for each in holders if (each.node.variants and not bodies[1:]) or (not bodies and _is_type_code(each))
    ]
    if coded:
        body.kinds = dict.fromkeys(coded[0].codes, first)
        body.table["transaction_type"] = Choice(
            body.path_to(coded[0]), "the schema lists its values", not coded[0].node.variants
        )
    elif bodies:
        assert (parent := bodies[0].parent)
        body.kinds = {each.node.name: each for each in bodies}
        is_all = all(each.node.name in body.kinds for each in parent.elements)
        path = (*parent.path[len(first.path) :], "*" if is_all else "|".join(body.kinds) + "|" * (len(body.kinds) == 1))
        body.table["transaction_type"] = Choice(
            "/".join(path), f"a transaction holds one of {len(body.kinds)}", not is_all
        )
    else:
        body.kinds = named
        body.table["transaction_type"] = Choice(".", "nothing inside a transaction names its type", len(named) == 1)


def _bodies(transaction: Field) -> list[Field]:
    """The elements inside a transaction that each stand for a type."""
    near = list(transaction.walk(lambda each: len(each.path) <= len(transaction.path) + 2 and not each.node.repeats))
    found = _alternatives([each for each in near if each.parent is transaction or not each.chain[-2].node.choice])
    others = [each for each in transaction.elements if not any(one.is_within(each) for one in found)]
    is_named = words.TRANSACTION(transaction.name)
    if found and (
        not others or (all(each.is_group for each in found) and (found[3:] or (is_named and not others[4:])))
    ):
        return found
    only = transaction.elements
    return only if len(only) == 1 and only[0].is_group and not only[0].node.repeats else []


def _is_type_code(each: Field) -> bool:
    is_named = words.without(each.name, words.TRANSACTION) in ("type", "kind", "type code")
    return is_named and 1 < len(each.codes) <= _MOST_TYPES_IN_A_CODE and each.node.required


def _note_reference(body: Body, chooser: Chooser, answered: Collection[str]) -> None:
    scored: dict[str, Scored] = {}
    for top in body.elements:
        for each in top.walk(lambda each: len(each.path) <= len(top.path) + 3 and not each.node.repeats):  # noqa: B023
            rest = words.without(each.name, words.IDENTIFIER)
            is_other = words.ORIGINAL(each.words) or words.ABOUT(each.name) or each.side or _is_account(each)
            if not each.may_identify or rest == each.name or is_other or _answers(each):
                continue
            path = body.path_to(each)
            groups = [step for step in steps(path)[:-1] if step != "*" and not words.HEADER(words.plain(step))]
            is_own = words.TRANSACTION(rest) or (
                len(groups) <= bool(words.VALUE(each.node.name)) and rest in ("", top.name)
            )
            is_listed = any(text in answered and len(text) > 1 for text in each.texts)
            why = (
                "the sample acknowledgement quotes it"
                if is_listed
                else f'its name says "{words.IDENTIFIER(each.name)}"'
            )
            score = 2 * is_listed + bool(words.TRANSACTION(rest)) + each.node.required + ("*" not in path)
            if (is_own or is_listed) and (path not in scored or each.texts):
                scored[path] = Scored(score, each, why, is_listed)
    if picked := chooser.pick("transaction_reference", body.elements[0].tree, scored.values(), None):
        body.reference, body.table["transaction_reference"] = (
            picked.field,
            choices.of(picked, body.path_to(picked.field)),
        )


def _is_account(each: Field) -> bool:
    return each.may_identify and bool(_NAMES_AN_ACCOUNT.search(each.words)) and not words.ABOUT(each.name)


def _note_accounts(body: Body, found: list[Field]) -> None:
    body.accounts = sorted(found, key=lambda each: not each.texts)
    if found:
        named = dict.fromkeys(f'"{words.ACCOUNT(each.words)}"' for each in found)
        paths = list(dict.fromkeys(map(body.path_to, body.accounts)))
        body.table["accounts"] = Choice(paths, f"the names say {', '.join(named)}")


def _answers(each: Field) -> bool:
    is_earlier = words.ORIGINAL(each.name) or (words.REQUEST(each.name) and words.IDENTIFIER(each.name))
    rest = words.without(each.name, words.ORIGINAL, words.REQUEST, words.IDENTIFIER, words.TRANSACTION, words.DOCUMENT)
    return bool(
        each.may_identify and is_earlier and rest in ("", "business") and words.without(each.name, words.ORIGINAL)
    )


def _note_answers(body: Body, fields: Sequence[Field]) -> None:
    found = [each for each in fields if _answers(each) and (body.elements or words.ORIGINAL(each.name))]
    paths = list(dict.fromkeys(map(body.path_to, found)))
    # One on the transaction itself serves every type.
    if paths := [each for each in paths if not each.startswith("*")] or paths:
        body.table["answers"] = Choice(paths, "the name speaks of an earlier transaction")
