"""Find the sender, the recipient, the reference and the time of making, in a document or an acknowledgement."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from ebthub.basics import spellings
from ebthub.basics.stamps import EST
from ebthub.drafting import choices, words
from ebthub.drafting.choices import Choice, Chooser, Scored, Undecided
from ebthub.drafting.fields import Field, Tree

SIDES = ("sender", "recipient")
# Its day cannot be taken for a month.
_SOME_TIME = datetime(2026, 12, 25, 13, 14, 15, tzinfo=EST)


@dataclass
class Envelope:
    sender: Field
    recipient: Field
    # Its parts.
    reference: list[Field]
    # The spelling of the time of making, for each field that holds that time.
    created: dict[Field, str]
    table: choices.Table

    @property
    def named(self) -> list[Field]:
        return [self.sender, self.recipient, *self.reference]


def find(tree: Tree, chooser: Chooser, answered: Collection[str], others: Sequence[Tree]) -> Envelope:
    """`answered` are the texts of the sample acknowledgements, and `others` the other sampled roots."""
    single = [each for each in tree.filled if tree.present[each.path] == 1]
    candidates = [each for each in single if not each.is_time]
    found, faults = {}, []
    for key in (*SIDES, "reference"):
        taken = [each.field for each in found.values()]
        scored = references(single, answered) if key == "reference" else parties(key, single, answered)
        try:
            picked = chooser.pick(key, tree, (each for each in scored if each.field not in taken), candidates)
            found |= {key: picked} if picked else {}
        except Undecided as error:
            faults.append(error)
    if faults:
        faults[0].args = ("\n".join(map(str, faults)),)
        raise faults[0]
    table = {key: choices.of(each) for key, each in found.items()}
    sender, recipient, first = (each.field for each in found.values())
    parts = chooser.fields("reference", tree) or [first, *_further_parts(first, sender, single, others)]
    if parts[1:]:
        names = " and ".join(each.node.name for each in parts[1:])
        why = f"{found['reference'].why}; documents that share it are told apart by {names}"
        table["reference"] = Choice([each.text for each in parts], why, bool(found["reference"].score))
    created = _created([each for each in single if not any(step.node.repeats for step in each.chain)], first, chooser)
    return Envelope(sender, recipient, parts, created, table)


def like(model: Envelope, tree: Tree) -> Envelope | None:
    """For a root with no sample: the same paths, perhaps in a header of another name."""

    def counterpart(field: Field) -> Field | None:
        alike = (tree.field((each.node.name, *field.path[1:])) for each in tree.top.elements if field.path[1:])
        found = [same] if (same := tree.field(field.path)) else [each for each in alike if each]
        return found[0] if len(found) == 1 and found[0].has_text else None

    sender, recipient, *parts = map(counterpart, model.named)
    if not (sender and recipient and parts[0]):
        return None
    reference, why = [each for each in parts if each], f"as in {model.sender.tree.root}"
    paths = {"sender": sender.text, "recipient": recipient.text, "reference": [each.text for each in reference]}
    table = {key: Choice(path[0] if len(path) == 1 else path, why) for key, path in paths.items()}
    created = {own: form for each, form in model.created.items() if (own := counterpart(each)) and _fits(own, form)}
    return Envelope(sender, recipient, reference, created, table)


def parties(side: str, fields: Sequence[Field], answered: Collection[str]) -> Iterator[Scored]:
    shapes = {
        words.without(each.words, words.SENDER, words.RECIPIENT) for each in fields if each.side not in ("", side)
    }
    for each in fields:
        rest = words.without(each.name, words.SENDER, words.RECIPIENT)
        if (
            each.side != side
            or words.ABOUT(each.words)
            or words.ORIGINAL(each.words)
            or words.DOCUMENT(each.name.replace("message address", ""))
        ):
            continue
        has_twin = words.without(each.words, words.SENDER, words.RECIPIENT) in shapes
        is_echoed = each.texts[0] in answered
        score = 2 * bool(words.IDENTIFIER(rest) or rest != each.name) + all(step.node.required for step in each.chain)
        score += has_twin + is_echoed + bool(words.LICENCE(rest)) - 2 * (" " in each.texts[0]) - bool(each.codes)
        score -= any(step.node.repeats for step in each.chain)
        word = (words.SENDER if side == "sender" else words.RECIPIENT)(each.words)
        why = f'its path says "{word}"' + ", and the sample acknowledgement names the same party" * is_echoed
        if score >= 2:
            yield Scored(score, each, why, is_echoed)


def references(fields: Sequence[Field], answered: Collection[str]) -> Iterator[Scored]:
    for each in fields:
        is_aside = each.side or any(step.node.repeats for step in each.chain) or words.ASIDE(each.words)
        is_other = any(kind(each.name) for kind in (words.ABOUT, words.REVISION, words.COUNT, words.ACCOUNT))
        if is_aside or is_other or not each.may_identify or words.ORIGINAL(each.words):
            continue
        is_echoed = any(text in answered and len(text) > 1 for text in each.texts)
        word, rest = words.IDENTIFIER(each.name), words.without(each.name, words.IDENTIFIER)
        if not (word or is_echoed):
            continue
        above = words.of_path(each.path[:-1])
        score = 2 * is_echoed + bool(word) + each.node.required - 2 * bool(words.CONVERSATION(each.name))
        score += (
            2 if words.DOCUMENT(each.name) else 0 if rest else 1 + bool(words.DOCUMENT(above) or len(each.path) < 2)
        )
        score -= bool(above) and not (words.HEADER(above) or words.DOCUMENT(above) or words.VALUE(each.node.name))
        why = "the sample acknowledgement quotes it" if is_echoed else f'its name says "{word}"'
        if score >= 2:
            yield Scored(score, each, why, is_echoed)


def spelling(field: Field, chooser: Chooser) -> str | None:
    """As the sample spells it, or else as its type will have it."""
    shown = [set(each) for text in field.texts if (each := spellings.of(text))]
    found = sorted(each for each in (set.intersection(*shown) if shown else ()) if _fits(field, each))
    if found[1:] and (given := chooser.text("time")):
        return given
    if found[1:]:
        raise Undecided(f"Whether the day or the month comes first in {field}", "time", "SPELLING", found)
    if not found and field.texts and field.node.primitive == "string":
        if given := chooser.text("time"):
            return given
        raise Undecided(f"The spelling of the time in {field}", "time", "SPELLING, such as %Y%m%d%H%M", ())
    return found[0] if found else next((each for each in spellings.USUAL if _fits(field, each)), None)


def _fits(field: Field, form: str) -> bool:
    return field.takes(spellings.spell(_SOME_TIME, form))


def _further_parts(first: Field, sender: Field, fields: Sequence[Field], others: Sequence[Tree]) -> list[Field]:
    """A revision or a step beside the id. Also a code that alone tells apart samples of two roots with one id."""
    depth = len(first.path) - 1 - bool(words.VALUE(first.node.name))
    beside = [each for each in fields if each.path[:depth] == first.path[:depth] and len(each.path) == len(first.path)]
    parts = []
    for each in beside:
        if (
            each is first
            or each.side
            or words.SCHEMA(each.name)
            or words.ORIGINAL(each.name)
            or not each.texts[0].isdecimal()
        ):
            continue
        # A bare version before the id, or in an attribute, is more often the schema's.
        follows = beside.index(each) > beside.index(first) and (
            not each.node.is_attribute or words.VALUE(each.node.name)
        )
        is_own = follows or words.DOCUMENT(each.name) or "version" not in each.name and each.node.is_attribute
        if words.STEP(each.name) or (words.REVISION(each.name) and is_own and len(each.codes) != 1):
            parts.append(each)
    same = [first, sender, *parts]
    for twin in (each for each in others if all(each.texts.get(one.path, [])[:1] == one.texts[:1] for one in same)):
        differing = (each for each in beside if each.codes and not each.side and each not in parts)
        parts += [each for each in differing if twin.texts.get(each.path, each.texts)[0] != each.texts[0]][:1]
    return parts


def _created(fields: Sequence[Field], reference: Field, chooser: Chooser) -> dict[Field, str]:
    """A day and a time of day may stand apart."""
    times = [each for each in fields if each.is_time and not (words.PERIOD(each.words) or words.ORIGINAL(each.words))]
    near = [each for each in times if words.HEADER(each.words) or len(each.path) <= len(reference.path)]
    named = [each for each in near if words.CREATION(each.name) or not words.without(each.name, words.TIME)]
    chosen = named or (near if len(near) == 1 or all(words.HEADER(each.words) for each in near) else [])
    return {each: form for each in chosen if (form := spelling(each, chooser))}
