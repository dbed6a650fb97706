"""A document or an acknowledgement as rows, for CSV or a workbook."""

import copy
from collections.abc import Iterator
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model.shapes import Node
from ebthub.documents.paths import XSI
from ebthub.spreadsheets import addresses, describing, narrowing, runs, widening
from ebthub.spreadsheets.columns import TYPE, Columns, columns_of
from ebthub.spreadsheets.files import writing
from ebthub.spreadsheets.files.sheets import Column, Sheet, Value
from ebthub.spreadsheets.received import Element, Received, local

_INSTANCE = f"{{{XSI}}}"

Line = dict[str, Value]


def write(received: Received, target: IO[bytes], *, as_workbook: bool = False, separator: str = ",") -> None:
    writing.write(_sheet(received), target, as_workbook=as_workbook, separator=separator)


def _sheet(received: Received) -> Sheet:
    received.form = widening.for_document(received)
    if narrowing.is_needed(received.form):
        received.form = narrowing.narrowed(received.form, narrowing.paths_in(received))
    form, values = received.form, received.reading.contents.values
    kinds = list(dict.fromkeys(kind for kind, _ in received.transactions()))
    if received.reading.is_acknowledgement or not kinds:
        whole = Columns(form.root)
        address = addresses.rows(form, form.kinds[form.part.root], values) if form.is_whole else ()
        columns = [Column(label, field.primitive) for field, label in whole.labels.items()]
        return Sheet(form.part.root, columns, _whole(received, whole), address)
    labelled = {column.label: column for kind in kinds for column in describing.columns(form, kind)}
    lines = (
        {TYPE: Value(kind.name)} | line
        for position, (kind, element) in enumerate(received.transactions(), 1)
        for line in _lines(kind.node, element, columns_of(kind), position)
    )
    if kinds[1:]:
        columns = [Column(label, each.primitive) for label, each in ({TYPE: Column(TYPE)} | labelled).items()]
        return Sheet("Transactions", columns, lines, addresses.rows(form, None, values))
    return Sheet(kinds[0].name, list(labelled.values()), lines, addresses.rows(form, kinds[0], values))


def _whole(received: Received, columns: Columns) -> Iterator[Line]:
    """The envelope's own values stand in every row: a rejected document may have no other."""
    envelope, own = received.envelope, Line()
    groups: dict[Node, list[Element]] = {}
    _gather(columns.top, envelope, columns, own, groups)
    is_bare = not groups
    if groups:
        yield from _lines(columns.top, envelope, columns)
    for position, (kind, element) in enumerate(received.transactions(), 1):
        is_bare = False
        yield from (own | line for line in _lines(kind.element, element, columns, position))
    if is_bare:
        yield own


def _lines(node: Node, element: Element, columns: Columns, position: int = 1) -> Iterator[Line]:
    """The first has the first entry of every group. Each later entry has a row to itself, so none looks filled down."""
    own: Line = (
        {columns.labels[columns.counters[node]]: Value(str(position), "decimal")} if node in columns.counters else {}
    )
    groups: dict[Node, list[Element]] = {}
    _gather(node, element, columns, own, groups)
    inner = [_entries(group, entries, columns) for group, entries in groups.items()]
    yield own | {label: cell for lines in inner for label, cell in next(lines).items()}
    for lines in inner:
        yield from (own | line for line in lines)


def _entries(group: Node, entries: list[Element], columns: Columns) -> Iterator[Line]:
    for position, entry in enumerate(entries, 1):
        yield from _lines(group, entry, columns, position)


def _gather(node: Node, element: Element, columns: Columns, own: Line, groups: dict[Node, list[Element]]) -> None:
    for name, value in element.items():
        if attribute := node.attributes.get(str(name)):
            text = str(value).rpartition(":")[2] if attribute.variants else str(value)
            own[columns.labels[attribute]] = Value(text, attribute.primitive)
        elif not str(name).startswith(_INSTANCE):
            raise _no_column(element, f"the attribute {name!s}")
    if element.get(_INSTANCE + "nil") in ("true", "1"):
        return
    if node.is_field:
        text = element.text or ""
        own[columns.labels[node]] = Value(text if node.primitive == "string" else text.strip(), node.primitive)
    elif (element.text or "").strip():
        raise _no_column(element, f"text in {local(element)}")
    seen, in_rounds = set(), set[Element]()
    for run, rounds in runs.of(node, element) if node.tag else ():
        groups[run] = list(map(_wrapped, rounds))
        in_rounds.update(*rounds)
    for child in element:
        inner = node.elements.get(child.tag)
        if inner is None or inner in seen:
            raise _no_column(child, f"a second {local(child)}" if inner else local(child))
        if (child.tail or "").strip():
            raise _no_column(child, f"text after {local(child)}")
        if child in in_rounds:
            continue
        if inner.is_list:
            groups.setdefault(inner, []).append(child)
        else:
            seen.add(inner)
            _gather(inner, child, columns, own, groups)


def _wrapped(children: list[Element]) -> Element:
    wrapper = children[0].makeelement("round")
    wrapper.extend(map(copy.deepcopy, children))
    return wrapper


def _no_column(element: Element, what: str) -> HubError:
    return HubError(f"line {element.sourceline}: the schema gives no column for {one_line(what)}; JSON can hold it")
