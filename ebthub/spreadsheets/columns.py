"""The columns of one kind of record: what each is called, and to which repeated group it belongs."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from weakref import WeakKeyDictionary

from ebthub.basics.errors import HubError
from ebthub.documents.model.forms import Kind
from ebthub.documents.model.shapes import COUNTER, Node, Steps

TYPE = "TransactionType"
# Excel's limit.
_MOST = 16_384


def plain(name: str) -> str:
    """Without case, accents, spacing or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum() or c == COUNTER)


def is_too_wide(top: Node) -> bool:
    return any(islice((each for each in top.walk() if each.is_field), _MOST, None))


class Columns:
    def __init__(self, top: Node, body: Steps = (), *, is_numbered: bool = False) -> None:
        if is_too_wide(top):
            raise HubError(f"{top.name} needs more than the {_MOST:,} columns of a spreadsheet; JSON can hold it")
        self.top = top
        # For each field and each group, the repeated elements that it is in, outermost first. A group is in itself.
        self.groups: dict[Node, tuple[Node, ...]] = {}
        self.counters: dict[Node, Node] = {}
        self.required: list[Node] = []
        self.fields = list(self._fields(top, (), required=True))
        # With no reference, only a number can keep apart two records that differ in nothing but their groups.
        if is_numbered and any(self.groups.values()):
            counter = self.counters[top] = Node((*top.path, COUNTER))
            self.groups[counter] = ()
            self.fields.append(counter)
        self._paths = {field: self._path(field, body) for field in self.fields}
        self._named: dict[str, list[Node]] = {}
        whole: dict[str, list[Node]] = {}
        for field, path in self._paths.items():
            whole.setdefault(plain("".join(path)), []).append(field)
            endings = (each[start:] for each in (path, field.path) for start in range(len(each)))
            for name in dict.fromkeys(plain("".join(ending)) for ending in endings):
                self._named.setdefault(name, []).append(field)
        # A field's whole path is its own, even if a deeper field's path ends the same way.
        self._named |= whole
        self.labels = {field: self._label(field) for field in self.fields}
        self._labelled = {label: field for field, label in self.labels.items()}

    def knows(self, header: str) -> bool:
        return plain(header) in self._named

    def named(self, header: str) -> list[Node]:
        return [self._labelled[header]] if header in self._labelled else self._named.get(plain(header), [])

    def own(self, group: Node) -> list[Node]:
        """The fields of a repeated group, without those of the groups inside it."""
        return [each for each in self.fields if self.groups[each][-1:] == (group,)]

    @cached_property
    def times(self) -> dict[Node, Node]:
        """Each repeated group of timed amounts, such as interval readings, with the field that holds its time."""
        found = {}
        for group in dict.fromkeys(each[-1] for each in self.groups.values() if each):
            times = [each for each in self.own(group) if each.primitive == "dateTime"]
            if len(times) == 1 and any(each.primitive == "decimal" for each in self.own(group)):
                found[group] = times[0]
        return found

    @cached_property
    def periods(self) -> list[tuple[Node, Node]]:
        """The first and last day of each element that holds two dates and nothing else."""
        pairs = (list(each.elements.values()) for each in self.groups if len(each.elements) == 2)
        return [(one, other) for one, other in pairs if {one.primitive, other.primitive} <= {"date", "dateTime"}]

    @cached_property
    def dates(self) -> list[Node]:
        return [each for each in self.fields if each.primitive in ("date", "dateTime")]

    def field(self, header: str) -> Node:
        if len(found := self.named(header)) == 1:
            return found[0]
        if found:
            raise HubError(f"it could be {' or '.join(self.labels[each] for each in found)}; name it as one of those")
        near = difflib.get_close_matches(plain(header), list(self._named), 1, 0.7)
        if near:
            raise HubError(f"there is no such column; did you mean {self.labels[self._named[near[0]][0]]}?")
        raise HubError(f"there is no such column; there is {', '.join(self._labelled)}")

    def _fields(self, node: Node, groups: tuple[Node, ...], *, required: bool) -> Iterator[Node]:
        if node.is_list and node is not self.top:
            groups = (*groups, node)
            if any(each.is_list for each in node.within - {node}):
                counter = self.counters[node] = Node((*node.path, COUNTER))
                self.groups[counter] = groups
                yield counter
        self.groups[node] = groups
        if node.is_field:
            if required and node.needs_value:
                self.required.append(node)
            yield node
        for child in node.parts:
            yield from self._fields(child, groups, required=required and child.required and not node.nillable)

    def _path(self, field: Node, body: Steps) -> Steps:
        path = field.path[len(self.top.path) :]
        return (path[len(body) :] if path[: len(body)] == body else path) or (field.name,)

    def _label(self, field: Node) -> str:
        if self.top.is_narrowed:
            return "/".join(field.path)
        path = self._paths[field]
        for length in range(2 if field.name == COUNTER else 1, len(path) + 1):
            label = "/".join(path[-length:]).replace("@", "")
            if self._named[plain(label)] == [field]:
                return label
        return "/".join(field.path[len(self.top.path) - 1 :])


_OF_KINDS = WeakKeyDictionary[Kind, Columns]()


def columns_of(kind: Kind) -> Columns:
    if kind not in _OF_KINDS:
        is_numbered = kind.reference is None and kind.element.repeats
        _OF_KINDS[kind] = Columns(kind.node, () if kind.value else kind.body, is_numbered=is_numbered)
    return _OF_KINDS[kind]


def is_known(header: str, kinds: Iterable[Kind]) -> bool:
    return any(columns_of(each).knows(header) for each in kinds)
