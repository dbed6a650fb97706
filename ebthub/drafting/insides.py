"""Find the transactions' count, and each one's reference, its accounts and the request that it answers."""

import re
from collections.abc import Collection, Iterable

from ebthub.documents.model.shapes import steps
from ebthub.drafting import choices, words
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Chooser, Scored, weigh
from ebthub.drafting.fields import Field

# After the word for an account, a path may say only that this is its id.
_NAMES_AN_ACCOUNT = re.compile(
    rf"{words.ACCOUNT.pattern}"
    rf"(?: used| domain| location| info\w*| /| {words.IDENTIFIER.pattern}| {words.VALUE.pattern})*$"
)


def is_account(field: Field) -> bool:
    is_named = _NAMES_AN_ACCOUNT.search(field.words) and not words.ABOUT(field.name)
    return bool(is_named and field.may_identify and not field.side)


def note_counts(body: Body, chooser: Chooser) -> None:
    given = chooser.fields("counts", body.tree)
    body.counts = [each for each in body.tree.top.near() if _counts(each, body)] if given is None else given
    if body.counts:
        why = "you chose it" if given else "it seems to be the number of transactions, which `convert` writes there"
        body.table["counts"] = Choice([each.text for each in body.counts], why, not given)


def note_reference(body: Body, chooser: Chooser, answered: Collection[str]) -> None:
    by_path: dict[str, Scored] = {}
    ids = [(top, each) for top in body.elements for each in top.near(3) if _may_be_its_own(each)]
    for top, each in ids:
        path, rest = body.path_to(each.named_by), words.IDENTIFIER.without(each.name)
        groups = [step for step in steps(path)[:-1] if step != "*" and not words.HEADER(words.plain(step))]
        is_listed = each.holds_one_of(answered)
        signs = {
            "the sample acknowledgement quotes it": 2 * is_listed,
            f'its name says "{each.name}"': 1 + bool(words.TRANSACTION(rest)),
            "it is required": each.node.required,
            "every type has it": "*" not in path,
        }
        is_named = words.TRANSACTION(rest) or (not groups and rest in ("", top.name))
        if (is_named or is_listed) and (path not in by_path or each.texts):
            by_path[path] = weigh(each, signs, is_confirmed=is_listed)
    if picked := chooser.pick("transaction_reference", body.tree, by_path.values()):
        body.reference = picked.field
        body.table["transaction_reference"] = choices.of(picked, body.path_to(picked.field))


def note_accounts(body: Body, chooser: Chooser, fields: Iterable[Field]) -> None:
    given = chooser.fields("accounts", body.tree)
    body.accounts = sorted(filter(is_account, fields), key=lambda each: not each.texts) if given is None else given
    if paths := list(dict.fromkeys(map(body.path_to, body.accounts))):
        named = ", ".join(dict.fromkeys(f'"{words.ACCOUNT(each.words)}"' for each in body.accounts))
        body.table["accounts"] = (
            choices.sure(paths, "you chose it") if given else Choice(paths, f"the names say {named}")
        )


def note_answers(body: Body, chooser: Chooser, fields: Iterable[Field]) -> None:
    if given := chooser.fields("answers", body.tree):
        body.table["answers"] = choices.sure(list(map(body.path_to, given)), "you chose it")
        return
    # In an envelope, a request's id may well be the document's own.
    found = [each for each in fields if _names_a_request(each) and (body.elements or words.ORIGINAL(each.name))]
    paths = list(dict.fromkeys(map(body.path_to, (each for each in found if each is not body.reference))))
    # One on the transaction itself serves every type.
    if paths := [each for each in paths if not each.startswith("*")] or paths:
        body.table["answers"] = Choice(paths, "the name speaks of an earlier transaction")


def _counts(field: Field, body: Body) -> bool:
    is_named = words.ITEMS(field.name) or words.COUNT(words.TOTAL.without(field.name))
    shown = sum(body.tree.present.get(path, 0) for path in {each.path for each in body.elements})
    fits = str(shown) in (each.lstrip("0") for each in field.texts) if shown else field.node.primitive == "decimal"
    if not (is_named and fits) or body.holds(field):
        return False
    # A 1 may count anything, so the name must then say what it counts.
    rest = words.without(field.name, words.COUNT, words.ITEMS, words.TRANSACTION, words.IDENTIFIER, words.ITEM)
    return shown > 1 or rest.removesuffix("s") in ("", "of", *(each.name for each in body.elements))


def _may_be_its_own(field: Field) -> bool:
    is_anothers = words.ORIGINAL(field.words) or field.side or is_account(field) or _names_a_request(field)
    return field.is_an_id and not is_anothers


def _names_a_request(field: Field) -> bool:
    is_earlier = words.ORIGINAL(field.name) or (words.REQUEST(field.name) and words.IDENTIFIER(field.name))
    rest = words.without(field.name, words.ORIGINAL, words.REQUEST, words.IDENTIFIER, words.TRANSACTION, words.DOCUMENT)
    # The rest may then be the transaction's own name, as in originalTransactionIDReference_MktActivityRecord.mRID.
    is_plainly = words.TRANSACTION(field.name) and words.IDENTIFIER(field.name) and not words.ABOUT(rest)
    is_named = words.ORIGINAL.without(field.name) and (is_plainly or rest in ("", "business"))
    return bool(field.may_identify and is_earlier and (is_named or words.IN_REPLY(field.name)))
