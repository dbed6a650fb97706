"""Build elements from their declarations in an xmlschema model."""

import random
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from lxml import etree

from ebthub.documents.model import identities, values
from ebthub.documents.model.shapes import XSI_TYPE, Steps, simple_of, standing_for, variants_of
from ebthub.documents.model.values import NoValue, Suggested
from ebthub.documents.paths import XSI

Element = etree._Element
# Paths that must be there, each with the text it must have, or None for any.
Wanted = Mapping[Steps, str | None]

# Optional elements are left out below this depth, and after this many elements, or a large schema would never end.
_DEEPEST_OPTIONAL = 6
_ENOUGH = 400


class Manner(NamedTuple):
    # How much of what is optional to build.
    share: float
    # For the root's namespace. A default namespace would swallow elements that the schema leaves unqualified.
    prefix: str | None = None


class Builder:
    """For one document. `given` is set.toml's [samples]."""

    def __init__(self, chance: random.Random, namespace: str, given: Mapping[str, str], manner: Manner) -> None:
        self.placed: dict[Steps, str] = {}
        # Stands where the caller will put the transactions.
        self.slot = etree.Element("slot")
        self._chance, self._namespace, self._given, self._manner = chance, namespace, given, manner
        self._identities = identities.Identities(chance)
        self._wanted: Wanted = {}
        self._slots_at: Sequence[Steps] = ()
        self._open: list[Any] = []
        self._variants: dict[Element, Any] = {}
        self._count = self._serial = 0
        # Those that values use, which lxml does not know to be in use.
        self._prefixes: dict[str, str] = {}

    def build(self, declaration: Any, wanted: Wanted, slots_at: Sequence[Steps] = ()) -> Element:
        """Raises NoValue."""
        self.placed, self._slots_at, self._count = {}, slots_at, 0
        self._wanted = {**wanted, **dict.fromkeys(slots_at)}
        self._serial += 1
        return self._fill(self._new(None, declaration, ()), declaration, ())

    def finish(self, root: Element) -> None:
        """Once the document is whole. Until then, moving an element may change the prefixes that it has."""
        for element, kind in self._variants.items():
            prefix = next((each for each, name in element.nsmap.items() if name == kind.target_namespace), None)
            element.set(XSI_TYPE, f"{prefix}:{kind.local_name}" if prefix else kind.local_name)
        self._identities.satisfy(root)
        etree.cleanup_namespaces(root, self._prefixes or None, keep_ns_prefixes=["typed", *self._prefixes])

    def given_for(self, path: Sequence[str], kind: Any) -> str | None:
        """By the longest end of its path, or else by its type."""
        keys = [*("/".join(path[start:]) for start in range(len(path))), *values.type_names(kind)]
        return next((self._given[key] for key in keys if key in self._given), None)

    def _new(self, parent: Element | None, declaration: Any, path: Steps) -> Element:
        namespaces: dict[Any, str] = {}
        if parent is None and self._namespace:
            namespaces[self._manner.prefix] = self._namespace
        if (variant := self._variant(declaration, path)) is not None and variant.target_namespace:
            namespaces["typed"] = variant.target_namespace
        make = etree.Element if parent is None else partial(etree.SubElement, parent)
        element: Element = make(declaration.name, nsmap=namespaces)
        if variant is not None:
            self._variants[element] = variant
        return element

    def _variant(self, declaration: Any, path: Steps) -> Any:
        """The type to name with xsi:type, if the declared one is abstract."""
        if not getattr(declaration.type, "abstract", False):
            return None
        if not (variants := variants_of(declaration.type)):
            raise NoValue(declaration.local_name, declaration.type)
        fitting = [each for each in variants.values() if self._is_wanted(each.content, path)]
        named = variants.get(self._wanted.get((*path, "@type")) or "")
        return self._chance.choice(fitting or list(variants.values())) if named is None else named

    def _fill(self, element: Element, declaration: Any, path: Steps) -> Element:
        if self._open.count(declaration.type) > 2:
            raise NoValue(declaration.local_name, declaration.type)
        kind = self._variants.get(element, declaration.type)
        self._count += 1
        self._identities.note_element(element, declaration)
        self._open.append(declaration.type)
        try:
            for name, attribute in () if kind.is_simple() else kind.attributes.items():
                self._attribute(element, name, attribute, (*path, f"@{attribute.local_name}"))
            self._content(element, declaration, kind, path)
        finally:
            self._open.pop()
        return element

    def _attribute(self, element: Element, name: str | None, attribute: Any, path: Steps) -> None:
        if not name or attribute.use == "prohibited":
            return
        is_needed = attribute.use == "required" or path in self._wanted
        if is_needed or (self._maybe(path[:-1]) and not values.built_in(attribute.type).startswith(("IDREF", "ENTIT"))):
            try:
                element.set(name, self._text(element, attribute, attribute.type, path))
            except NoValue:
                if is_needed:
                    raise

    def _content(self, element: Element, declaration: Any, kind: Any, path: Steps) -> None:
        try:
            if (simple := simple_of(kind)) is not None:
                element.text = self._text(element, declaration, simple, path)
            elif (text := self._from_set(element, kind, ())) is not None:
                _insert(element, text)
            else:
                self._particle(element, kind.content, path)
        except NoValue:
            if not declaration.nillable or self._is_named(path):
                raise
            del element[:]
            element.set(f"{{{XSI}}}nil", "true")

    def _text(self, element: Element, declaration: Any, simple: Any, path: Steps) -> str:
        name, is_attribute = declaration.local_name, path[-1:] == (f"@{declaration.local_name}",)
        text = self._wanted.get(path) or declaration.fixed
        if isinstance(text, Suggested):
            text = declaration.fixed or values.fitted(simple, str(text), name)
        if text is None:
            text = self._from_set(element, declaration.type, path[-1:] if is_attribute else ())
        if text is None:
            text = values.value_for(simple, name, self._chance)
            self._identities.note_value(element, declaration.name if is_attribute else None, simple)
        if (prefix := text.partition(":")[0]) in simple.namespaces and prefix and values.is_a_qname(simple):
            self._prefixes[prefix] = simple.namespaces[prefix]
        self.placed[path] = text
        return text

    def _from_set(self, element: Element, kind: Any, last: Steps) -> str | None:
        if not self._given:
            return None
        names = [*(etree.QName(each).localname for each in (*reversed(list(element.iterancestors())), element)), *last]
        text = self.given_for(names, kind)
        return text and filled(text, self._serial - 1, self._chance)

    def _particle(self, parent: Element, particle: Any, path: Steps) -> None:
        needed = times = particle.min_occurs
        if self._is_wanted(particle, path):
            needed = times = max(times, 1)
        elif self._maybe(path):
            most = 3 if particle.max_occurs is None else particle.max_occurs
            times = max(times, min(self._chance.randint(1, 3), most))
        for number in range(times):
            try:
                self._undone_on_failure(parent, partial(self._once, parent, particle, path))
            except NoValue:
                if number < needed:
                    raise
                return

    def _once(self, parent: Element, particle: Any, path: Steps) -> None:
        if not hasattr(particle, "model"):
            standing = standing_for(particle) if particle.name else self._for_wildcard(parent, particle)
            if particle.name or standing:
                self._one_of(parent, standing, path, self._element, particle)
        elif particle.model == "choice" and len(particle):
            self._one_of(parent, list(particle), path, self._particle, particle)
        else:
            for member in particle:
                self._particle(parent, member, path)

    def _one_of(
        self, parent: Element, members: list[Any], path: Steps, make: Callable[[Element, Any, Steps], None], of: Any
    ) -> None:
        members = [each for each in members if self._is_wanted(each, path)] or members
        failure = NoValue(of.local_name or "a choice", of)
        while members:
            members.remove(chosen := self._chance.choice(members))
            try:
                return self._undone_on_failure(parent, partial(make, parent, chosen, path))
            except NoValue as error:
                failure = error
        raise failure

    def _undone_on_failure(self, parent: Element, make: Callable[[], None]) -> None:
        before = len(parent)
        try:
            make()
        except NoValue:
            del parent[before:]
            raise

    def _element(self, parent: Element, declaration: Any, above: Steps) -> None:
        path = (*above, declaration.local_name)
        if path in self._slots_at:
            parent.append(self.slot)
        else:
            self._fill(self._new(parent, declaration, path), declaration, path)

    def _for_wildcard(self, parent: Element, wildcard: Any) -> list[Any]:
        """The declarations to choose from. If it needs none, an element that no schema declares is added at once."""
        if wildcard.process_contents == "strict":
            declared = (each for name, each in wildcard.maps.elements.items() if not name.startswith("{http://www.w3"))
            if found := [each for each in declared if wildcard.is_matching(each.name) and not each.abstract]:
                return found
            raise NoValue(etree.QName(parent).localname, wildcard)
        listed = (each for each in wildcard.namespace if not each.startswith("##"))
        names = [etree.QName(each or None, "Content").text for each in (self._namespace, "urn:example", *listed, "")]
        etree.SubElement(parent, next((name for name in names if wildcard.is_matching(name)), names[0]))
        return []

    def _is_named(self, path: Steps) -> bool:
        return any(wanted[: len(path)] == path for wanted in self._wanted)

    def _is_wanted(self, particle: Any, path: Steps) -> bool:
        if not self._is_named(path) or not hasattr(particle, "min_occurs"):
            return False
        members = particle.iter_elements() if hasattr(particle, "model") else [particle]
        standing = (each for member in members if member.name for each in standing_for(member))
        return any(self._is_named((*path, each.local_name)) for each in standing)

    def _maybe(self, path: Steps) -> bool:
        return len(path) < _DEEPEST_OPTIONAL and self._count < _ENOUGH and self._chance.random() < self._manner.share


def filled(text: str, number: int, chance: random.Random) -> str:
    """A value from [samples], for the transaction of this number."""
    return text.replace("{random}", f"{chance.randrange(10**6):06}").replace("{n}", str(number))


def _insert(element: Element, content: str) -> None:
    """Unprefixed names in it are of the element's own namespace, unless it says otherwise."""
    holder = etree.tostring(etree.Element("holder", xmlns=etree.QName(element).namespace or ""), encoding="unicode")
    try:
        parsed = etree.fromstring(f"{holder[:-2]}>{content}</holder>", etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError:
        raise NoValue(f"{etree.QName(element).localname}, whose value in [samples] is not XML", None) from None
    element.text = parsed.text
    element.extend(parsed)
