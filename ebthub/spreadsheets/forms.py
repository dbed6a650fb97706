"""The kinds of document and transaction that the schema sets offer."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.grammar import Grammar
from ebthub.documents.manifest import DocumentPart, Part
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets.columns import Columns, plain
from ebthub.spreadsheets.shapes import Node, Steps

# In place of a type: each row names its own.
MIXED = "mixed"


@dataclass(eq=False)
class Kind:
    name: str
    element: Node
    # From the transaction's element down to the one that tells its type.
    body: Steps
    reference_at: Steps

    @cached_property
    def node(self) -> Node:
        return self.element.through(self.body)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.node, self.body)

    @cached_property
    def reference(self) -> Node | None:
        return next(iter(self.node.find(self.reference_at)), None) if self.reference_at else None


class Form:
    """The documents of one root under one grammar."""

    def __init__(self, schemas: SchemaSet, part: Part, grammar: Grammar) -> None:
        self.schemas, self.part, self.grammar = schemas, part, grammar
        self.title = part.root if len(schemas.grammars(part)) == 1 else grammar.entries[0].stem
        tag = f"{{{part.namespace}}}{part.root}" if part.namespace else part.root
        self.root = Node((part.root,), grammar.model.maps.elements[tag])
        self.at = steps(part.transaction)
        paths = part.layout.values.values() if isinstance(part, DocumentPart) else ()
        named = {steps(path)[: len(self.at)] for path in paths}
        self.transactions = [each for each in self.root.find(self.at) if self.at and each.path[1:] not in named]
        self.kinds = {kind.name: kind for kind in self._kinds()}

    def _kinds(self) -> Iterator[Kind]:
        typed = steps(self.part.transaction_type) if isinstance(self.part, DocumentPart) else (".",)
        reference = steps(self.part.transaction_reference)
        for element in self.transactions:
            found = element.find(typed) if typed[-1] == "*" else []
            bodies = [each for each in found if (each.name,) != reference[:1]]
            for body in bodies:
                yield Kind(body.name, element, body.path[len(element.path) :], reference)
            if not bodies:
                yield Kind(element.name, element, (), reference)


def steps(path: str | None) -> Steps:
    return tuple(path.split("/")) if path else ()


def choose(sets: Sequence[SchemaSet], name: str) -> tuple[Form, Kind | None]:
    """A name that several forms have needs its set's name, or its form's title, before it. None means MIXED."""
    forms = [Form(each, part, one) for each in sets for part in each.documents for one in each.grammars(part)]
    known = [(form, kind) for form in forms if form.kinds for kind in (*form.kinds.values(), None)]
    if not known:
        raise HubError("no schema set here looks inside its documents, so there is no type to convert to")

    def names(form: Form, kind: Kind | None) -> list[str]:
        own, within = kind.name if kind else MIXED, form.schemas.name
        return [own, f"{form.title}/{own}", f"{within}/{own}", f"{within}/{form.title}/{own}"]

    found = {names(*each)[-1]: each for each in known if plain(name) in map(plain, names(*each))}
    if len(found) == 1:
        return found.popitem()[1]
    if found:
        raise HubError(f"the type {name} could be {' or '.join(found)}; say which")
    types = list(dict.fromkeys(kind.name for _, kind in known if kind))
    near = difflib.get_close_matches(name, types, 1, 0.8)
    hint = f"did you mean {near[0]}?" if near else f"there is {', '.join(types)}"
    raise HubError(f"there is no type {one_line(name)}; {hint}")
