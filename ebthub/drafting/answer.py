"""Find where an acknowledgement names its document, gives its status, lists transactions and states reasons."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ebthub.basics.errors import HubError
from ebthub.basics.verdicts import Verdict
from ebthub.documents.paths import OWN_TEXT
from ebthub.drafting import choices, envelope, reasons, statuses, words
from ebthub.drafting.choices import Choice, Chooser, Scored, Undecided
from ebthub.drafting.envelope import Envelope
from ebthub.drafting.fields import Field, Tree
from ebthub.drafting.reasons import Reason
from ebthub.drafting.statuses import Status
from ebthub.drafting.transactions import Body

_KEY = "acknowledgement."


class CannotReject(HubError):
    pass


class Entry(NamedTuple):
    """An element that is repeated for each transaction."""

    element: Field
    reference: Field
    status: Status | None
    # Where accepted and rejected transactions have elements of their own, which this is.
    verdict: Verdict | None = None


@dataclass
class Answer:
    tree: Tree
    fields: list[Field]
    # For each part of the document's reference that it has room for.
    original: list[Field] = field(default_factory=list)
    parties: dict[str, Field] = field(default_factory=dict)
    reference: Field | None = None
    status: Status | None = None
    entries: list[Entry] = field(default_factory=list)
    # Whether the entries alone give the status, so that a document is accepted or rejected only whole.
    is_by_entry: bool = False
    reasons: list[Reason] = field(default_factory=list)
    sends_accept: bool = True
    table: choices.Table = field(default_factory=dict)
    statuses: choices.Table = field(default_factory=dict)

    def outside(self) -> list[Field]:
        return [each for each in self.fields if not any(each.is_within(entry.element) for entry in self.entries)]


def find(tree: Tree, documents: Sequence[tuple[Envelope, Body]], chooser: Chooser) -> Answer:
    # Where documents share its root, their part of the schema is not the acknowledgement's.
    theirs = {each.path[:1] for _, body in documents for each in body.elements if each.tree.root == tree.root}
    answer = Answer(tree, list(tree.top.walk(lambda each: each.path not in theirs or each.is_present)))
    _note_original(answer, documents, chooser)
    _note_envelope(answer, chooser)
    _note_entries(answer, [body for _, body in documents])
    _note_status(answer, chooser)
    _note_keys(answer)
    return answer


def _note_original(answer: Answer, documents: Sequence[tuple[Envelope, Body]], chooser: Chooser) -> None:
    sent = {text for own, _ in documents for text in own.reference[0].texts}
    listed = {text for _, body in documents if body.reference for text in body.reference.texts}
    filled = [each for each in answer.tree.filled if each.may_identify and not each.side]
    scored = []
    for each in filled:
        is_quoted, word = bool(sent & set(each.texts)), words.ORIGINAL(each.words)
        rest = words.without(each.name, words.ORIGINAL, words.IDENTIFIER, words.DOCUMENT)
        is_named = (
            word and (words.IDENTIFIER(each.name) or not rest) and not (words.ABOUT(rest) or words.REVISION(rest))
        )
        if is_quoted or (is_named and not words.TRANSACTION(each.name) and not listed & set(each.texts)):
            score = (
                4 * is_quoted
                + 2 * bool(word)
                + bool(words.DOCUMENT(each.words))
                - any(step.node.repeats for step in each.chain)
            )
            why = "it holds the reference of a sample document" if is_quoted else f'its path says "{word}"'
            scored.append(Scored(score, each, why, is_quoted))
    picked = chooser.pick(_KEY + "original_reference", answer.tree, scored, filled)
    assert picked
    answer.original = chooser.fields(_KEY + "original_reference", answer.tree) or [picked.field]
    parts = documents[0][0].reference
    for part in parts[len(answer.original) :]:
        if (found := next((each for each in answer.fields if quotes(each, part, picked.field)), None)) is None:
            break
        answer.original.append(found)
    paths = [each.text for each in answer.original]
    answer.table["original_reference"] = choices.of(picked, paths if parts[1:] else paths[0])


def quotes(own: Field, theirs: Field, original: Field) -> bool:
    """Whether a field of the acknowledgement repeats one of the document's, going by their names."""
    noise = (words.ORIGINAL, words.DOCUMENT, words.FILLER)
    is_beside = words.ORIGINAL(own.words) or (
        len(original.path) > 1 and own.parent is original.parent and words.DOCUMENT(own.words)
    )
    if not (own.has_text and is_beside) or own is original:
        return False
    if words.REVISION(theirs.name) and not words.SCHEMA(theirs.name):
        return bool(words.REVISION(own.name))
    return (
        words.without(own.name, *noise) == words.without(theirs.name, *noise) != ""
        or own.texts[:1] == theirs.texts[:1] != []
    )


def _note_envelope(answer: Answer, chooser: Chooser) -> None:
    tree = answer.tree
    single = [each for each in tree.filled if tree.present[each.path] == 1 and each not in answer.original]
    for side in envelope.SIDES:
        if picked := chooser.pick(_KEY + side, tree, envelope.parties(side, single, ()), None):
            answer.parties[side], answer.table[side] = picked.field, choices.of(picked)
    own = [each for each in single if each.texts != answer.original[0].texts and not words.REASON(each.words)]
    if picked := chooser.pick(_KEY + "reference", tree, envelope.references(own, ()), None):
        answer.reference, answer.table["reference"] = picked.field, choices.of(picked)


def _note_entries(answer: Answer, bodies: Sequence[Body]) -> None:
    names = {words.plain(each.node.name) for body in bodies for each in body.elements}
    listed = {text for body in bodies if body.reference for text in body.reference.texts}
    scored = list(_entries(answer, names, listed)) if names else []
    best = max((score for score, _ in scored), default=0)
    first = next((entry for score, entry in scored if score == best), None)
    if first is None:
        return
    alike = [entry for _, entry in scored if len(entry.element.path) == len(first.element.path)]
    # The same list in each of a status's branches, or a list of the accepted beside one of the rejected.
    answer.entries = [each for each in alike if each.element.node.name == first.element.node.name]
    split = [each._replace(verdict=statuses.verdict_of(each.element.name)) for each in alike if not each.status]
    if {Verdict.ACCEPT, Verdict.REJECT} <= {
        each.verdict for each in split if each.element.parent is first.element.parent
    }:
        answer.entries = [each for each in split if each.verdict and each.element.parent is first.element.parent]


def _entries(answer: Answer, names: set[str], listed: set[str]) -> Iterator[tuple[float, Entry]]:
    for each in answer.fields:
        if not each.node.repeats or any(
            step.node.repeats for step in each.chain[:-1] if not answer.original[0].is_within(step)
        ):
            continue
        near = [each, *each.walk(lambda inner: not inner.node.repeats)]
        ids = [one for one in near if one.may_identify and one not in answer.original and not one.side]
        ids = [
            one
            for one in ids
            if (one is each and words.TRANSACTION(each.words))
            or words.IDENTIFIER(one.name)
            or set(one.texts) & listed
            or one.name in ("at", "position")
        ]
        ids = [one for one in ids if not words.REASON(words.of_path(one.path[len(each.path) :])) and one.name != "code"]
        if not ids:
            continue
        reference = max(
            ids,
            key=lambda one: (
                bool(set(one.texts) & listed),
                bool(words.ORIGINAL(one.name)),
                bool(words.TRANSACTION(one.name)),
            ),
        )
        is_quoted = bool(set(reference.texts) & listed)
        is_named = any(name in each.name for name in names) or words.TRANSACTION(f"{each.words} {reference.name}")
        if answer.original[0].is_within(each) and not (is_quoted or words.ORIGINAL(reference.name)):
            continue
        found = max(statuses.candidates(near), key=lambda pair: pair[0].score, default=None)
        is_telling = found or statuses.verdict_of(each.words) or any(words.REASON(one.name) for one in each.children)
        if is_quoted or ((is_named or each.is_present) and is_telling and (is_named or not words.REASON(each.name))):
            score = 4 * is_quoted + 2 * (each.name in names) + bool(is_named) + each.is_present
            yield score, Entry(each, reference, found[1] if found and found[1].said else None)


def _note_status(answer: Answer, chooser: Chooser) -> None:
    tree, key = answer.tree, _KEY + "status"
    found = {status.field: (scored, status) for scored, status in statuses.candidates([tree.top, *answer.outside()])}
    if not found and (entry := next((each for each in answer.entries if each.status), None)) and entry.status:
        answer.is_by_entry, answer.entries = True, [entry]
        found = {entry.status.field: (Scored(0, entry.status.field, "only the entries have a status"), entry.status)}
    if picked := chooser.pick(key, tree, (scored for scored, _ in found.values()), [] if found else None):
        answer.status = found[picked.field][1] if picked.field in found else statuses.of(picked.field)
    zones = [tree.top, *(answer.status.branches if answer.status else ()), *(each.element for each in answer.entries)]
    taken = [*answer.original, *answer.parties.values(), *(each.reference for each in answer.entries)]
    taken += [
        each.field
        for each in (answer.status, *(entry.status for entry in answer.entries))
        if each and not each.branches
    ]
    answer.reasons = reasons.find(answer.fields, zones, taken)
    if picked and answer.status:
        answer.table["status"] = choices.of(picked, answer.status.path())
        _note_words(answer, answer.status, chooser)
        return
    # With no status, a reason or a listed transaction is itself the rejection.
    told = next((each.text or each.code for each in answer.reasons if each.zone is tree.top), None)
    if told is None and answer.entries:
        answer.is_by_entry, told = True, answer.entries[0].reference
    if told is None:
        raise CannotReject(
            f"{tree.root} has no place for a status or a reason, so it cannot say that a document is rejected"
        )
    answer.table["status"] = Choice(told.text, "it has no status, so whatever stands here rejects")
    _note_silence(answer, told)


def _note_words(answer: Answer, status: Status, chooser: Chooser) -> None:
    given = {each: text for each in Verdict if (text := chooser.text(str(each))) is not None}
    said = {
        each: listed
        for each, listed in (
            status.said | {each: list(filter(None, text.split(","))) for each, text in given.items()}
        ).items()
        if listed
    }
    codes = status.field.codes
    # Only a schema that lists no other word shows that an acknowledgement can only reject.
    is_one_way = Verdict.ACCEPT in given or (codes and set(codes) <= set(said.get(Verdict.REJECT, ())))
    for verdict in (Verdict.REJECT, Verdict.ACCEPT):
        if verdict not in said and not (verdict is Verdict.ACCEPT and is_one_way):
            listed = [f"{code}  {meaning[:80]}".strip() for code, meaning in codes.items()] or status.field.texts
            raise Undecided(
                f"The word for {verdict} in {status.field.text}", str(verdict), "WORD", dict.fromkeys(listed)
            )
    answer.status = status._replace(said=said)
    for verdict, listed in said.items():
        is_plain = statuses.verdict_of(listed[0]) is verdict and bool(codes or status.branches)
        why = (
            "you chose it"
            if verdict in given
            else "the word says so"
            if is_plain
            else f'the schema says "{codes[listed[0]][:60]}"'
            if codes.get(listed[0])
            else "other families use it so"
        )
        answer.statuses[verdict] = Choice(listed, why, not (is_plain or verdict in given))
    if Verdict.ACCEPT not in said:
        _note_silence(answer, status.field)


def _note_silence(answer: Answer, told: Field) -> None:
    """For an acknowledgement with no word for Accept."""
    if all(each.node.required for each in told.chain):
        answer.sends_accept = False
        answer.table["sends_accept"] = Choice(
            False, "the schema makes it reject, so a valid document gets no answer", False
        )


def _note_keys(answer: Answer) -> None:
    """How the hub reads the entries and reasons of other parties' acknowledgements."""
    if answer.entries and not answer.is_by_entry:
        first, depth = answer.entries[0], len(answer.entries[0].element.path)
        steps = zip(*(each.element.path for each in answer.entries), strict=True)
        is_shown = any(each.element.is_present for each in answer.entries)
        why = "the sample lists transactions there" if is_shown else "it repeats, and its names speak of transactions"
        answer.table["transaction"] = Choice(
            "/".join("|".join(dict.fromkeys(each)) for each in steps), why, not is_shown
        )
        answer.table["transaction_reference"] = Choice(
            "/".join(first.reference.path[depth:]) or OWN_TEXT, "", not is_shown
        )
        if accepted := next(
            (each.element.node.name for each in answer.entries if each.verdict is Verdict.ACCEPT), None
        ):
            answer.table["transaction_status"] = Choice(".", "accepted and rejected ones have elements of their own")
        elif has_both(first.status) and first.status:
            accepted = first.status.said[Verdict.ACCEPT][0]
            answer.table["transaction_status"] = Choice(
                first.status.path(depth) or OWN_TEXT, "it has words for both outcomes"
            )
        if accepted:
            answer.table["transaction_accepted"] = Choice(accepted, "", is_guess=False)
    answer.table |= reasons.keys(answer.reasons)


def has_both(status: Status | None) -> bool:
    """A list of reasons does not count: its code for Accept is meant for whole documents."""
    return bool(status and Verdict.ACCEPT in status.said and "*" not in status.said.get(Verdict.REJECT, ["*"]))
