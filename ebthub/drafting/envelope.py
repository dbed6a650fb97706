"""Find the sender, the recipient, the reference and the creation time, in a document or an acknowledgement."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from ebthub.basics import spellings
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import EST
from ebthub.drafting import choices, words
from ebthub.drafting.choices import Choice, Chooser, Scored, Undecided, weigh
from ebthub.drafting.fields import Field, Tree

SIDES = {"sender": words.SENDER, "recipient": words.RECIPIENT}
# Its day cannot be taken for a month.
_SOME_TIME = datetime(2026, 12, 25, 13, 14, 15, tzinfo=EST)
# A field with less in its favour is no candidate.
_LEAST_SCORE = 2


@dataclass
class Envelope:
    sender: Field
    recipient: Field
    # Its parts.
    reference: list[Field]
    # The spelling of the creation time, for each field that holds that time.
    created: dict[Field, str]
    table: choices.Table

    @property
    def tree(self) -> Tree:
        return self.sender.tree

    @property
    def named(self) -> list[Field]:
        return [self.sender, self.recipient, *self.reference]


def find(tree: Tree, chooser: Chooser, answered: Collection[str], others: Sequence[Tree]) -> Envelope:
    """`answered` are the texts of the sample acknowledgements, and `others` are the other sampled roots."""
    fields, found, faults = tree.single, dict[str, Scored](), []
    for key in (*SIDES, "reference"):
        taken = [each.field for each in found.values()]
        free = [each for each in fields if each not in taken and not each.is_time]
        scored = parties(key, fields, answered) if key in SIDES else references(free, answered)
        try:
            found[key] = chooser.require(key, tree, scored, free)
        except Undecided as error:
            faults.append(str(error))
    if faults:
        raise HubError("\n".join(faults))
    table = {key: choices.of(each) for key, each in found.items()}
    sender, recipient, first = (each.field for each in found.values())
    if sender is recipient:
        raise HubError(f"the sender and the recipient cannot both be {sender.text}; give --choose for each")
    given = chooser.fields("reference", tree)
    parts = given or [first, *_further_parts(first, sender, others)]
    if parts[1:]:
        names = " and ".join(each.named_by.node.name for each in parts[1:])
        why = f"{found['reference'].why}; documents that share it are told apart by {names}"
        table["reference"] = Choice([each.text for each in parts], why, not given)
    return Envelope(sender, recipient, parts, _created(first, chooser), table)


def like(model: Envelope, tree: Tree) -> Envelope | None:
    """For a root with no sample: the same paths, perhaps in a header of another name."""

    def counterpart(field: Field) -> Field | None:
        has_header = field.path[1:] and model.sender.path[0] == model.recipient.path[0]
        alike = (tree.field((each.node.name, *field.path[1:])) for each in tree.top.elements if has_header)
        found = [same] if (same := tree.field(field.path)) else [each for each in alike if each]
        return found[0] if len(found) == 1 and found[0].has_text else None

    # The seller may send one kind of document, and the buyer another.
    if any(words.TRADER(each.words) and not each.side for each in (model.sender, model.recipient)):
        return None
    sender, recipient, *parts = map(counterpart, model.named)
    if not (sender and recipient and parts[0]):
        return None
    reference = [each for each in parts if each]
    paths = [each.text for each in reference]
    found = {"sender": sender.text, "recipient": recipient.text, "reference": paths if paths[1:] else paths[0]}
    table = {key: Choice(path, f"as in {model.tree.root}") for key, path in found.items()}
    created = {own: form for each, form in model.created.items() if (own := counterpart(each)) and _fits(own, form)}
    return Envelope(sender, recipient, reference, created, table)


def parties(side: str, fields: Sequence[Field], answered: Collection[str]) -> Iterator[Scored]:
    twins = {words.without(each.words, *SIDES.values()) for each in fields if each.side not in ("", side)}
    for each in fields:
        rest = words.without(each.name, *SIDES.values())
        # Such as the sender's own reference for the document.
        is_of_the_document = words.DOCUMENT(rest) and not rest.endswith("address")
        if each.side != side or words.ABOUT(each.words) or words.ORIGINAL(each.words) or is_of_the_document:
            continue
        is_echoed = each.holds_one_of(answered)
        signs = {
            f'its path says "{SIDES[side](each.words)}"': 2 * bool(words.IDENTIFIER(rest) or rest != each.name),
            "the sample acknowledgement names the same party": is_echoed,
            "the other party has a path like it": words.without(each.words, *SIDES.values()) in twins,
            "it is a licence": bool(words.LICENCE(rest)),
            "it is required": each.is_required,
        }
        against = 2 * (" " in each.texts[0]) + bool(each.codes) + each.may_repeat
        if (scored := weigh(each, signs, against, is_confirmed=is_echoed)).score >= _LEAST_SCORE:
            yield scored


def references(fields: Sequence[Field], answered: Collection[str]) -> Iterator[Scored]:
    for each in filter(_may_be_a_reference, fields):
        word, is_echoed = words.IDENTIFIER(each.name), each.holds_one_of(answered)
        is_bare = not words.IDENTIFIER.without(each.name)
        above = words.of_path(each.named_by.path[:-1])
        signs = {
            "the sample acknowledgement quotes it": 2 * is_echoed,
            f'its name says "{word}"': bool(word) + is_bare,
            "its name speaks of the document": 2 * bool(words.DOCUMENT(each.name)),
            "it belongs to the document itself": is_bare and (not above or bool(words.DOCUMENT(above))),
            "it is required": each.node.required,
        }
        is_far = bool(above) and not (words.HEADER(above) or words.DOCUMENT(above))
        scored = weigh(each, signs, 2 * bool(words.CONVERSATION(each.name)) + is_far, is_confirmed=is_echoed)
        if (word or is_echoed) and scored.score >= _LEAST_SCORE:
            yield scored


def spelling(field: Field, chooser: Chooser) -> str | None:
    """As the sample spells it. With no sample, as that spells its other times, or else as the type will have it."""
    shown = [set(each) for text in field.texts if (each := spellings.of(text))]
    found = sorted(each for each in (set.intersection(*shown) if shown else ()) if _fits(field, each))
    if len(found) == 1:
        return found[0]
    if found or (field.texts and field.node.primitive == "string"):
        if given := chooser.text("time"):
            return given
        raise Undecided(f"The spelling of the time in {field}", "time", "SPELLING, such as %Y%m%d%H%M", found)
    others = [form for each in field.tree.filled if each.is_time for form in spellings.of(each.texts[0])[:1]]
    return next((each for each in (*others, *spellings.USUAL) if _fits(field, each)), None)


def _fits(field: Field, form: str) -> bool:
    return field.takes(spellings.spell(_SOME_TIME, form))


def _may_be_a_reference(field: Field) -> bool:
    is_anothers = field.side and not words.DOCUMENT(field.name)
    is_aside = is_anothers or field.may_repeat or words.ASIDE(field.words) or words.ORIGINAL(field.words)
    is_other = any(kind(field.name) for kind in (words.ABOUT, words.REVISION, words.COUNT, words.ACCOUNT))
    return field.may_identify and not (is_aside or is_other)


def _further_parts(first: Field, sender: Field, others: Sequence[Tree]) -> list[Field]:
    """A revision or a step beside the id. Also a code that alone tells apart samples of two roots with one id."""
    beside = [each for each in first.tree.single if each.named_by.parent is first.named_by.parent and not each.side]
    later = beside[beside.index(first) + 1 :] if first in beside else []
    parts = [each for each in beside if each is not first and _is_a_part(each, follows=each in later)]
    same = [first, sender, *parts]
    for twin in (each for each in others if all(each.texts.get(one.path, [])[:1] == one.texts[:1] for one in same)):
        coded = (each for each in beside if each.codes and each not in parts)
        parts += [each for each in coded if twin.texts.get(each.path, each.texts)[0] != each.texts[0]][:1]
    return parts


def _is_a_part(field: Field, *, follows: bool) -> bool:
    if words.SCHEMA(field.name) or words.ORIGINAL(field.name) or not field.texts[0].isdecimal():
        return False
    # A bare version in an attribute, or before the id, is more often the schema's.
    is_own = words.DOCUMENT(field.name) or (
        "version" not in field.name if field.named_by.node.is_attribute else follows
    )
    return bool(words.STEP(field.name) or (words.REVISION(field.name) and is_own and len(field.codes) != 1))


def _created(reference: Field, chooser: Chooser) -> dict[Field, str]:
    """A day and a time of day may stand apart."""
    times = [each for each in reference.tree.single if each.is_time and not each.may_repeat]
    times = [each for each in times if not (words.PERIOD(each.words) or words.ORIGINAL(each.words))]
    near = [each for each in times if words.HEADER(each.words) or len(each.path) <= len(reference.path)]
    named = [each for each in near if words.CREATION(each.name) or not words.TIME.without(each.name)]
    chosen = named or (near if len(near) == 1 or all(words.HEADER(each.words) for each in near) else [])
    return {each: form for each in chosen if (form := spelling(each, chooser))}
