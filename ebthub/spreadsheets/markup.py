"""Write entries as XML, and remember which row each element came from."""

from array import array
from collections.abc import Callable
from typing import IO
from xml.sax.saxutils import escape

from ebthub.spreadsheets.records import Entry
from ebthub.spreadsheets.shapes import Node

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
        for number, each in enumerate(node.attributes.values()):
            if each.required or each in entry.cells:
                start += f' {_name(each, number)}="{escape(self._text(each, entry), _IN_ATTRIBUTE)}"'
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
            elif child.required or not (child.within.isdisjoint(entry.cells) and child.within.isdisjoint(entry.groups)):
                self.write(child, entry, node.namespace)
        self._file.write(f"{indent}</{node.local}>\n".encode())

    def _text(self, node: Node, entry: Entry) -> str:
        text = entry.cells.get(node, node.fixed)
        if text is None and node.simple is not None:
            self._missing(entry.row, node)
        return text or ""


def _name(attribute: Node, number: int) -> str:
    if attribute.namespace == _XML:
        return f"xml:{attribute.local}"
    if attribute.namespace:
        return f'xmlns:a{number}="{escape(attribute.namespace, _IN_ATTRIBUTE)}" a{number}:{attribute.local}'
    return attribute.local
