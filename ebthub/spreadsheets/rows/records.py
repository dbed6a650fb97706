"""Which rows make a new entry of a repeated group, and which only repeat an entry that was filled down."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from ebthub.basics.errors import HubError
from ebthub.documents.model.forms import Kind
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.columns import Columns

Cells = dict[Node, str]


@dataclass(slots=True)
class Entry:
    """A transaction, or one occurrence of a repeated element in it."""

    row: int
    cells: Cells
    groups: dict[Node, list["Entry"]] = field(default_factory=dict)

    def walk(self) -> Iterator["Entry"]:
        yield self
        yield from (inner for entries in self.groups.values() for each in entries for inner in each.walk())

    def digest(self, kind: Kind) -> bytes:
        """The same whatever the order of the columns, and whether an amount is written 90 or 90.00.

        The same amounts under a new reference are still the same bill, so with amounts the reference does not count.
        """
        has_amounts = any(node.primitive == "decimal" for each in self.walk() for node in each.cells)
        skipped = kind.reference if has_amounts else None
        said = (sorted((f.path, bare(f, v)) for f, v in each.cells.items() if f is not skipped) for each in self.walk())
        digests = sorted(hashlib.sha256(repr(each).encode()).digest() for each in said)
        return hashlib.sha256(b"".join([kind.name.encode(), *digests])).digest()[:16]


def bare(node: Node, text: str) -> str:
    """Without the zeros that end an amount."""
    return text.rstrip("0").rstrip(".") if node.primitive == "decimal" and "." in text else text


def identity(group: Node, cells: Cells, columns: Columns) -> frozenset[tuple[Node, str]]:
    """What two entries of a group seldom share. An entry for a period is the same one, whatever its amounts."""
    has_period = any(start in cells for start, _ in columns.periods) and group not in columns.times
    return frozenset((f, bare(f, text)) for f, text in cells.items() if not (has_period and f.primitive == "decimal"))


def _is_same(one: Cells, other: Cells) -> bool:
    return one.keys() == other.keys() and all(bare(each, one[each]) == bare(each, other[each]) for each in one)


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


class Record:
    """A transaction whose rows are being read."""

    def __init__(self, row: int, own: Cells, columns: Columns) -> None:
        self.entry, self.last_row, self._columns = Entry(row, own), row, columns
        # The groups of which an entry was taken once, though several rows had it.
        self.filled_down: dict[Node, None] = {}
        self._beside_others: set[tuple[int, frozenset[tuple[Node, str]]]] = set()

    def extend(self, row: int, grouped: dict[Node, Cells]) -> None:
        """An entry that only repeats the one above, beside or around a new one, is the same entry."""
        self.last_row = row
        outer = {each for group in grouped for each in self._columns.groups[group][:-1]}
        innermost = [group for group in grouped if group not in outer]
        new = []
        for group, cells in grouped.items():
            entries = self._entries(group)
            if not entries or (cells and not _is_same(cells, entries[-1].cells)):
                if innermost[1:] and group not in self._columns.times:
                    self._require_new(group, entries, cells)
                entries.append(Entry(row, cells))
                new.append(group)
        # A row that was filled down past the last new entry adds nothing.
        if grouped and not new and not self.filled_down.keys() >= set(innermost):
            new.append(group := self._repeated(innermost))
            self._entries(group).append(Entry(row, grouped[group]))
        self.filled_down |= dict.fromkeys(each for each in innermost if each not in new)

    def _entries(self, group: Node) -> list[Entry]:
        parent = self.entry
        for outer in self._columns.groups[group][:-1]:
            parent = parent.groups[outer][-1]
        return parent.groups.setdefault(group, [])

    def _require_new(self, group: Node, entries: list[Entry], cells: Cells) -> None:
        if (key := (id(entries), identity(group, cells, self._columns))) in self._beside_others:
            raise HubError(
                f"its {group.name} repeats one in an earlier row, and could be the same one or a further one; "
                f"give each {group.name} once, and put one that really occurs twice in a row of its own"
            )
        self._beside_others.add(key)

    def _repeated(self, innermost: list[Node]) -> Node:
        """The group that gets a further entry from a row that wholly repeats the row above."""
        # A reading's time comes twice when the clocks go back.
        likely = [each for each in innermost if each in self._columns.times] if innermost[1:] else innermost
        if len(likely) != 1:
            names = " or a further ".join(each.name for each in innermost)
            raise HubError(f"it repeats the row above, and could be a further {names}; leave the other one empty")
        return likely[0]
