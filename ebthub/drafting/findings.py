"""Everything that the draft finds out about a family."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ebthub.basics.errors import HubError
from ebthub.documents import grammar
from ebthub.drafting import defaults, envelope, requests, transactions, words
from ebthub.drafting.answers import template
from ebthub.drafting.answers.answer import Answer, CannotReject
from ebthub.drafting.answers.echoes import Echoes
from ebthub.drafting.answers.plan import Plan
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Chooser, Table
from ebthub.drafting.envelope import Envelope
from ebthub.drafting.family import Family, Root
from ebthub.drafting.fields import Field, Tree
from ebthub.drafting.sources import Sample

_MOST_NAMED = 8


class Document(NamedTuple):
    root: Root
    envelope: Envelope
    body: Body


class Acknowledgement(NamedTuple):
    root: Root
    answer: Answer
    template: str


class Findings:
    def __init__(self, family: Family, samples: Sequence[Sample], answers: Sequence[Sample], chooser: Chooser) -> None:
        self.family, self._chooser = family, chooser
        self.notes, self.warnings = chooser.notes, list[str]()
        roots = family.sampled(samples, self.warnings)
        answering = family.sampled(answers, self.warnings) if answers else []
        if answering[1:]:
            raise HubError("the sample acknowledgements have different roots, and a set has one acknowledgement")
        self._load_models([*roots, *answering])
        answer_tree = answering[0].trees()[0] if answering else None
        # Those with samples come first.
        self.documents = self._sampled(roots, answer_tree)
        # By their names in [document.extra].
        self.extra = defaults.descriptions(self.documents[0].envelope)
        self.acknowledgement = self._acknowledgement(answering[0], answer_tree) if answer_tree else None
        self.documents += self._unsampled([*roots, *answering], has_answer=bool(answering))
        self.requests = self._requests()
        self._note_gaps()
        self._note_copies()
        chooser.require_used()

    def version(self) -> Field | None:
        """Only where the schema allows just one. Two versions of a family can then be installed side by side."""
        first = self.documents[0]
        for each in first.envelope.tree.single:
            if "version" in each.name and len(each.codes) == 1 and not (first.body.holds(each) or each.side):
                alike = [one.envelope.tree.field(each.path) for one in self.documents]
                if all(one and one.codes.keys() == each.codes.keys() and one.is_required for one in alike):
                    return each
        return None

    def _load_models(self, roots: Sequence[Root]) -> None:
        grammar.share_models(self.family.files, [each for root in roots for each in root.grammars])

    def _sampled(self, roots: Sequence[Root], answer: Tree | None) -> list[Document]:
        answered = {text for each in answer.texts.values() for text in each} if answer else set()
        trees, found = [root.trees() for root in roots], []
        for root, own in zip(roots, trees, strict=True):
            outer = envelope.find(own[0], self._chooser, answered, [each[0] for each in trees if each is not own])
            quoted = answered - {*outer.sender.texts, *outer.recipient.texts}
            found.append(Document(root, outer, transactions.find(own, outer, self._chooser, quoted)))
        return found

    def _acknowledgement(self, root: Root, tree: Tree) -> Acknowledgement | None:
        sampled = [(each.envelope, each.body) for each in self.documents]
        try:
            answer = Answer(tree, sampled, self._chooser)
        except CannotReject as error:
            advice = "If it has one, give --choose acknowledgement.status=PATH"
            self.warnings.append(f"{error}. The set uses the bundled acknowledgement. {advice}")
            return None
        echoes = Echoes(answer, sampled)
        self.extra = echoes.extra
        return Acknowledgement(root, answer, template.text(tree.top, Plan(answer, echoes, self._chooser)))

    def _unsampled(self, known: Sequence[Root], *, has_answer: bool) -> list[Document]:
        """The other roots that have the envelope of a sampled one."""
        models, found = [each.envelope for each in self.documents], []
        needing = {each.node.name.lstrip("@") for each in models[0].named[:3]}
        roots, rest = self.family.other_roots([each.name for each in known], needing)
        self._load_models(roots)
        for root in roots:
            trees = [] if _sounds_like_an_answer(root.name[1]) else root.trees()
            if outer := next(filter(None, (envelope.like(each, tree) for tree in trees[:1] for each in models)), None):
                found.append(Document(root, outer, transactions.find(trees, outer, self._chooser, ())))
            else:
                rest.append(root.name)
        self._note_unused([name for _, name in rest], has_answer=has_answer)
        return found

    def _note_unused(self, roots: Sequence[str], *, has_answer: bool) -> None:
        answers = [] if has_answer else list(filter(_sounds_like_an_answer, roots))
        if answers:
            self.notes.append(
                f"{answers[0]} looks like an acknowledgement. To use it, give a sample with --acknowledgement."
            )
        if left := [each for each in roots if each not in answers]:
            named = ", ".join(list(dict.fromkeys(left))[:_MOST_NAMED])
            self.notes.append(
                f"Top-level elements that are left out ({len(left)}): {named}. A --sample of one adds it."
            )
        if others := ", ".join(self.family.other_versions[:_MOST_NAMED]):
            self.notes.append(f"These XSDs seem to be of another version than the samples, and are not used: {others}.")
        if unreadable := list(self.family.unreadable.values()):
            self.notes.append(f"XSDs that cannot be read, and are not used ({len(unreadable)}): {unreadable[0]}.")

    def _note_gaps(self) -> None:
        for root, _, body in (each for each in self.documents if each.root.samples):
            name = root.name[1]
            if _sounds_like_an_answer(name):
                self.warnings.append(f"{name} sounds like an acknowledgement. If it is, give it as --acknowledgement")
            if not body.accounts:
                self.notes.append(
                    f"No field of {name} seems to name an account, so a search by account will not find it. "
                    "If one does, give --choose accounts=PATH."
                )
            if body.elements and not body.reference:
                self.notes.append(
                    f"The transactions of {name} seem to have no reference, so they are numbered 1, 2, 3. "
                    "If they have one, give --choose transaction_reference=PATH."
                )

    def _note_copies(self) -> None:
        copied = (field for each in self.documents for field in defaults.of(each.envelope, each.body))
        if texts := [each.text for each in copied if not (defaults.is_a_code(each) or words.REVISION(each.name))]:
            self.notes.append(
                f"set.toml keeps the sample's own {', '.join(dict.fromkeys(texts))} for `convert`. Every spoke "
                "downloads that file, so take out whatever they must not see."
            )

    def _requests(self) -> Table:
        bodies = [each.body for each in self.documents]
        counts = Counter(name for body in bodies for name in body.kinds)
        alike = [body for body in bodies if body.elements and len(body.kinds) == 1]
        if any(counts[name] > 1 for body in alike for name in body.kinds):
            for body in alike:
                body.name_by_root()
        pairs = requests.pairs(list(dict.fromkeys(name for body in bodies for name in body.kinds)))
        for _, outer, body in self.documents if pairs else ():
            if not body.elements and any(words.STEP(part.name) for part in outer.reference):
                why = "each step of an exchange has the request's id"
                body.table.setdefault("answers", Choice([outer.reference[0].text], why))
        answering = {name for body in bodies if "answers" in body.table for name in body.kinds}
        if untraced := [name for name, each in pairs.items() if not answering.issuperset(each.value.values())]:
            self.notes.append(
                f"{', '.join(untraced)} may be requests, but no field of their replies seems to name the request. "
                "To follow them, give --choose answers=PATH."
            )
        return {name: each for name, each in pairs.items() if name not in untraced}


def _sounds_like_an_answer(root: str) -> bool:
    return bool(words.ACKNOWLEDGEMENT(words.plain(root)))
