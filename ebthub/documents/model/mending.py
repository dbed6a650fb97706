"""An acknowledgement's schema may be narrower than what we have to say. Put the nearest value that it takes."""

import random
from collections.abc import Container
from contextlib import suppress
from datetime import datetime
from typing import IO, Any, NamedTuple

from lxml import etree

from ebthub.basics.errors import HubError
from ebthub.basics.verdicts import Verdict
from ebthub.documents.model import forms, values
from ebthub.documents.model.forms import Form
from ebthub.documents.model.shapes import Node, steps
from ebthub.documents.schema_set import SchemaSet


class Given(NamedTuple):
    """What went into the template, by which a value in the result is known again."""

    reference: str
    created: datetime
    author: str
    # The document's recipient, in whose name a hub answers if the hub's own id does not fit.
    recipient: str
    echoed: Container[str]


def mend(file: IO[bytes], schemas: SchemaSet, given: Given) -> dict[str, str] | None:
    """Rewrite the file, and return each quoted reference that was changed. None if it is still invalid."""
    for form in forms.of(schemas, schemas.acknowledgement):
        file.seek(0)
        tree = etree.parse(file, etree.XMLParser(resolve_entities=False, huge_tree=True))
        with suppress(HubError):
            mender = _Mender(form, given)
            mender.mend(tree.getroot(), form.root)
            file.seek(0)
            file.truncate()
            file.write(etree.tostring(tree, encoding="UTF-8", xml_declaration=True) + b"\n")
            if form.grammar.accepts(file):
                file.seek(0)
                return mender.changes
    return None


class _Mender:
    def __init__(self, form: Form, given: Given) -> None:
        part = form.schemas.acknowledgement
        self.changes: dict[str, str] = {}
        self._given, self._template, self._unknown = given, form.schemas.template_text, part.unknown
        self._words = {word for each in Verdict for word in part.words(each)} | {part.transaction_accepted}

        def at(*names: str) -> set[Node]:
            paths = (path for name, path in part.layout.values.items() if name.startswith(names))
            return {node for path in paths for node in form.root.find(steps(path))}

        self._statuses, self._quoting, self._addressing = at("status"), at("original_"), at("sender", "recipient")
        self._naming = at("reference")
        self._listing = {node for each in form.transactions for node in each.find(steps(part.transaction_reference))}
        self._mended: dict[tuple[Node, str], str | None] = {}
        self._ids: set[str] = set()

    def mend(self, element: Any, node: Node) -> None:
        for name, text in element.items():
            if (attribute := node.attributes.get(name)) is not None:
                if (new := self._value(attribute, text)) is None:
                    del element.attrib[name]
                else:
                    element.set(name, self._unique(attribute, new))
        if node.simple is not None:
            if (new := self._value(node, element.text or "")) is None:
                element.getparent().remove(element)
            element.text = new
        for child in list(element):
            if (inner := node.elements.get(child.tag)) is not None:
                self.mend(child, inner)

    def _unique(self, node: Node, text: str) -> str:
        """A template gives every entry of a list the same xs:ID, unless that is the transaction's reference."""
        if node.simple is None or not node.simple.is_key() or node in self._listing:
            return text
        if text in self._ids:
            text = values.fitted(node.simple, f"{text}-{len(self._ids)}", node.name, self._ids)
        self._ids.add(text)
        return text

    def _value(self, node: Node, text: str) -> str | None:
        """None to leave it out."""
        if (node, text) not in self._mended:
            is_kept = node.simple is None or self._is_ours(node, text) or _takes(node, text)
            self._mended[node, text] = new = text if is_kept else self._nearest(node, text.strip())
            if new and node in self._quoting:
                self.changes[text.strip()] = new.strip()
        return self._mended[node, text]

    def _is_ours(self, node: Node, text: str) -> bool:
        """A wrong status, or a wrong constant, is the template's fault, and is not to be hidden."""
        is_constant = any(f"{start}{text}{end}" in self._template for start, end in ("><", '""', "''"))
        if node in self._statuses and (text in self._words or node.choices):
            return True
        return text not in ("", self._unknown) and is_constant and text not in self._given.echoed

    def _nearest(self, node: Node, text: str) -> str | None:
        given, simple = self._given, node.simple
        if node.fixed is not None:
            return node.fixed
        if text == given.author and node not in self._naming and _takes(node, given.recipient):
            return given.recipient
        if text == given.reference:
            return values.fitted(simple, text, node.name)
        if text == given.created.isoformat():
            return values.spelled(simple, given.created)
        if node in self._quoting or node in self._listing or node in self._addressing:
            # The start of a reference still tells its sender something. The start of an id may be another party's.
            start = "" if node in self._addressing else values.cut(simple, text)
            return start if start and _takes(node, start) else values.fitted(simple, self._unknown, node.name)
        if text and node.primitive == "string" and not node.choices and (new := values.reworded(simple, text)):
            return new
        if not (node.required or node.must_choose or node in self._statuses):
            return None
        return values.general_code(simple, self._words) or values.value_for(simple, node.name, random.Random(0))


def _takes(node: Node, text: str) -> bool:
    return node.fixed in (None, text.strip()) and values.is_valid(node.simple, text)
