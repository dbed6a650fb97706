"""The kinds of document and transaction that a schema set offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ebthub.documents.grammar import Grammar
from ebthub.documents.manifest import DocumentPart, Part
from ebthub.documents.model.shapes import Node, Steps, steps
from ebthub.documents.model.values import is_valid
from ebthub.documents.paths import is_of_names
from ebthub.documents.schema_set import SchemaSet

# A second name for the type of a document that is itself one transaction, in a set that has no other root.
WHOLE = "Document"
_MOST_DIGITS = 20


@dataclass(eq=False)
class Kind:
    """A type of transaction."""

    name: str
    element: Node
    # From the transaction's element down to what tells its type: an element, or a field that then has `value`.
    body: Steps
    reference_at: Steps
    value: str | None = None

    @cached_property
    def node(self) -> Node:
        return self.element.through(self.body, self.value)

    @cached_property
    def reference(self) -> Node | None:
        return next(iter(self.node.find(self.reference_at)), None) if self.reference_at else None


class Form:
    """The documents of one root under one grammar."""

    def __init__(
        self, schemas: SchemaSet, part: Part, grammar: Grammar, *, wide: bool = False, endless: bool = False
    ) -> None:
        """See Node for `wide`. If it is `endless`, a type may hold itself, so the tree must never be walked whole."""
        self._above = None if endless else ()
        self.schemas, self.part, self.grammar, self._wide = schemas, part, grammar, wide
        self.title = part.root if len(schemas.grammars(part)) == 1 else grammar.entries[0].stem
        self.at = steps(part.transaction)
        self.is_whole = isinstance(part, DocumentPart) and not self.at

    @cached_property
    def root(self) -> Node:
        tag = f"{{{self.part.namespace}}}{self.part.root}" if self.part.namespace else self.part.root
        with self.schemas.blaming(self.part, "schema"):
            return Node((self.part.root,), self.grammar.model.maps.elements[tag], self._above, wide=self._wide)

    @cached_property
    def transactions(self) -> list[Node]:
        """The elements that a transaction may be. A * leaves out those that the envelope's paths go through."""
        paths = self.part.layout.values.values() if self.at[-1:] == ("*",) else ()
        named = {steps(path)[: len(self.at)] for path in paths}
        return [each for each in self.root.find(self.at) if self.at and each.path[1:] not in named]

    @cached_property
    def names(self) -> list[str]:
        """Its types. A whole document's is known without loading the model."""
        return [self.part.root] if self.is_whole else list(self.kinds)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        if self.is_whole:
            return {self.part.root: Kind(self.part.root, self.root, (), ())}
        return {kind.name: kind for element in self.transactions for kind in self._kinds(element)}

    @cached_property
    def other_names(self) -> dict[str, Kind]:
        """Names that are taken for a type too, and not listed."""
        if self.is_whole:
            return {WHOLE: self.kinds[self.part.root]} if len(self.schemas.documents) == 1 else {}
        typed = dict.fromkeys(kind.element for kind in self.kinds.values() if kind.value)
        return {each.name: Kind(each.name, each, (), steps(self.part.transaction_reference)) for each in typed}

    def kind(self, name: str) -> Kind:
        return self.kinds.get(name) or self.other_names[name]

    def field(self, path: str) -> Node | None:
        return next((each for each in self.root.find(steps(path)) if each.simple is not None), None)

    def inside(self, kind: Kind, paths: Sequence[str]) -> list[Node]:
        """The fields of a transaction that are at these paths of set.toml."""
        own = (each.lstrip("/") for each in paths if self.is_whole or not each.startswith("/"))
        return [found for each in own for found in kind.node.find(steps(each)) if found.has_value]

    def accounts(self, kind: Kind) -> list[Node]:
        return self.inside(kind, self.part.layout.accounts)

    def mixes(self, kind: Kind) -> bool:
        """Whether this type may stand among the other types of its root, in any order."""
        return kind.element.repeats and (len(self.transactions) == 1 or kind.element.choice_repeats)

    @cached_property
    def counts(self) -> list[Node]:
        """The fields that say how many transactions a document has."""
        paths = self.part.counts if isinstance(self.part, DocumentPart) and not self.is_whole else ()
        return list(filter(None, map(self.field, paths)))

    def counted(self, number: int) -> dict[Node, str]:
        """Their values, with leading zeros where the type needs them."""
        padded = [f"{number:0{width}}" for width in range(1, _MOST_DIGITS)]
        return {each: next((text for text in padded if is_valid(each.simple, text)), padded[0]) for each in self.counts}

    def _kinds(self, element: Node) -> Iterator[Kind]:
        typed = steps(self.part.transaction_type) if isinstance(self.part, DocumentPart) else (".",)
        reference, found = steps(self.part.transaction_reference), element.find(typed)
        if self.part.layout.kind:
            yield Kind(self.part.layout.kind, element, (), reference)
            return
        if typed[-1] == "*":
            named = {steps(path)[: len(typed)] for name, path in self.part.layout.inner_paths if name != "kind"}
            found = [each for each in found if each.path[len(element.path) :] not in named]
        if is_of_names(typed[-1]):
            kinds = [Kind(each.name, element, each.path[len(element.path) :], reference) for each in found]
        else:
            kinds = [Kind(value, element, typed, reference, value) for each in found[:1] for value in each.choices]
        yield from kinds or [Kind(element.name, element, (), reference)]


def of(schemas: SchemaSet, part: Part) -> list[Form]:
    return [Form(schemas, part, grammar) for grammar in schemas.grammars(part)]
