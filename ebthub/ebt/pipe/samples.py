"""Generate documents, valid or deliberately not, from the schemas of any set. One seed, one document."""

import copy
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xmlschema
from lxml import etree

from ebthub.ebt.pipe.manifest import Part
from ebthub.ebt.pipe.sample_builder import Builder, Element, Steps, children, detach
from ebthub.ebt.pipe.schema_set import SchemaSet
from ebthub.errors import HubError

# The one type of a set that does not look inside its documents.
WHOLE = "Document"
_PARTIES = {"sender": "ER-2000-0001", "recipient": "ED-2000-0002"}


@dataclass(frozen=True)
class Sample:
    content: bytes
    reference: str
    transactions: tuple[str, ...]


def model_of(schemas: SchemaSet, part: Part) -> xmlschema.XMLSchema10:
    try:
        return xmlschema.XMLSchema10(str(schemas.folder / part.xsd), base_url=str(schemas.folder), allow="local")
    except xmlschema.XMLSchemaException as error:
        raise HubError(f"xmlschema cannot load {part.xsd}: {str(error).strip().splitlines()[0]}") from None


class Sampler:
    def __init__(self, schemas: SchemaSet) -> None:
        self.schemas = schemas
        part, namespace = schemas.document, schemas.manifest.namespace
        self.root = model_of(schemas, part).maps.elements.get(f"{{{namespace}}}{part.root}" if namespace else part.root)
        if self.root is None:
            raise HubError(f"document.root: {part.xsd} has no {part.root} in {namespace or 'no namespace'}")
        self.at: Steps = tuple(part.transaction.split("/")) if part.transaction else ()
        # For each type: the element that a transaction of it is, and what must be chosen inside that.
        self._types: dict[str, tuple[Any, dict[Steps, str | None]]] = dict(self._find_types())
        self.types = list(self._types) or [WHOLE]

    def document(
        self,
        types: Sequence[str],
        *,
        invalid: Collection[int] = (),
        seed: int | str = 0,
        values: Mapping[str, str | None] | None = None,
    ) -> Sample:
        """One transaction for each of `types`, spoiled at the positions in `invalid`. `values` as in set.toml."""
        chance = random.Random(f"{seed} {types[0]} {len(types)} {sorted(invalid)[:9]}")
        manifest = self.schemas.manifest
        given = {
            **_PARTIES,
            "reference": f"D-{chance.randrange(10**9):09}",
            "version": manifest.version,
            **manifest.samples,
        }
        given |= {name: value for name, value in (values or {}).items() if value is not None}
        paths = self.schemas.document.layout.values
        wanted = {_steps(paths[name]): value for name, value in given.items() if value and name in paths}
        builder = Builder(chance, manifest.namespace, self.at)
        root = builder.build(self.root, wanted | ({self.at: None} if self.at else {}))
        for path, value in wanted.items():
            if path not in builder.placed:
                raise HubError(f"the schema has no {'/'.join(path)} to hold {value}")

        references = []
        if self._types:
            for position, kind in enumerate(types):
                transaction, reference = self._transaction(self._known(kind), position, position in invalid, chance)
                builder.slot.addprevious(transaction)
                references.append(reference)
            detach(builder.slot)
        elif invalid:
            root.append(root.makeelement("Unexpected"))
        etree.cleanup_namespaces(root)
        etree.indent(root)
        content = b'<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="UTF-8") + b"\n"
        return Sample(content, str(given["reference"]), tuple(references))

    def _known(self, kind: str) -> str:
        for name in self.types:
            if name.lower() == kind.lower():
                return name
        raise HubError(f"schema set {self.schemas.name} has no type {kind}; it has {', '.join(self.types)}")

    def _find_types(self) -> Iterator[tuple[str, tuple[Any, dict[Steps, str | None]]]]:
        if not self.at:
            return
        part = self.schemas.document
        declarations = _descend([self.root], self.at)
        if not declarations:
            raise HubError(f"document.transaction: the schema has no {part.transaction}")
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

    def _transaction(self, kind: str, position: int, invalid: bool, chance: random.Random) -> tuple[Element, str]:
        declaration, choices = self._types[kind]
        pattern = self.schemas.manifest.samples.get("transaction_reference", "T-{random}-{n}")
        reference = pattern.replace("{random}", f"{chance.randrange(10**6):06}").replace("{n}", str(position + 1))
        wanted = {**choices, _steps(self.schemas.document.transaction_reference or ""): reference}
        transaction = Builder(chance, self.schemas.manifest.namespace).build(declaration, wanted)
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
