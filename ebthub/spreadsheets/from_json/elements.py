"""Write JSON values as the elements of a schema, and remember where in the JSON each came from."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import zip_longest
from typing import IO, Any, NamedTuple

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model.shapes import XSI_TYPE, Node, Steps, variants_of
from ebthub.documents.paths import OWN_TEXT, XSI
from ebthub.spreadsheets import markup
from ebthub.spreadsheets.values import NOT_XML

INSTANCE_ATTRIBUTES = ("nil", "schemaLocation", "noNamespaceSchemaLocation")
_DEEPEST = 100


class Given(NamedTuple):
    node: Node
    value: Any
    # Such as transactions[0].content.
    place: str


class Elements:
    def __init__(self, file: IO[bytes], namespaces: Mapping[str, str], inserted: Mapping[Steps, list[Given]]) -> None:
        """`namespaces` are those of the names that the schema leaves open. `inserted` is by the parent's path."""
        # By the number of each element, as the validator counts them.
        self.places: list[str] = []
        self._file, self._namespaces, self._inserted = file, namespaces, inserted
        file.write(markup.DECLARATION)

    def write(self, given: Given, namespace: str = "") -> None:
        node, value, place = given
        if len(node.path) > _DEEPEST:
            raise fault(place, "it is nested too deeply")
        self.places.append(place)
        left = {key: each for key, each in value.items() if each is not None} if isinstance(value, dict) else {}
        own = left.pop(OWN_TEXT, None) if isinstance(value, dict) else value
        node, attributes = self._attributes(node, left, place)
        start = markup.start(node, namespace) + "".join(markup.attribute(*each) for each in attributes)
        is_nil = any(each.tag == f"{{{XSI}}}nil" and said in ("true", "1") for each, _, said in attributes)
        children = [] if is_nil else list(self._children(node, left, place))
        if stranger := next(iter(left), None):
            raise fault(f"{place}.{stranger}", unknown(stranger, (each.local for each in node.children)))
        if isinstance(own, bool) and node.primitive != "boolean":
            raise fault(place, "it must be a string")
        if own is None and node.has_value and not is_nil:
            own = _usual(node, place)
        self._file.write(f"{start}>{markup.text('' if own is None else text_of(own, place))}".encode())
        if children:
            self._file.write(b"\n")
            for child in children:
                self.write(child, node.namespace)
        self._file.write(f"{markup.indent(node) * bool(children)}</{node.local}>\n".encode())

    def _attributes(self, node: Node, left: dict[str, Any], place: str) -> tuple[Node, list[tuple[Node, int, str]]]:
        """They are taken out of `left`. If xsi:type names a derived type, the node that is returned is of that type."""
        found: list[tuple[Node, str]] = []

        def take(name: str) -> Any:
            is_element = any(each.local == name for each in node.elements.values())
            return left.pop(f"@{name}" if is_element or f"@{name}" in left else name, None)

        typed = node.attributes.get(XSI_TYPE)
        is_own = not typed and any(each.local == "type" for each in node.attributes.values())
        if node.type and not is_own and (named := take("type") or (typed and typed.fixed)):
            chooser, name = _stranger(node, "@type", XSI), text_of(named, f"{place}.type").rpartition(":")[2]
            chooser.variants = _variants(node)
            if name not in chooser.variants:
                raise fault(f"{place}.type", unknown(name, chooser.variants))
            node = node if chooser.variants[name].is_simple() else node.as_type(chooser.variants[name])
            found.append((chooser, name))
        for each in node.attributes.values():
            if (value := take(each.local)) is not None or each.required:
                there = f"{place}.{each.local}"
                found.append((each, _usual(each, there) if value is None else text_of(value, there)))
        free = {f"@{name}": XSI for name in INSTANCE_ATTRIBUTES} | self._open(node)
        for name in (each for each in free if each.startswith("@")):
            if not isinstance(left.get(name[1:]), list) or name in left:
                found += [(_stranger(node, name, free[name]), text_of(v, place)) for v in [take(name[1:])] if v]
        return node, [(each, number, text) for number, (each, text) in enumerate(found)]

    def _children(self, node: Node, left: dict[str, Any], place: str) -> Iterator[Given]:
        inserted = self._inserted.get(node.path, [])
        slots = {each.node.tag for each in inserted}
        for part in (each for each in node.parts if not each.is_attribute):
            members = [part] if part.tag else part.children
            if not slots.isdisjoint(each.tag for each in members):
                yield from inserted
                inserted = []
            elif part.tag:
                is_needed = part.required or any(path[: len(part.path)] == part.path for path in self._inserted)
                yield from filter(None, _entries(part, left, place, is_needed=is_needed))
            else:
                yield from _rounds(members, left, place)
        free = self._open(node)
        for name in [each for each in left if each in free]:
            yield from filter(None, _entries(_stranger(node, name, free[name]), left, place))

    def _open(self, node: Node) -> dict[str, str]:
        return dict(self._namespaces) if self._namespaces and (not node.type or node.is_open) else {}


def _entries(node: Node, left: dict[str, Any], place: str, *, is_needed: bool = False) -> list[Given | None]:
    value, place = left.pop(node.local, {} if is_needed else []), f"{place}.{node.local}"
    if not isinstance(value, list):
        return [Given(node, value, place)]
    if node.type and len(value) > node.most:
        raise fault(place, f"it has {len(value):,} entries, and may have {node.most:g}")
    return [None if each is None else Given(node, each, f"{place}[{at}]") for at, each in enumerate(value)]


def _rounds(members: list[Node], left: dict[str, Any], place: str) -> Iterator[Given]:
    """Fields that repeat together are lists side by side."""
    lists = {each: found for each in members if (found := _entries(each, left, place))}
    if all(len(found) == 1 or each.is_list for each, found in lists.items()):
        yield from (each for found in lists.values() for each in found if each)
    elif any(each.is_list for each in lists) or len(set(map(len, lists.values()))) > 1:
        names = ", ".join(each.local for each in lists)
        raise fault(place, f"{names} repeat together, and their lists do not show which entries belong together")
    else:
        yield from (each for entries in zip_longest(*lists.values()) for each in entries if each)


def _variants(node: Node) -> dict[str, Any]:
    if node.type.is_simple() or node.type.local_name == "anyType":
        return {each.local_name: each for each in node.type.maps.types.values()}
    return variants_of(node.type)


def _stranger(parent: Node, name: str, namespace: str) -> Node:
    """An element or attribute that the schema does not declare."""
    node = Node((*parent.path, name))
    node.tag = f"{{{namespace}}}{name.lstrip('@')}" if namespace else name.lstrip("@")
    return node


def _usual(node: Node, place: str) -> str:
    if (text := node.fixed or node.default) is None:
        raise fault(place, "it is missing, and a value is needed")
    return text


def text_of(value: object, place: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        raise fault(place, "it must be a string")
    if NOT_XML.search(value):
        raise fault(place, "it has a control character, which a document cannot hold")
    return value


def unknown(name: str, known: Iterable[str]) -> str:
    if not (names := list(dict.fromkeys(known))):
        return "there is no such name, since only a value belongs here"
    with suppress(IndexError):
        return f"there is no such name; did you mean {difflib.get_close_matches(name, names, 1)[0]}?"
    return f"there is no such name; there is {one_line(', '.join(names), 500)}"


def fault(place: str, cause: str) -> HubError:
    return HubError(f"{one_line(place, 300)}: {cause}")
