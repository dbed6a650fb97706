"""Write entries as XML, and remember which row each element came from."""

from array import array
from collections.abc import Callable
from typing import IO
from xml.sax.saxutils import escape

from ebthub.documents.model.shapes import XSI_TYPE, Node
from ebthub.documents.paths import XSI
from ebthub.spreadsheets.rows.records import Entry

DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
_XML = "http://www.w3.org/XML/1998/namespace"
_IN_TEXT = {"\r": "&#13;"}
_IN_ATTRIBUTE = {**_IN_TEXT, '"': "&quot;", "\n": "&#10;", "\t": "&#9;"}


class Markup:
    def __init__(self, file: IO[bytes], missing: Callable[[int, Node], None]) -> None:
        # By the number of each element, as the validator counts them.
        self.rows = array("I")
        self.nodes: list[Node] = []
        # Where another hand writes. It is told the namespace in force.
        self.slots: dict[Node, Callable[[str], None]] = {}
        self._file, self._missing = file, missing
        file.write(DECLARATION)

    def write(self, node: Node, entry: Entry, namespace: str = "") -> None:
        self.rows.append(entry.row)
        self.nodes.append(node)
        tag = start(node, namespace)
        variant = entry.cells.get(typed) if (typed := node.attributes.get(XSI_TYPE)) else None
        for number, each in enumerate(node.attributes.values()):
            if each.required or variant in each.required_in or each in entry.cells:
                tag += attribute(each, number, self._text(each, entry))
        if node.nillable and all(_is_blank(each, entry) for each in node.elements.values()) and node not in entry.cells:
            self._file.write(f'{tag} xmlns:xsi="{XSI}" xsi:nil="true"/>\n'.encode())
            return
        if not node.elements:
            self._file.write(f"{tag}>{text(self._text(node, entry))}</{node.local}>\n".encode())
            return
        self._file.write(f"{tag}>\n".encode())
        self._write_parts(node, entry, node.namespace, variant)
        self._file.write(f"{indent(node)}</{node.local}>\n".encode())

    def _write_parts(self, node: Node, entry: Entry, namespace: str, variant: str | None) -> None:
        for part in (each for each in node.parts if not each.is_attribute):
            if part in self.slots:
                self.slots[part](namespace)
                continue
            is_needed = part.required or variant in part.required_in or not _is_blank(part, entry)
            for each in entry.groups.get(part, [entry] * is_needed):
                if part.tag:
                    self.write(part, each, namespace)
                else:
                    self._write_parts(part, each, namespace, variant)

    def _text(self, node: Node, entry: Entry) -> str:
        value = entry.cells.get(node, node.fixed or node.default)
        if value is None and node.has_value:
            self._missing(entry.row, node)
        return value or ""


def _is_blank(node: Node, entry: Entry) -> bool:
    return node.within.isdisjoint(entry.cells) and node.within.isdisjoint(entry.groups)


def indent(node: Node) -> str:
    return "  " * (len(node.path) - 1)


def start(node: Node, namespace: str) -> str:
    """A start tag up to its attributes, inside an element of this namespace."""
    declared = f' xmlns="{escape(node.namespace, _IN_ATTRIBUTE)}"' if node.namespace != namespace else ""
    return f"{indent(node)}<{node.local}{declared}"


def text(value: str) -> str:
    return escape(value, _IN_TEXT)


def attribute(node: Node, number: int, value: str) -> str:
    declared = ""
    if value in node.variants and (namespace := node.variants[value].target_namespace):
        declared, value = f' xmlns:typed="{escape(namespace, _IN_ATTRIBUTE)}"', f"typed:{value}"
    return f'{declared} {_name(node, number)}="{escape(value, _IN_ATTRIBUTE)}"'


def _name(node: Node, number: int) -> str:
    if node.namespace == _XML:
        return f"xml:{node.local}"
    if node.namespace:
        return f'xmlns:a{number}="{escape(node.namespace, _IN_ATTRIBUTE)}" a{number}:{node.local}'
    return node.local
