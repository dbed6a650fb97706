"""A document may name a derived type with xsi:type wherever it likes. Such types get columns only when one is used."""

from itertools import chain
from typing import IO, Any

from lxml import etree

from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import XSI_TYPE, Node
from ebthub.documents.xml_stream import parser_encoding
from ebthub.spreadsheets.columns import TYPE, columns_of, is_too_wide
from ebthub.spreadsheets.files.cells import Table


def for_document(form: Form, file: IO[bytes]) -> Form:
    """The document must have been found safe to parse."""
    events: Any = etree.iterparse(file, ("start", "end"), encoding=parser_encoding(file), resolve_entities=False)
    nodes: list[Node | None] = []
    for event, element in events:
        if event == "end":
            nodes.pop()
            element.clear()
            continue
        nodes.append(node := nodes[-1] and nodes[-1].elements.get(element.tag) if nodes else form.root)
        if node and _is_derived(node, element.get(XSI_TYPE)):
            return _wide(form)
    return form


def for_table(form: Form, kind: Kind | None, table: Table) -> tuple[Form, Table]:
    def knows(one: Form, name: str) -> bool:
        kinds = [one.kind(kind.name)] if kind else one.kinds.values()
        return any(not is_too_wide(each.node) and columns_of(each).knows(name) for each in kinds)

    header, wide = next(table.rows), _wide(form)
    is_needed = any(name not in ("", TYPE) and not knows(form, name) and knows(wide, name) for name in header[1])
    return wide if is_needed else form, Table(chain([header], table.rows), table.delimiter)


def _is_derived(node: Node, named: str | None) -> bool:
    if not named or XSI_TYPE in node.attributes:
        return False
    return node.may_vary and named.rpartition(":")[2] != node.type.local_name


def _wide(form: Form) -> Form:
    return Form(form.schemas, form.part, form.grammar, wide=True)
