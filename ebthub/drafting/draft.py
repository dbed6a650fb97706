"""From XSDs and samples to a set's folder. Nothing is written unless the set passes the trial of installation."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ebthub.basics import zips
from ebthub.basics.errors import HubError
from ebthub.documents import grammar, proof
from ebthub.documents.manifest import NAME
from ebthub.documents.schema_set import MANIFEST, SchemaSet
from ebthub.drafting import answer, defaults, envelope, manifest_text, requests, sources, transactions, words
from ebthub.drafting.answer import Answer, CannotReject
from ebthub.drafting.choices import Choice, Chooser, Table
from ebthub.drafting.echoes import Echoes
from ebthub.drafting.envelope import Envelope
from ebthub.drafting.family import Family, Root
from ebthub.drafting.fields import Field
from ebthub.drafting.sources import Sample
from ebthub.drafting.template import Template
from ebthub.drafting.transactions import Body

TEMPLATE = "acknowledgement.xml.j2"
# Installing replaces a set of the same name, so two families must not both get one of these.
_NO_NAMES = re.compile(r"(out(put)?|sets?|draft(ed)?|xsds?|schemas?|files|new|tmp|)", re.I)


@dataclass
class Report:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class _Document:
    root: Root
    envelope: Envelope
    body: Body


def write(
    xsds: Path,
    samples: Sequence[Path],
    answers: Sequence[Path],
    output: Path,
    name: str | None,
    chosen: Mapping[str, str],
) -> Report:
    if output.exists() and any(output.iterdir()):
        raise HubError(f"{output} is not empty; give a new folder")
    if name and not re.fullmatch(NAME, name):
        raise HubError("--name takes up to 64 letters, digits, points, hyphens and underscores")
    files, answered = sources.xsds(xsds), sources.samples(answers)
    documents = [each for each in sources.samples(samples) if each.content not in {one.content for one in answered}]
    if not documents:
        raise HubError("--sample needs a document, besides the acknowledgement")
    output.absolute().parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=output.absolute().parent) as scratch:
        zips.write_out(files, folder := Path(scratch, "set").resolve())
        try:
            draft = _Draft(Family(folder), documents, answered, Chooser(chosen))
            names = (output.resolve().name, xsds.resolve().stem, draft.documents[0].root.name[1])
            zips.write_out(draft.files(name or _name(names), xsds.resolve().name), folder)
            draft.report.warnings += _tried(folder)
        except HubError as error:
            raise HubError(str(error).replace(f"{folder}/", "") + "\nNo set was written.") from None
        if output.exists():
            output.rmdir()
        folder.rename(output)
    draft.report.warnings = [each.replace(f"{folder}/", "") for each in draft.report.warnings]
    return draft.report


def _name(given: Sequence[str]) -> str:
    plain = (re.sub(r"[^A-Za-z0-9._]+", "-", each).strip("-._")[:64] for each in given)
    return next((each for each in plain if not _NO_NAMES.fullmatch(each)), "drafted")


def _tried(folder: Path) -> list[str]:
    try:
        schemas = SchemaSet(folder)
        return proof.prove(schemas) + proof.unsampled(schemas)
    except HubError as error:
        advice = "Settle that key with --choose, or leave out --acknowledgement to use the bundled one"
        raise HubError(f"the draft fails its own trial: {error}. {advice}.") from None


class _Draft:
    def __init__(self, family: Family, samples: Sequence[Sample], answers: Sequence[Sample], chooser: Chooser) -> None:
        self.report = Report()
        self._family, self._chooser = family, chooser
        roots = family.sampled(samples, self.report.warnings)
        self._answer_root, *further = family.sampled(answers, self.report.warnings) if answers else [None]
        if further:
            raise HubError("the sample acknowledgements have different roots, and a set has one acknowledgement")
        answer_tree = self._answer_root.trees()[0] if self._answer_root else None
        self._answered = {text for each in answer_tree.texts.values() for text in each} if answer_tree else set()
        grammar.share_models(family.files, [each for root in roots for each in root.grammars])
        trees = [root.trees() for root in roots]
        self.documents = []
        for root, own in zip(roots, trees, strict=True):
            found = envelope.find(own[0], chooser, self._answered, [each[0] for each in trees if each is not own])
            self.documents.append(_Document(root, found, transactions.find(own, found, chooser, self._answered)))
        sampled = [(each.envelope, each.body) for each in self.documents]
        self._extra = defaults.descriptions(self.documents[0].envelope)
        self._answer: Answer | None = None
        try:
            if answer_tree:
                self._answer = answer.find(answer_tree, sampled, chooser)
                echoes = Echoes(self._answer, sampled)
                self._template, self._extra = Template(self._answer, echoes, chooser).text(), echoes.extra
        except CannotReject as error:
            self.report.warnings.append(f"{error}. The set uses the bundled acknowledgement")
        self._add_other_roots()
        self._requests = self._pair_requests()
        chooser.require_used()

    def files(self, name: str, source: str) -> dict[str, bytes]:
        """All but the XSDs."""
        files = {MANIFEST: manifest_text.toml(list(self._tables(name, source))).encode()}
        roots = [each.root for each in self.documents]
        if self._answer and self._answer_root:
            files[TEMPLATE] = self._template.encode()
            roots.append(self._answer_root)
        for number, sample in enumerate((each for root in roots for each in root.samples), 1):
            files[f"{proof.SAMPLES}/{number}-{sample.path.stem[:100]}.xml"] = sample.content
        self.report.lines = list(self._told())
        return files

    def _add_other_roots(self) -> None:
        """Those that have the envelope of a sampled root."""
        models, notes = [each.envelope for each in self.documents], self._chooser.notes
        known = [each.name for each in (*(one.root for one in self.documents), self._answer_root) if each]
        needing = {each.node.name.lstrip("@") for each in models[0].named[:3]}
        roots, rest = self._family.other_roots(known, needing)
        answering = [
            name for name in (*(each.name for each in roots), *rest) if words.ACKNOWLEDGEMENT(words.plain(name[1]))
        ]
        grammar.share_models(self._family.files, [each for root in roots for each in root.grammars])
        for root in (each for each in roots if each.name not in answering):
            trees = root.trees()
            if found := next(filter(None, (envelope.like(each, trees[0]) for each in models)), None):
                self.documents.append(_Document(root, found, transactions.find(trees, found, self._chooser, ())))
            else:
                rest.append(root.name)
        if answering and not self._answer_root:
            notes.append(
                f"{answering[0][1]} looks like an acknowledgement. To use it, give a sample with --acknowledgement."
            )
        if left := [name for _, name in rest if name not in dict(answering).values()]:
            listed = ", ".join(list(dict.fromkeys(left))[:8])
            notes.append(
                f"{len(left)} other top-level elements have no such envelope, and are left out: {listed}. A --sample adds one."
            )
        if unreadable := list(self._family.unreadable.values()):
            notes.append(f"{len(unreadable)} of the XSDs cannot be read, and are not used. The first: {unreadable[0]}")

    def _pair_requests(self) -> Table:
        bodies = [each.body for each in self.documents]
        counts = Counter(name for body in bodies for name in body.kinds)
        for body in bodies:
            if body.elements and len(body.kinds) == 1 and counts[next(iter(body.kinds))] > 1:
                body.name_by_root()
        pairs = requests.pairs(list(dict.fromkeys(name for body in bodies for name in body.kinds)))
        for each in self.documents if pairs else ():
            if not each.body.elements and any(words.STEP(part.name) for part in each.envelope.reference):
                why = "each step of an exchange has the request's id"
                each.body.table.setdefault("answers", Choice([each.envelope.reference[0].text], why))
        answering = {name for body in bodies if "answers" in body.table for name in body.kinds}
        if untraced := [name for name, each in pairs.items() if not answering.issuperset(each.value.values())]:
            cause = "no field of their replies seems to name the request"
            self._chooser.notes.append(
                f"These look like requests, and are not listed as such, because {cause}: {', '.join(untraced)}."
            )
        return {name: each for name, each in pairs.items() if name not in untraced}

    def _version(self) -> Field | None:
        """Only where the schema allows just one. Two versions of a family can then be installed side by side."""
        first = self.documents[0]
        for each in first.envelope.sender.tree.filled:
            if "version" in each.name and len(each.codes) == 1 and not (first.body.holds(each) or each.side):
                alike = [one.envelope.sender.tree.field(each.path) for one in self.documents]
                if all(one and one.codes.keys() == each.codes.keys() and one.node.required for one in alike):
                    return each
        return None

    def _keys(self, document: _Document) -> Table:
        root, found = document.root, document.envelope
        why = "a sample has it" if root.samples else "it has the envelope of a sampled root"
        table = {"schema": _sure(root.xsds if root.xsds[1:] else root.xsds[0]), "namespace": _sure(root.name[0])}
        table |= {"root": Choice(root.name[1], why, not root.samples), **found.table, **document.body.table}
        if found.created:
            created = {each.text: form for each, form in found.created.items()}
            table["created"] = Choice(created, "it holds the time of making, which `convert` writes in this spelling")
        return table

    def _tables(self, name: str, source: str) -> Iterator[tuple[str, str, Table]]:
        first, version = self.documents[0], self._version()
        head = {"name": _sure(name), "title": _sure(f"Drafted from {source}"), "namespace": _sure(first.root.name[0])}
        yield "", "", head | ({"version": _sure(version.texts[0])} if version else {})
        shared = {
            each.text: text
            for each, text in defaults.of(first.envelope, first.body).items()
            if defaults.suits_any_root(each)
        }
        inherited = {"namespace": head["namespace"]}
        for document in self.documents:
            keys, about = self._keys(document), ""
            if document is first:
                keys |= {"version": Choice(version.text, "the schema allows only one", False)} if version else {}
                about = "Each later [[document]] takes this one's keys, unless it gives its own." * bool(
                    self.documents[1:]
                )
            own = {
                key: each for key, each in keys.items() if key not in inherited or inherited[key].value != each.value
            }
            dropped = inherited.keys() - keys.keys() - {"version"}
            yield "[[document]]", about, own | {key: _sure("") for key in sorted(dropped)}
            if document is first:
                inherited = keys
                extra = {key: _sure(each.text) for key, each in self._extra.items()}
                yield "[document.extra]", "Further values, for the acknowledgement and for `convert`.", extra
            given = defaults.of(document.envelope, document.body).items() if document.root.samples else ()
            yield (
                "[document.defaults]",
                "",
                _from_sample({each.text: text for each, text in given if shared.get(each.text) != text}),
            )
        if self._answer and self._answer_root:
            root = self._answer_root
            keys = {"schema": _sure(root.xsds if root.xsds[1:] else root.xsds[0]), "namespace": _sure(root.name[0])}
            yield (
                "[acknowledgement]",
                "",
                keys | {"root": _sure(root.name[1]), "template": _sure(TEMPLATE), **self._answer.table},
            )
            yield (
                "[acknowledgement.statuses]",
                "The first word of each is written, and all are read.",
                self._answer.statuses,
            )
        yield "[requests]", "", self._requests
        yield "[practice]", "", requests.practice(self._requests, [each.body for each in self.documents])
        yield from (("[[participant]]", "", each) for each in defaults.participants(first.envelope))
        yield "[defaults]", "", _from_sample(shared)
        located = {
            url: Choice(path, "the family has one file of that name") for url, path in self._family.locations.items()
        }
        yield "[locations]", "Links in the XSDs that lead outside this folder, and their copies in it.", located

    def _told(self) -> Iterator[str]:
        first = self._keys(self.documents[0])
        for document in (each for each in self.documents if each.root.samples):
            keys = self._keys(document)
            own = {
                key: each
                for key, each in keys.items()
                if document is self.documents[0] or first.get(key, (None,))[0] != each.value
            }
            yield f"Document {document.root.name[1]}" + ", as above but for these:" * (len(own) < len(keys))
            yield from manifest_text.report(own)
        if others := [each.root.name[1] for each in self.documents if not each.root.samples]:
            yield (
                f"{len(others)} more roots have the same envelope, and are in the set as guesses: {', '.join(others[:4])}"
                + ", ..." * bool(others[4:])
            )
        if self._answer:
            yield f"Acknowledgement {self._answer.tree.root}"
            yield from manifest_text.report(self._answer.table | self._answer.statuses)
        else:
            yield "The set answers with the bundled acknowledgement."
        if self._requests:
            yield "Requests and their replies, guessed from their names:"
            yield from (
                f"  {name}: {' or '.join(dict.fromkeys(each.value.values()))}" for name, each in self._requests.items()
            )
        yield from (f"Note: {each}" for each in dict.fromkeys(self._chooser.notes))


def _sure(value: object) -> Choice:
    return Choice(value, "", is_guess=False)


def _from_sample(given: Mapping[str, str]) -> Table:
    return {
        path: Choice(text, "`convert` puts these in each envelope, as the sample had them")
        for path, text in given.items()
    }
