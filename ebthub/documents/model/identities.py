"""Make a generated document keep its schema's rules across elements: unique, key, keyref, ID and IDREF."""

import random
from contextlib import suppress
from typing import Any

from lxml import etree

from ebthub.documents.model import values
from ebthub.documents.model.values import NoValue

# An element, and the name of one of its attributes, or None for its text.
_Place = tuple[Any, str | None]
_TRIES = 50


class Identities:
    def __init__(self, chance: random.Random) -> None:
        self._chance = chance
        # The identity constraints of each element that has any.
        self._rules: dict[Any, list[Any]] = {}
        # The type of each value that was made up, and so may be made anew.
        self._made: dict[_Place, Any] = {}

    def note_element(self, element: Any, declaration: Any) -> None:
        if declaration.identities:
            self._rules[element] = list(declaration.identities)

    def note_value(self, element: Any, attribute: str | None, simple: Any) -> None:
        if self._rules or values.built_in(simple) in ("ID", "IDREF", "IDREFS"):
            self._made[element, attribute] = simple

    def satisfy(self, root: Any) -> None:
        """As far as it can. The caller validates the result."""
        present = {place: each for place, each in self._made.items() if place[0].getroottree().getroot() is root}
        ids = [[place] for place, each in present.items() if values.built_in(each) == "ID"]
        self._make_distinct(ids)
        for place in (place for place, each in present.items() if values.built_in(each).startswith("IDREF")):
            _write(place, _read(ids[0][0] if ids else place))
        rules = [(element, rule) for element, own in self._rules.items() for rule in own]
        for element, rule in sorted(rules, key=lambda pair: hasattr(pair[1], "refer")):
            if hasattr(rule, "refer"):
                self._refer(element, rule)
            else:
                self._make_distinct(_rows(element, rule))

    def _refer(self, element: Any, rule: Any) -> None:
        """A keyref can see the keys of its own element, and of those inside it."""
        scopes = (each for each in element.iter() if rule.refer in self._rules.get(each, ()))
        keys = [row for scope in scopes for row in _rows(scope, rule.refer)]
        for number, row in enumerate(_rows(element, rule) if keys else ()):
            for place, key in zip(row, keys[number % len(keys)], strict=False):
                _write(*((place, _read(key)) if place in self._made else (key, _read(place))))

    def _make_distinct(self, rows: list[list[_Place]]) -> None:
        seen = set()
        for row in rows:
            free = [place for place in row if place in self._made]
            for _ in range(_TRIES if free else 0):
                if tuple(map(_read, row)) not in seen:
                    break
                with suppress(NoValue):
                    place = self._chance.choice(free)
                    _write(place, values.value_for(self._made[place], "", self._chance))
            seen.add(tuple(map(_read, row)))


def _rows(scope: Any, rule: Any) -> list[list[_Place]]:
    """The fields of each element that the rule selects, if it has them all."""
    namespaces = {prefix: name for prefix, name in rule.namespaces.items() if prefix}
    rows = []
    with suppress(etree.XPathError):
        for selected in scope.xpath(rule.selector.path, namespaces=namespaces):
            found = [each for field in rule.fields for each in selected.xpath(field.path, namespaces=namespaces)[:1]]
            if len(found) == len(rule.fields):
                rows.append([_place(each) for each in found])
    return rows


def _place(found: Any) -> _Place:
    # XPath gives an attribute as a string that knows where it came from.
    return (found.getparent(), found.attrname) if hasattr(found, "attrname") else (found, None)


def _read(place: _Place) -> str:
    return str(place[0].get(place[1]) if place[1] else place[0].text)


def _write(place: _Place, text: str) -> None:
    if place[1]:
        place[0].set(place[1], text)
    else:
        place[0].text = text
