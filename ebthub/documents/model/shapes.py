"""What a schema allows below an element, as a tree of plain nodes."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from ebthub.documents.paths import OWN_TEXT, XSI

Steps = tuple[str, ...]
# The name of a column that numbers a group's entries. It is no part of the document.
COUNTER = "#"
XSI_TYPE = f"{{{XSI}}}type"


class _Place(NamedTuple):
    """Where an element stands in its parent's content."""

    least: int = 1
    most: float = 1
    # The innermost choice that it is in, whether something must be chosen there, and whether more than once.
    choice: Any = None
    must_choose: bool = False
    choice_repeats: bool = False
    # The outermost sequence around it that repeats as a whole, and how often it may occur each time.
    run: Any = None
    most_in_run: float = 1


class Node:
    """An element or an attribute. Its children are found on use: a large schema has a great many."""

    def __init__(
        self, path: Steps, declaration: Any = None, above: tuple[Any, ...] | None = (), *, wide: bool = False
    ) -> None:
        """If it is `wide`, any type has the fields of the types derived from it, and not only an abstract one.

        With None for the types `above` it, a type may hold itself, and the tree has no end.
        """
        self.path = path
        self.name = path[-1]
        self.is_attribute = self.name.startswith("@")
        self.required = False
        self._place(_Place())
        self.tag: str = declaration.name if declaration is not None else ""
        self.fixed: str | None = getattr(declaration, "fixed", None)
        self.default: str | None = getattr(declaration, "default", None)
        self.nillable: bool = getattr(declaration, "nillable", False)
        self.declaration, self._above, self._wide = declaration, above, wide
        self.type: Any = getattr(declaration, "type", None)
        # The xmlschema type of its text, if it has a simple one.
        self.simple: Any = self.type and simple_of(self.type)
        # For an xsi:type, the types that it may name.
        self.variants: dict[str, Any] = {}
        # Below an abstract type, the variants of that type that require it.
        self.required_in: set[str] = set()
        # Whether some of what the schema allows below it has been left out.
        self.is_narrowed = False

    def _place(self, place: _Place) -> None:
        self.least, self.most, self.choice, self.must_choose, self.choice_repeats, self.run, self.most_in_run = place

    @property
    def namespace(self) -> str:
        return self.tag.lstrip("{").rpartition("}")[0]

    @property
    def local(self) -> str:
        return self.tag.rpartition("}")[2]

    @property
    def repeats(self) -> bool:
        return self.most > 1

    @property
    def is_list(self) -> bool:
        """Whether it repeats by itself, and not only with the rest of a sequence."""
        return self.most_in_run > 1 if self.run else self.repeats

    @property
    def may_vary(self) -> bool:
        """Whether its type is a complex one of the schema's own, from which others may be derived."""
        return not self.type.is_simple() and self.type.local_name not in (None, "anyType")

    @property
    def has_value(self) -> bool:
        return self.simple is not None or bool(self.variants)

    @property
    def needs_value(self) -> bool:
        """Whether the schema leaves us nothing to write where we are given nothing."""
        return self.fixed is None and self.default is None and not self.nillable

    @cached_property
    def children(self) -> list["Node"]:
        """Attributes first, then elements in the schema's order. An abstract type has those of all its variants."""
        if self.type is None or self.is_attribute or self.type.is_simple():
            return []
        variants = variants_of(self.type) if self.type.abstract or (self._wide and self.may_vary) else {}
        if not (self.type.abstract or len(variants) > 1):
            return self._children_of(self.type)
        chooser = Node((*self.path, "@type"))
        chooser.tag, chooser.required, chooser.variants = XSI_TYPE, self.type.abstract, variants
        each_own = [{node.tag: node for node in self._children_of(each)} for each in chooser.variants.values()]
        found = {tag: node for own in each_own for tag, node in own.items()}
        for tag, node in found.items():
            pairs = zip(chooser.variants, each_own, strict=True)
            node.required_in = {name for name, own in pairs if tag in own and own[tag].required}
            node.required = len(node.required_in) == len(each_own)
        return [chooser, *sorted(found.values(), key=lambda node: not node.is_attribute)]

    def _children_of(self, kind: Any) -> list["Node"]:
        found: dict[str, Node] = {}
        for name, attribute in kind.attributes.items():
            if name and attribute.use != "prohibited":
                node = found[f"@{name}"] = Node((*self.path, f"@{attribute.local_name}"), attribute)
                node.required = attribute.use == "required"
        above = None if self._above is None else (*self._above, self.type)
        for element, place in _elements(kind.content, _Place()) if simple_of(kind) is None else ():
            if element.name in found:
                found[element.name].most += 0 if place.choice else place.most
                found[element.name].most_in_run += 0 if place.choice else place.most_in_run
            # A type that holds itself would have no end of columns.
            elif element.type not in (above or ()):
                node = found[element.name] = Node((*self.path, element.local_name), element, above, wide=self._wide)
                node._place(place)
                node.required = place.least > 0 and not place.choice
        return list(found.values())

    @cached_property
    def attributes(self) -> dict[str, "Node"]:
        return {each.tag: each for each in self.children if each.is_attribute}

    @cached_property
    def elements(self) -> dict[str, "Node"]:
        return {each.tag: each for each in self.children if not each.is_attribute}

    @cached_property
    def parts(self) -> list["Node"]:
        """Its children, with one node that has no tag in place of each sequence that repeats as a whole."""
        found: list[Node] = []
        for run, grouped in groupby(self.children, lambda each: each.run):
            members = list(grouped)
            found += [self._as_one(members)] if run else members
        return found

    def _as_one(self, members: list["Node"]) -> "Node":
        node = Node((*self.path, "+".join(each.name for each in members[:2])))
        node.most, node.required = math.inf, any(each.required for each in members)
        node.children = node.parts = members
        return node

    @cached_property
    def is_field(self) -> bool:
        return self.simple is not None or not self.children

    @cached_property
    def is_open(self) -> bool:
        """Whether a wildcard lets it hold what has no node."""
        if self.type is None or self.type.is_simple():
            return False
        inside = self.type.content.iter_elements() if self.simple is None else ()
        return None in self.type.attributes or any(not each.name for each in inside)

    @cached_property
    def within(self) -> frozenset["Node"]:
        return frozenset(part for each in self.walk() for part in (each, *each.parts))

    @cached_property
    def primitive(self) -> str:
        return getattr(getattr(self.simple, "primitive_type", None), "local_name", None) or "string"

    @property
    def is_whole_number(self) -> bool:
        return getattr(self.simple, "python_type", None) is int

    @cached_property
    def choices(self) -> list[str]:
        listed = getattr(self.simple, "enumeration", None) or self.variants
        return [each for each in listed if isinstance(each, str)]

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def find(self, steps: Steps) -> list["Node"]:
        if not steps or steps == (OWN_TEXT,):
            return [self]
        names = steps[0].split("|")
        fitting = (each for each in self.children if each.name in names or ("*" in names and not each.is_attribute))
        return [found for each in fitting for found in each.find(steps[1:])]

    def lacks(self, steps: Steps) -> bool:
        """Whether no valid document can have anything at this path."""
        passed = (node for end in range(len(steps)) for node in self.find(steps[:end]))
        return not self.find(steps) and not any(node.is_open for node in passed)

    def with_children(self, children: list["Node"]) -> "Node":
        twin = copy.copy(self)
        for derived in ("attributes", "elements", "parts", "within"):
            vars(twin).pop(derived, None)
        twin.children = children
        return twin

    def as_type(self, variant: Any) -> "Node":
        """This element, where xsi:type names a type that is derived from its own."""
        return self.with_children(self._children_of(variant))

    def through(self, steps: Steps, value: str | None = None) -> "Node":
        """This node, with the path made compulsory and its alternatives taken away. `value` is fixed at its end."""
        children = self.children
        if steps:
            chosen = self.find(steps[:1])[0]
            if value and chosen.variants:
                children = [chosen, *self._children_of(chosen.variants[value])]
            kept = (each for each in children if each is chosen or not (each.choice and chosen.choice))
            children = [each.through(steps[1:], value) if each is chosen else each for each in kept]
        twin = self.with_children(children)
        twin.required = True
        twin.fixed = twin.fixed if steps or value is None else value
        return twin


def steps(path: str | None) -> Steps:
    return tuple(path.split("/")) if path else ()


def simple_of(kind: Any) -> Any:
    """The simple type of a type's text, if it has one."""
    return kind if kind.is_simple() else kind.content if kind.has_simple_content() else None


def variants_of(base: Any) -> dict[str, Any]:
    """The types that xsi:type may name in this one's place."""
    named = (each for each in (base, *base.maps.types.values()) if not each.is_simple() and not each.abstract)
    return {each.local_name: each for each in named if each.is_derived(base)}


def standing_for(particle: Any) -> list[Any]:
    """The elements that may stand where this one is declared."""
    substitutes = sorted(particle.iter_substitutes(), key=lambda each: each.name)
    return substitutes if particle.abstract else [particle, *substitutes]


def _elements(particle: Any, around: _Place) -> Iterator[tuple[Any, _Place]]:
    if particle.max_occurs == 0:
        return
    most = particle.max_occurs or math.inf
    place = around._replace(
        least=around.least * particle.min_occurs, most=around.most * most, most_in_run=around.most_in_run * most
    )
    is_group = hasattr(particle, "model")
    # A wildcard has no name, and so no node.
    members = list(particle) if is_group else standing_for(particle) if particle.name else []
    if len(members) > 1 and (not is_group or particle.model == "choice"):
        place = place._replace(choice=id(particle), must_choose=place.least > 0, choice_repeats=place.most > 1)
    elif len(members) > 1 and place.most > 1 and not place.run:
        place = place._replace(run=id(particle), most_in_run=1)
    for member in members:
        yield from _elements(member, place) if is_group else [(member, place)]
