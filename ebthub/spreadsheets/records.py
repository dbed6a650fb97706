"""Which rows make one transaction, and which make a new entry of a repeated group."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.columns import Columns

Cells = dict[Node, str]


@dataclass(slots=True)
class Entry:
    """A transaction, or one occurrence of a repeated element in it."""

    row: int
    cells: Cells
    groups: dict[Node, list["Entry"]] = field(default_factory=dict)


def split(cells: Cells, columns: Columns) -> tuple[Cells, dict[Node, Cells]]:
    """A row's cells: the transaction's own, and each group's. An outer group comes before those in it."""
    own: Cells = {}
    grouped: dict[Node, Cells] = {}
    for node, value in cells.items():
        into = own
        for group in columns.groups[node]:
            into = grouped.setdefault(group, {})
        into[node] = value
    return own, grouped


def extend(record: Entry, row: int, grouped: dict[Node, Cells], columns: Columns) -> None:
    """An entry that only repeats the one above, beside or around a new one, was filled down: it is the same entry."""

    def add(group: Node, *, always: bool) -> bool:
        parent = record
        for outer in columns.groups[group][:-1]:
            parent = parent.groups[outer][-1]
        entries, cells = parent.groups.setdefault(group, []), grouped[group]
        if is_new := always or not entries or bool(cells and cells != entries[-1].cells):
            entries.append(Entry(row, cells))
        return is_new

    if not sum(add(group, always=False) for group in grouped):
        for group in _innermost(grouped, columns):
            add(group, always=True)


def _innermost(grouped: dict[Node, Cells], columns: Columns) -> Iterator[Node]:
    outer = {each for group in grouped for each in columns.groups[group][:-1]}
    return (group for group in grouped if group not in outer)
