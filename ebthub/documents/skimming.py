"""The contents of a plain document, in half the time that its outline takes.

lxml builds a piece of the tree at a time, and all the transactions in a piece are read together. Whatever is unusual,
faulty or near a limit is declined, and left to `outline.py`, which has the last word.
"""

import functools
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, groupby
from operator import attrgetter
from typing import IO, Any

from lxml import etree

from ebthub.config import MB, Limits
from ebthub.documents import xml_stream
from ebthub.documents.paths import LONGEST_VALUE, MOST_ACCOUNTS, Contents, Layout, Step, qualified

# Of a document, in the tree at one time.
_LARGEST_PIECE = MB
_PAST_LATIN_1 = re.compile(rb"[\xc4-\xff]")
# From a transaction down: each step's name, and the step above it.
_Path = tuple[tuple[str, Step], ...]


class _Declined(Exception):
    pass


def read(
    file: IO[bytes], layout: Layout, root_name: str, limits: Limits, should_stop: Callable[[], bool]
) -> Contents | None:
    """Only after `outline.root_of`, which refuses entities."""
    file.seek(0)
    if xml_stream.encoding_of(file.read(1024)) != "utf-8":
        return None
    skimmer = _Skimmer(layout, limits)
    try:
        skimmer.run(file, root_name, should_stop)
    except (_Declined, etree.XMLSyntaxError):
        return None
    found = skimmer.contents
    if "" in found.references:
        found.references = [each or layout.by_position(at) for at, each in enumerate(found.references)]
    return layout.complete(found)


class _Skimmer:
    def __init__(self, layout: Layout, limits: Limits) -> None:
        self.contents = Contents()
        self._top = layout.tree
        self._limits = limits
        self._unread = 0

    def run(self, file: IO[bytes], root_name: str, should_stop: Callable[[], bool]) -> None:
        without: dict[str, Any] = {"remove_comments": True, "remove_pis": True, "remove_blank_text": True}
        parser: Any = etree.XMLPullParser(
            ("start",), tag="{*}" + root_name, encoding="UTF-8", resolve_entities=False, collect_ids=False, **without
        )
        root, is_too_deep, is_latin = None, _deeper_than(self._limits.xml_depth), True
        for chunk in xml_stream.chunks(file):
            if root is not None:
                self._take(root, is_too_deep, is_open=True)
            parser.feed(chunk)
            self._unread += len(chunk)
            is_latin = is_latin and (chunk.isascii() or not _PAST_LATIN_1.search(chunk))
            for _, element in parser.read_events():
                root = element if root is None else root
            _require(self._unread <= _LARGEST_PIECE and not should_stop())
        root = parser.close()
        _require(not (root.getroottree().docinfo.doctype or parser.feed_error_log.filter_from_errors()))
        self._take(root, is_too_deep, is_open=False)
        if not is_latin:
            # lxml lets names have characters that expat does not.
            xml_stream.parse(file, lambda _parser: None, lambda _size: None)

    def _take(self, root: Any, is_too_deep: Any, *, is_open: bool) -> None:
        _require(not is_too_deep(root))
        self._envelope(root, self._top, is_open=is_open)
        _require(len(self.contents.kinds) <= self._limits.transactions)

    def _envelope(self, element: Any, step: Step, *, is_open: bool) -> None:
        """Reads and drops its children that are whole. If it `is_open`, its last one may not be."""
        _require(not (step.texts and len(element)))
        if not is_open:
            for attribute, names in step.attributes.items():
                if (value := _attribute(element, attribute)) is not None:
                    for name in names:
                        self.contents.keep(name, value.strip(), may_repeat=False)
            for name in step.texts:
                self.contents.keep(name, (element.text or "").strip(), may_repeat=False)
        if whole := len(element) - is_open if len(element) else 0:
            self._children(element, element[:whole], step)
            del element[:whole]
            self._unread = 0
        if is_open and len(element) and (last := step.child(_local(element[-1].tag))) and not last.is_transaction:
            self._envelope(element[-1], last, is_open=True)

    def _children(self, parent: Any, children: list[Any], step: Step) -> None:
        transactions, theirs = [], None
        for tag, alike in groupby(children, attrgetter("tag")):
            name, run = _local(tag), list(alike)
            for _ in run if step.takes_name_of(name) else ():
                self.contents.keep(step.child_name, name, may_repeat=True)
            if (below := step.child(name)) and below.is_transaction:
                _require(theirs in (None, below))
                transactions += run
                theirs = below
            elif below:
                for child in run:
                    self._envelope(child, below, is_open=False)
        if theirs:
            self._transactions(parent, transactions, theirs)

    def _transactions(self, parent: Any, elements: list[Any], step: Step) -> None:
        found = self.contents
        places = range(len(found.kinds), len(found.kinds) + len(elements))
        columns: dict[str, list[str]] = {}
        for name, values in _values(elements, step):
            self._note(name, places, values, columns)
        positions = dict(zip(elements, places, strict=True))
        accounts_before = len(found.accounts)
        for path, inner in _inside(step):
            may_occur = all(next(parent.iter("{*}" + name), None) is not None for name, _ in path[:-1])
            if may_occur and (hits := list(parent.iter("{*}" + path[-1][0]))):
                owners = [positions.get(each) for each in _above(hits, path)]
                if None in owners:
                    hits = list(compress(hits, (each is not None for each in owners)))
                for name, values in _values(hits, inner):
                    self._note(name, [each for each in owners if each is not None], values, columns, places)
        _require(len(found.accounts) - accounts_before <= MOST_ACCOUNTS)
        found.references += columns.pop("reference", [""] * len(places))
        found.kinds += map(sys.intern, columns.pop("kind", [""] * len(places)))
        found.answers |= {at: each for at, each in zip(places, columns.pop("answers", ()), strict=False) if each}
        _require(not columns)

    def _note(
        self,
        name: str,
        owners: Sequence[int],
        values: list[str],
        columns: dict[str, list[str]],
        of: range | None = None,
    ) -> None:
        """Unless there is one value for each transaction, they are `of` these. A transaction's first one counts."""
        if name == "accounts":
            self.contents.accounts += filter(None, values)
            self.contents.account_positions += compress(owners, values)
            return
        if of is not None:
            first = dict(reversed(list(compress(zip(owners, values, strict=True), values))))
            values = [first.get(each, "") for each in of]
        if name in columns:
            # Of two paths that both find something, only the outline knows which comes first.
            _require(not any(map(all, zip(columns[name], values, strict=True))))
            values = list(map(max, columns[name], values))
        columns[name] = values


def _values(elements: list[Any], step: Step) -> Iterator[tuple[str, list[str]]]:
    """What `step` wants of each of these, or else ""."""
    if step.own_name:
        yield step.own_name, _tidied([_local(each.tag) for each in elements])
    for attribute, names in step.attributes.items():
        for name in names:
            yield name, _tidied([each.get(attribute) or _attribute(each, attribute) or "" for each in elements])
    for name in step.texts:
        _require(not any(map(len, elements)))
        yield name, _tidied([each.text or "" for each in elements])
    if step.child_name:
        names = [_local(each[0].tag) if len(each) else "" for each in elements]
        if not all(map(step.takes_name_of, set(names))):
            names = [_first_named(each, step) for each in elements]
        yield step.child_name, _tidied(names)


def _attribute(element: Any, name: str) -> str | None:
    value: str | None = element.get(name)
    return qualified(element.items(), name) if value is None else value


def _first_named(element: Any, step: Step) -> str:
    return next((name for each in element if step.takes_name_of(name := _local(each.tag))), "")


def _inside(step: Step, path: _Path = ()) -> Iterator[tuple[_Path, Step]]:
    """The steps below this one that want anything."""
    for name, below in step.children.items():
        if below.attributes or below.texts or below.child_name:
            yield (*path, (name, step)), below
        yield from _inside(below, (*path, (name, step)))


def _above(elements: list[Any], path: _Path) -> Iterable[Any]:
    """For each, the element from which `path` leads to it, if there is one."""
    for level, (name, step) in enumerate(reversed(path)):
        # They were found by the last name. A * takes what no other step beside it takes.
        if len(step.children) > 1 if name == "*" else level:
            wanted = step.children[name]
            elements = [
                each if each is not None and step.child(_local(each.tag)) is wanted else None for each in elements
            ]
        elements = [None if each is None else each.getparent() for each in elements]
    return elements


def _tidied(values: list[str]) -> list[str]:
    values = list(map(str.strip, values))
    return [each[:LONGEST_VALUE] for each in values] if max(map(len, values), default=0) > LONGEST_VALUE else values


@functools.lru_cache(maxsize=1024)
def _local(tag: Any) -> str:
    # An entity that was left unread has no name.
    _require(isinstance(tag, str))
    return str(tag.rpartition("}")[2])


@functools.cache
def _deeper_than(depth: int) -> etree.XPath:
    return etree.XPath(f"boolean({'/*' * (depth + 1)})")


def _require(condition: object) -> None:
    if not condition:
        raise _Declined
