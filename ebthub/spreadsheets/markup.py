"""Write entries as XML, and remember which row each element came from."""

from array import array
from collections.abc import Callable
from typing import IO
from xml.sax.saxutils import escape

from ebthub.documents.model.shapes import XSI_TYPE, Node
from ebthub.documents.paths import XSI
from ebthub.spreadsheets.records import Entry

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
        file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')

    def write(self, node: Node, entry: Entry, namespace: str = "") -> None:
        self.rows.append(entry.row)
        self.nodes.append(node)
        indent = "  " * (len(node.path) - 1)
        start = f"{indent}<{node.local}"
        if node.namespace != namespace:
            start += f' xmlns="{escape(node.namespace, _IN_ATTRIBUTE)}"'
        variant = (typed := node.attributes.get(XSI_TYPE)) and entry.cells.get(typed)
        for number, each in enumerate(node.attributes.values()):
            if each.required or variant in each.required_in or each in entry.cells:
                start += _attribute(each, number, self._text(each, entry))
        if node.nillable and all(_is_blank(each, entry) for each in node.elements.values()) and node not in entry.cells:
            self._file.write(f'{start} xmlns:xsi="{XSI}" xsi:nil="true"/>\n'.encode())
            return
        if not node.elements:
            text = escape(self._text(node, entry), _IN_TEXT)
            self._file.write(f"{start}>{text}</{node.local}>\n".encode())
            return
        self._file.write(f"{start}>\n".encode())
        for child in node.elements.values():
            if child in self.slots:
                self.slots[child](node.namespace)
            elif child in entry.groups:
                for inner in entry.groups[child]:
                    self.write(child, inner, node.namespace)
            elif child.required or variant in child.required_in or not _is_blank(child, entry):
                self.write(child, entry, node.namespace)
        self._file.write(f"{indent}</{node.local}>\n".encode())

    def _text(self, node: Node, entry: Entry) -> str:
        text = entry.cells.get(node, node.fixed or node.default)
        if text is None and node.has_value:
            self._missing(entry.row, node)
        return text or ""


def _is_blank(node: Node, entry: Entry) -> bool:
    return node.within.isdisjoint(entry.cells) and node.within.isdisjoint(entry.groups)


def _attribute(attribute: Node, number: int, text: str) -> str:
    declared = ""
    if text in attribute.variants and (namespace := attribute.variants[text].target_namespace):
        declared, text = f' xmlns:typed="{escape(namespace, _IN_ATTRIBUTE)}"', f"typed:{text}"
    return f'{declared} {_name(attribute, number)}="{escape(text, _IN_ATTRIBUTE)}"'


def _name(attribute: Node, number: int) -> str:
    if attribute.namespace == _XML:
        return f"xml:{attribute.local}"
    if attribute.namespace:
        return f'xmlns:a{number}="{escape(attribute.namespace, _IN_ATTRIBUTE)}" a{number}:{attribute.local}'
    return attribute.local
