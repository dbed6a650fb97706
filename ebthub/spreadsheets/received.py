"""Read a document or an acknowledgement one transaction at a time."""

from collections.abc import Iterator, Sequence
from typing import IO, Any

from lxml import etree

from ebthub.basics.errors import HubError
from ebthub.config import Limits
from ebthub.documents import reading
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.schema_set import SchemaSet
from ebthub.documents.xml_stream import parser_encoding

Element = etree._Element


class Received:
    def __init__(self, file: IO[bytes], sets: Sequence[SchemaSet]) -> None:
        # This also refuses entities, and whatever else is unsafe to parse.
        self.reading = found = reading.read(file, sets, Limits())
        if found.misfit:
            raise HubError(found.misfit)
        grammar = (found.accepted_by() if len(found.grammars) > 1 else None) or found.grammars[0]
        self.form = Form(found.schemas, found.part, grammar)
        # The root without its transactions, once they have all been read.
        self.envelope: Element = etree.Element(found.part.root)

    def transactions(self) -> Iterator[tuple[Kind, Element]]:
        """Each is dropped when the next is asked for."""
        file, above = self.reading.file, [self.form.root.name, *self.form.at[:-1]][::-1]
        options: dict[str, Any] = {"remove_comments": True, "remove_pis": True, "resolve_entities": False}
        tags, names = [each.tag for each in self.form.transactions] or "-", iter(self.reading.contents.kinds)
        events: Any = etree.iterparse(file, tag=tags, encoding=parser_encoding(file), **options)
        done: list[Element] = []
        try:
            for _, element in events:
                if [local(each) for each in element.iterancestors()] == above:
                    # One behind: the parser still holds the latest.
                    _drop(done)
                    yield self._kind(element, next(names, "")), element
                    done.append(element)
        except etree.XMLSyntaxError as error:
            raise HubError(f"not well-formed XML at line {error.lineno}") from None
        _drop(done)
        self.envelope = events.root

    def walk(self) -> Iterator[tuple[int, Element]]:
        """Each element as it opens, with its attributes and its depth. The root's depth is 0."""
        file, depth = self.reading.file, 0
        events: Any = etree.iterparse(file, ("start", "end"), encoding=parser_encoding(file), resolve_entities=False)
        for event, element in events:
            if event == "start":
                yield depth, element
                depth += 1
            else:
                depth -= 1
                element.clear()

    def _kind(self, element: Element, name: str) -> Kind:
        for each in (name, local(element)):
            kind = self.form.kinds.get(each) or self.form.other_names.get(each)
            if kind and kind.element.tag == element.tag:
                return kind
        raise HubError(f"line {element.sourceline}: the schema set has no such type of transaction")


def local(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _drop(elements: list[Element]) -> None:
    while elements:
        element = elements.pop()
        element.clear()
        if (parent := element.getparent()) is not None:
            parent.remove(element)
