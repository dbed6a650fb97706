"""Build one element from its declaration in an xmlschema model."""

import random
from collections.abc import Iterator, Mapping
from typing import Any

from lxml import etree
from xmlschema.validators import XsdElement, XsdGroup

from ebthub.documents.sample_values import value_for

Element = etree._Element
Steps = tuple[str, ...]
# Paths that must be there, each with the text it must have, or None for any.
Wanted = Mapping[Steps, str | None]

# Below this, optional elements are left out, or a recursive type would never end.
_DEEPEST_OPTIONAL = 6


class Suggested(str):
    """A text that gives way to a generated one where the schema refuses it."""


class Builder:
    def __init__(self, chance: random.Random, namespace: str, slot_at: Steps = ()) -> None:
        self.placed: dict[Steps, str] = {}
        # Stands at `slot_at`, where the caller will put the transactions.
        self.slot = etree.Element("slot")
        self._slot_at = slot_at
        self._chance = chance
        self._namespace = namespace
        self._wanted: Wanted = {}

    def build(self, declaration: Any, wanted: Wanted) -> Element:
        self._wanted = wanted
        # A default namespace would swallow children that the schema leaves unqualified.
        prefix = None if declaration.schema.element_form_default == "qualified" else "doc"
        namespaces: Any = {prefix: self._namespace} if self._namespace else {}
        return self._fill(etree.Element(declaration.name, nsmap=namespaces), declaration, ())

    def _fill(self, element: Element, declaration: Any, path: Steps) -> Element:
        for name, attribute in declaration.attributes.items():
            at = (*path, f"@{name}")
            if (
                name
                and attribute.use != "prohibited"
                and (attribute.use == "required" or at in self._wanted or self._maybe(path))
            ):
                element.set(name, self._text(attribute, attribute.type, at))
        kind = declaration.type
        if kind.is_simple() or kind.has_simple_content():
            element.text = self._text(declaration, kind if kind.is_simple() else kind.content, path)
        else:
            self._particle(element, kind.content, path)
        return element

    def _text(self, declaration: Any, simple_type: Any, path: Steps) -> str:
        text = self._wanted.get(path)
        if isinstance(text, Suggested) and not simple_type.is_valid(str(text)):
            text = None
        self.placed[path] = text = str(
            text or declaration.fixed or value_for(simple_type, declaration.local_name, self._chance)
        )
        return text

    def _particle(self, parent: Element, particle: Any, path: Steps) -> None:
        times = particle.min_occurs
        if self._is_wanted(particle, path):
            times = max(times, 1)
        elif self._maybe(path):
            times = max(
                times, min(self._chance.randint(1, 3), 3 if particle.max_occurs is None else particle.max_occurs)
            )
        for _ in range(times):
            if isinstance(particle, XsdGroup):
                members = list(particle)
                if particle.model == "choice" and members:
                    members = [self._choose(members, path)]
                for member in members:
                    self._particle(parent, member, path)
            elif isinstance(particle, XsdElement):
                self._element(parent, self._choose(list(_concrete(particle)), path), path)
            else:
                etree.SubElement(parent, self._stranger(particle))

    def _element(self, parent: Element, declaration: Any, above: Steps) -> None:
        path = (*above, declaration.local_name)
        if self._is_slot(path):
            parent.append(self.slot)
        else:
            self._fill(etree.SubElement(parent, declaration.name), declaration, path)

    def _is_slot(self, path: Steps) -> bool:
        if path == self._slot_at:
            return True
        # A * stands for the children that no other path names.
        return (*path[:-1], "*") == self._slot_at and not self._is_named(path)

    def _is_named(self, path: Steps) -> bool:
        return any(wanted[: len(path)] == path for wanted in self._wanted)

    def _is_wanted(self, particle: Any, path: Steps) -> bool:
        if not any(wanted[: len(path)] == path for wanted in self._wanted):
            return False
        members = particle.iter_elements() if isinstance(particle, XsdGroup) else [particle]
        paths = ((*path, each.local_name) for member in members for each in _concrete(member))
        return any(self._is_named(each) or self._is_slot(each) for each in paths)

    def _choose(self, members: list[Any], path: Steps) -> Any:
        return self._chance.choice([each for each in members if self._is_wanted(each, path)] or members)

    def _maybe(self, path: Steps) -> bool:
        return len(path) < _DEEPEST_OPTIONAL and self._chance.random() < 0.6

    def _stranger(self, wildcard: Any) -> str:
        names = (f"{{{self._namespace}}}Content" if self._namespace else "Content", "{urn:example}Content", "Content")
        return next((name for name in names if wildcard.is_matching(name)), names[0])


def children(declaration: Any) -> Iterator[Any]:
    content = getattr(declaration.type, "content", None)
    if isinstance(content, XsdGroup):
        for member in content.iter_elements():
            yield from _concrete(member)


def detach(element: Element) -> None:
    if (parent := element.getparent()) is not None:
        parent.remove(element)


def _concrete(particle: Any) -> Iterator[Any]:
    """The elements that may stand for this one. A wildcard names none."""
    if isinstance(particle, XsdElement):
        if not particle.abstract:
            yield particle
        yield from sorted(particle.iter_substitutes(), key=lambda each: each.name)
