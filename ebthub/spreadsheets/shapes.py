"""What a schema allows below an element, as a tree of plain nodes."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

Steps = tuple[str, ...]
# The name of a column that numbers a group's entries. It is no part of the document.
COUNTER = "#"


class Node:
    """An element or an attribute. Its children are found on use: a large schema has a great many."""

    def __init__(self, path: Steps, declaration: Any = None, above: tuple[Any, ...] = ()) -> None:
        self.path = path
        self.name = path[-1]
        self.is_attribute = self.name.startswith("@")
        self.required = self.repeats = self.in_choice = False
        self.tag: str = declaration.name if declaration is not None else ""
        namespace, _, local = self.tag.lstrip("{").rpartition("}")
        self.namespace: str = namespace
        self.local: str = local
        self.fixed: str | None = getattr(declaration, "fixed", None)
        self._declaration, self._above = declaration, above
        # The xmlschema type of its text, if it has a simple one.
        self.simple: Any = None
        if declaration is not None:
            kind = declaration.type
            self.simple = kind if kind.is_simple() else kind.content if kind.has_simple_content() else None

    @cached_property
    def children(self) -> list["Node"]:
        """Attributes first, then elements in the schema's order."""
        if self._declaration is None or self.is_attribute:
            return []
        found: dict[str, Node] = {}
        for name, attribute in self._declaration.attributes.items():
            if name and attribute.use != "prohibited":
                node = found[f"@{name}"] = Node((*self.path, f"@{attribute.local_name}"), attribute)
                node.required = attribute.use == "required"
        above = (*self._above, self._declaration.type)
        if self.simple is None:
            for element, required, repeats, in_choice in _elements(self._declaration.type.content, True, False, False):
                if element.name in found:
                    found[element.name].repeats |= not in_choice
                # A type that holds itself would have no end of columns.
                elif element.type not in above:
                    node = found[element.name] = Node((*self.path, element.local_name), element, above)
                    node.required, node.repeats, node.in_choice = required, repeats, in_choice
        return list(found.values())

    @cached_property
    def attributes(self) -> dict[str, "Node"]:
        return {each.tag: each for each in self.children if each.is_attribute}

    @cached_property
    def elements(self) -> dict[str, "Node"]:
        return {each.tag: each for each in self.children if not each.is_attribute}

    @cached_property
    def is_field(self) -> bool:
        return self.simple is not None or not self.children

    @cached_property
    def within(self) -> frozenset["Node"]:
        return frozenset(self.walk())

    @cached_property
    def primitive(self) -> str:
        return getattr(getattr(self.simple, "primitive_type", None), "local_name", None) or "string"

    @cached_property
    def choices(self) -> list[str]:
        return [each for each in getattr(self.simple, "enumeration", None) or () if isinstance(each, str)]

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def find(self, steps: Steps) -> list["Node"]:
        if not steps:
            return [self]
        fitting = (
            each for each in self.children if each.name == steps[0] or (steps[0] == "*" and not each.is_attribute)
        )
        return [found for each in fitting for found in each.find(steps[1:])]

    def with_children(self, children: list["Node"]) -> "Node":
        twin = copy.copy(self)
        for derived in ("attributes", "elements", "within"):
            vars(twin).pop(derived, None)
        twin.children = children
        return twin

    def through(self, steps: Steps) -> "Node":
        """This node, with the path made compulsory and its alternatives taken away."""
        children = self.children
        if steps:
            (chosen,) = self.find(steps[:1])[:1]
            kept = (each for each in children if each is chosen or not (each.in_choice and chosen.in_choice))
            children = [each.through(steps[1:]) if each is chosen else each for each in kept]
        twin = self.with_children(children)
        twin.required = True
        return twin


def _elements(particle: Any, required: bool, repeats: bool, in_choice: bool) -> Iterator[tuple[Any, bool, bool, bool]]:
    required = required and particle.min_occurs > 0
    repeats = repeats or particle.max_occurs != 1
    if particle.max_occurs == 0:
        return
    if hasattr(particle, "model"):
        chooses = particle.model == "choice" and len(particle) > 1
        for member in particle:
            yield from _elements(member, required and not chooses, repeats, in_choice or chooses)
    # A wildcard has no name, and so no column.
    elif particle.name:
        standing = [] if particle.abstract else [particle]
        standing += sorted(particle.iter_substitutes(), key=lambda each: each.name)
        for element in standing:
            yield element, required and len(standing) == 1, repeats, in_choice or len(standing) > 1
