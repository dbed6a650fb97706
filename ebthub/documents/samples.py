"""Generate documents, valid or deliberately not, from the schemas of any set. One seed, one document."""

import copy
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lxml import etree

from ebthub.basics.errors import HubError
from ebthub.documents.grammar import Grammar
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.sample_builder import Builder, Element, Steps, Suggested, children, detach
from ebthub.documents.schema_set import SchemaSet

# The one type of a set that does not look inside its documents.
WHOLE = "Document"
_PARTIES = {"sender": "ER-2000-0001", "recipient": "ED-2000-0002"}


@dataclass(frozen=True)
class Sample:
    content: bytes
    reference: str
    transactions: tuple[str, ...]


class Sampler:
    def __init__(self, schemas: SchemaSet) -> None:
        self.schemas = schemas
        self.forms = [Form(schemas, part, grammar) for part in schemas.documents for grammar in schemas.grammars(part)]
        names = [name for form in self.forms for name in form.types]
        # Where two roots, or two XSDs of one root, have a type of one name, that name alone would not do.
        self._forms = {
            name if names.count(name) == 1 else f"{form.title}/{name}": (form, name)
            for form in self.forms
            for name in form.types
        }
        self.types = list(self._forms)

    def document(
        self,
        types: Sequence[str],
        *,
        invalid: Collection[int] = (),
        seed: int | str = 0,
        values: Mapping[str, str | None] | None = None,
        inside: Sequence[Mapping[str, str]] = (),
    ) -> Sample:
        """One transaction for each of `types`, spoiled at the positions in `invalid`. `values` as in set.toml.

        `inside` has values for each transaction: its "account", what it "answers", or others by their paths.
        """
        known = {kind: self._known(kind) for kind in dict.fromkeys(types)}
        form = known[types[0]][0]
        if apart := next((kind for kind, (other, _) in known.items() if other is not form), None):
            raise HubError(f"in schema set {self.schemas.name}, {types[0]} and {apart} cannot share a document")
        chance = random.Random(f"{seed} {types[0]} {len(types)} {sorted(invalid)[:9]}")
        return form.document([known[kind][1] for kind in types], invalid, chance, values or {}, inside)

    def _known(self, kind: str) -> tuple["Form", str]:
        for name, found in self._forms.items():
            if name.lower() == kind.lower():
                return found
        raise HubError(f"schema set {self.schemas.name} has no type {kind}; it has {', '.join(self.types)}")


class Form:
    """The documents of one root under one grammar."""

    def __init__(self, schemas: SchemaSet, part: DocumentPart, grammar: Grammar) -> None:
        self.schemas, self.part = schemas, part
        self.title = part.root if len(schemas.grammars(part)) == 1 else grammar.entries[0].stem
        with schemas.blaming(part, "schema"):
            self._root = grammar.model.maps.elements[
                f"{{{part.namespace}}}{part.root}" if part.namespace else part.root
            ]
        self._at: Steps = tuple(part.transaction.split("/")) if part.transaction else ()
        # For each type: the element that a transaction of it is, and what must be chosen inside that.
        self._types: dict[str, tuple[Any, dict[Steps, str | None]]] = dict(self._find_types())
        self.types = list(self._types) or [WHOLE if len(schemas.documents) == 1 else part.root]

    def document(
        self,
        types: Sequence[str],
        invalid: Collection[int],
        chance: random.Random,
        values: Mapping[str, str | None],
        inside: Sequence[Mapping[str, str]] = (),
    ) -> Sample:
        manifest, paths = self.schemas.manifest, self.part.layout.values
        defaults = {**_PARTIES, "reference": f"D-{chance.randrange(10**9):09}"}
        given: dict[str, str | None] = {name: Suggested(value) for name, value in defaults.items()}
        given |= manifest.sides(types[0] if types else "", *(values.get(side) or _PARTIES[side] for side in _PARTIES))
        given |= {"version": manifest.version, **manifest.samples}
        given |= {name: value for name, value in values.items() if value is not None}
        wanted = {name: value for name, value in given.items() if value and name in paths}
        builder = Builder(chance, self.part.namespace, self._at)
        slot: dict[Steps, str | None] = {self._at: None} if self._at else {}
        root = builder.build(self._root, {_steps(paths[name]): value for name, value in wanted.items()} | slot)
        for name in wanted:
            if _steps(paths[name]) not in builder.placed and not paths[name].endswith("*"):
                key = f"extra.{name}" if name in self.part.extra else name
                raise self.schemas.fault(self.part, key, f"the schema has no {paths[name]} that holds text")

        references = []
        if self._types:
            for position, kind in enumerate(types):
                transaction, reference = self._transaction(
                    kind, position, position in invalid, chance, inside[position] if inside else {}
                )
                builder.slot.addprevious(transaction)
                references.append(reference)
            detach(builder.slot)
        elif invalid:
            root.append(root.makeelement("Unexpected"))
        etree.cleanup_namespaces(root)
        etree.indent(root)
        content = b'<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="UTF-8") + b"\n"
        return Sample(content, builder.placed.get(_steps(self.part.reference), ""), tuple(references))

    def _find_types(self) -> Iterator[tuple[str, tuple[Any, dict[Steps, str | None]]]]:
        if not self._at:
            return
        part = self.part
        named = {_steps(path)[: len(self._at)] for path in part.layout.values.values()}
        declarations = [
            each for each in _descend([self._root], self._at) if (*self._at[:-1], each.local_name) not in named
        ]
        if not declarations:
            raise self.schemas.fault(part, "transaction", f"the schema has no {part.transaction}")
        *above, last = _steps(part.transaction_type)
        for declaration in declarations:
            found = _descend([declaration], (*above, "*")) if last == "*" else []
            bodies = [
                each.local_name for each in found if each.local_name != _steps(part.transaction_reference or "")[0]
            ]
            for name in bodies:
                yield name, (declaration, {(*above, name): None})
            if not bodies:
                yield declaration.local_name, (declaration, {})

    def _transaction(
        self, kind: str, position: int, invalid: bool, chance: random.Random, inside: Mapping[str, str]
    ) -> tuple[Element, str]:
        declaration, wanted = self._types[kind]
        builder, reference = Builder(chance, self.part.namespace), str(position + 1)
        paths = {"account": next(iter(self.part.accounts), ""), "answers": self.part.answers or ""}
        wanted = wanted | {
            _steps(paths.get(name, name).replace("*", kind)): text or None for name, text in inside.items()
        }
        if path := self.part.transaction_reference:
            given = self.schemas.manifest.samples.get("transaction_reference")
            text = (
                (given or "T-{random}-{n}")
                .replace("{random}", f"{chance.randrange(10**6):06}")
                .replace("{n}", reference)
            )
            wanted = {**wanted, _steps(path): text if given else Suggested(text)}
        transaction = builder.build(declaration, wanted)
        if path:
            reference = builder.placed.get(_steps(path), f"#{reference}")
        return (_spoiled(transaction, declaration, reference, chance) if invalid else transaction), reference


def _spoiled(transaction: Element, declaration: Any, reference: str, chance: random.Random) -> Element:
    """Try faults until one is found that the schema refuses. The reference is spared, to tell which it was."""
    for _ in range(50):
        trial = copy.deepcopy(transaction)
        victim = chance.choice([each for each in trial.iter() if each.text != reference])
        fault = chance.choice(("value", "value", "missing", "stranger"))
        if fault == "value" and victim.text:
            victim.text = chance.choice(("2026-02-30", "n/a", "12,50", ""))
        elif fault == "missing" and victim.text and victim is not trial:
            detach(victim)
        elif fault == "stranger" and len(victim):
            victim.append(victim.makeelement(etree.QName(etree.QName(victim).namespace, "Unexpected").text))
        if not declaration.is_valid(trial):
            return trial
    raise HubError(f"the schema accepts anything in {declaration.local_name}, so it cannot be made invalid")


def _steps(path: str) -> Steps:
    return tuple(path.split("/"))


def _descend(declarations: list[Any], steps: Steps) -> list[Any]:
    for step in steps:
        declarations = [child for each in declarations for child in children(each) if step in ("*", child.local_name)]
    return declarations
