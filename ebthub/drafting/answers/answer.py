"""Find the job of each part of an acknowledgement."""

from collections.abc import Iterator, Sequence

from ebthub.basics.errors import HubError
from ebthub.drafting import choices, envelope, words
from ebthub.drafting.answers import entries, reasons, statuses
from ebthub.drafting.answers.statuses import ACCEPT, Status
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Chooser, Scored, Undecided, sure, weigh
from ebthub.drafting.envelope import Envelope
from ebthub.drafting.fields import Field, Tree

_KEY = "acknowledgement."


class CannotReject(HubError):
    pass


class Answer:
    def __init__(self, tree: Tree, documents: Sequence[tuple[Envelope, Body]], chooser: Chooser) -> None:
        self.tree, self._chooser = tree, chooser
        # The keys of [acknowledgement], and of [acknowledgement.statuses].
        self.table: choices.Table = {}
        self.words: choices.Table = {}
        if shared := [body for outer, body in documents if outer.tree.root == tree.root]:
            _leave_out_documents(tree, shared)
        self.fields = list(tree.top.walk())
        # A field for each part of the document's reference that it has room for.
        self.original = self._original(documents)
        own = [each for each in tree.single if each not in self.original]
        found = {side: self._pick(side, envelope.parties(side, own, ())) for side in envelope.SIDES}
        self.parties = {side: each for side, each in found.items() if each}
        own = [each for each in own if each.texts != self.original[0].texts and not words.REASON(each.words)]
        self.reference = self._pick("reference", envelope.references(own, ()))
        self.entries = entries.find(self.fields, self.original[0], [body for _, body in documents])
        # Whether the entries alone give the status, so that a document is accepted or rejected only whole.
        self.is_by_entry = False
        self.status = self._status()
        self.reasons = reasons.find(self.fields, self._zones(), self._taken())
        told = self.status.field if self.status else self._what_rejects()
        own_steps = (each for each in told.chain if not self.original[0].is_within(each))
        self.sends_accept = ACCEPT in self.words or not all(each.node.required for each in own_steps)
        if not self.sends_accept:
            self.table["sends_accept"] = sure(False, "the schema makes it reject, so a valid document gets no answer")
        self.table |= entries.keys(self.entries) if self.entries and not self.is_by_entry else {}
        self.table |= reasons.keys(self.reasons)

    def _pick(self, key: str, scored: Iterator[Scored]) -> Field | None:
        if picked := self._chooser.pick(_KEY + key, self.tree, scored):
            self.table[key] = choices.of(picked)
        return picked.field if picked else None

    def _original(self, documents: Sequence[tuple[Envelope, Body]]) -> list[Field]:
        key, parts = _KEY + "original_reference", documents[0][0].reference
        sent = {text for own, _ in documents for text in own.reference[0].texts}
        listed = {text for _, body in documents if body.reference for text in body.reference.texts} - sent
        filled = [each for each in self.tree.filled if each.may_identify and not each.side]
        scored = (_as_original(each, sent, parts[0]) for each in filled if not each.holds_one_of(listed))
        picked = self._chooser.require(key, self.tree, filter(None, scored), filled)
        found = self._chooser.fields(key, self.tree) or [picked.field]
        for part in parts[len(found) :]:
            if (further := next((each for each in self.fields if quotes(each, part, picked.field)), None)) is None:
                break
            found.append(further)
        paths = [each.text for each in found]
        self.table["original_reference"] = choices.of(picked, paths if parts[1:] else paths[0])
        return found

    def _status(self) -> Status | None:
        key, listing = _KEY + "status", [each.element for each in self.entries]
        scored = statuses.candidates(
            each for each in (self.tree.top, *self.fields) if not any(map(each.is_within, listing))
        )
        for entry in self.entries[:1] if not scored else ():
            if entry.status:
                self.is_by_entry, self.entries = True, [entry]
                scored = [Scored(0, entry.status.field, "only the entries have a status")]
        scored = scored or [Scored(0, each, "it is required, and there is no status") for each in self._bare_codes()]
        if not (scored or self._chooser.fields(key, self.tree) or self._chooser.text(ACCEPT)):
            return None
        picked = self._chooser.require(key, self.tree, scored, self.tree.filled)
        status, self.words = statuses.settled(statuses.of(picked.field), self._chooser)
        self.table["status"] = choices.of(picked, status.path())
        return status

    def _bare_codes(self) -> Iterator[Field]:
        """Reason codes that every answer has, and that nothing explains. One of them may well mean "accepted"."""
        for each in self.tree.filled:
            is_explained = any(each.codes.values()) or words.REJECT(f"{words.plain(self.tree.root)} {each.words}")
            if each.is_required and reasons.is_a_code(each) and not (is_explained or words.SCHEME(each.name)):
                yield each

    def _what_rejects(self) -> Field:
        """With no status, a reason or a listed transaction is itself the rejection."""
        told = next((each.text or each.code for each in self.reasons if each.zone is self.tree.top), None)
        if told and not words.REASON(told.words):
            told = None
        if told and any(statuses.verdict_of(text) is ACCEPT for text in told.texts):
            raise Undecided(f"The status of {self.tree.root}", _KEY + "status", "PATH", self.tree.filled)
        if told is None and self.entries and not any(each.verdict for each in self.entries):
            self.is_by_entry, told = True, self.entries[0].reference
        coded = (each for each in self.tree.filled if each.codes or "code" in each.name)
        doubtful = [each for each in coded if not (each.side or len(each.codes) == 1 or words.ABOUT(each.name))]
        # A field that says "accepted" must not be left to say so in a rejection.
        accepting = [each for each in self.tree.filled if _may_accept(each)]
        if accepting or (told is None and doubtful):
            raise Undecided(f"The status of {self.tree.root}", _KEY + "status", "PATH", accepting or doubtful)
        if told is None:
            raise CannotReject(
                f"{self.tree.root} seems to have no place for a status or a reason, and so cannot reject"
            )
        if others := ", ".join(each.text for each in doubtful if not words.REASON(each.words)):
            advice = f"If one of these is its status, give --choose {_KEY}status=PATH"
            self._chooser.notes.append(f"{self.tree.root} seems to have no status. {advice}: {others}.")
        self.table["status"] = Choice(told.text, "it has no status, so whatever stands here rejects")
        return told

    def _zones(self) -> list[Field]:
        branches = self.status.branches if self.status else ()
        return [self.tree.top, *branches, *(each.element for each in self.entries)]

    def _taken(self) -> list[Field]:
        coded = [
            each.field for each in (self.status, *(one.status for one in self.entries)) if each and not each.branches
        ]
        return [*self.original, *self.parties.values(), *(each.reference for each in self.entries), *coded]


def _may_accept(field: Field) -> bool:
    is_other = field.side or len(field.codes) == 1 or field.is_an_id or words.ABOUT(field.name)
    said = (*field.codes, *(text for text in field.texts if text.isalpha()))
    verdicts = (statuses.verdict_of(each) for each in said if not words.ACKNOWLEDGEMENT(words.plain(each)))
    return not (is_other or words.REASON(field.words)) and ACCEPT in verdicts


def _leave_out_documents(tree: Tree, bodies: Sequence[Body]) -> None:
    """Where documents share its root, take away their part of the schema, and the other types that may stand there."""
    theirs = {each.path[:1] for body in bodies for each in body.elements}
    for field in [tree.top, *tree.top.walk(lambda each: each.is_present)]:
        used = {each.node.choice for each in field.elements for body in bodies if each.path in body.tree.present}
        others = [each for each in field.children if each.path in theirs or each.node.choice in used - {None}]
        field.children = [each for each in field.children if each.is_present or each not in others]


def quotes(own: Field, theirs: Field, original: Field) -> bool:
    """Whether a field of the acknowledgement repeats one of the document's. `original` quotes the reference."""
    is_beside = own.parent is original.parent and words.DOCUMENT(words.of_path(own.path[:-1]))
    if own is original or not (own.has_text and (words.ORIGINAL(own.words) or is_beside)):
        return False
    if words.REVISION(theirs.name) and not words.SCHEMA(theirs.name):
        return bool(words.REVISION(own.name))
    name, their_name = (
        words.without(each.name, words.ORIGINAL, words.DOCUMENT, words.FILLER) for each in (own, theirs)
    )
    return (name == their_name != "") or (own.holds_one_of(theirs.texts) and own.side == theirs.side)


def _as_original(field: Field, sent: set[str], theirs: Field) -> Scored | None:
    is_quoted, word = bool(sent & set(field.texts)), words.ORIGINAL(field.words)
    rest = words.without(field.name, words.ORIGINAL, words.IDENTIFIER, words.DOCUMENT)
    is_alike = words.ORIGINAL.without(field.name) == theirs.name
    is_other = not is_alike and (words.ABOUT(rest) or words.REVISION(rest) or words.TRANSACTION(rest))
    if not (is_quoted or (word and (words.IDENTIFIER(field.name) or not rest) and not is_other)):
        return None
    signs = {
        "it holds the reference of a sample document": 4 * is_quoted,
        f'its path says "{word}"': 2 * bool(word),
        "it speaks of a document": bool(words.DOCUMENT(field.words)),
    }
    return weigh(field, signs, field.may_repeat, is_confirmed=is_quoted)
