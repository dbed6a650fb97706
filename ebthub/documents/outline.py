"""One pass over any document for its contents, and for where each element and transaction lies.

This is expat's job because lxml cannot tell byte offsets, nor exact line numbers past 65,535.
"""

import io
import sys
from array import array
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, Any

from ebthub.config import MB, Limits
from ebthub.documents import xml_stream
from ebthub.documents.paths import LONGEST_VALUE, MOST_ACCOUNTS, Contents, Layout, Step, qualified
from ebthub.documents.xml_stream import Parser, Unreadable

_LONGEST_TEXT = 8 * MB


@dataclass(slots=True)
class Transaction:
    # Elements are numbered from 0 in the order in which they open; this one's are first <= n < last.
    first: int
    start: int
    last: int = 0
    end: int = 0
    reference: str = ""
    kind: str = ""
    accounts: tuple[str, ...] = ()
    answers: str = ""


@dataclass
class Outline:
    contents: Contents = field(default_factory=Contents)
    value_lines: dict[str, int] = field(default_factory=dict)
    transactions: list[Transaction] = field(default_factory=list)
    # The line on which each element opens.
    lines: "array[int]" = field(default_factory=lambda: array("I"))

    def transaction_at(self, element: int) -> int | None:
        """The position of the transaction that holds an element; None if it is in the envelope."""
        position = bisect_right(self.transactions, element, key=lambda transaction: transaction.first) - 1
        return position if position >= 0 and element < self.transactions[position].last else None


class _RootFound(Exception):
    pass


def root_of(file: IO[bytes]) -> tuple[str, str]:
    """The root element's namespace and name."""
    read = 0

    def found(name: str, _attributes: object) -> None:
        raise _RootFound(name)

    def guard(size: int) -> None:
        nonlocal read
        if (read := read + size) > _LONGEST_TEXT:
            raise _too_long(1)

    try:
        xml_stream.parse(file, lambda parser: setattr(parser, "StartElementHandler", found), guard)
    except _RootFound as root:
        namespace, _, name = root.args[0].rpartition("}")
    return namespace, name


def read(file: IO[bytes], layout: Layout, limits: Limits) -> Outline:
    reader = _Reader(layout, limits)
    xml_stream.parse(file, reader.prepare, reader.after_chunk)
    contents = reader.outline.contents
    for position, each in enumerate(reader.outline.transactions):
        each.reference = each.reference or layout.by_position(position)
        contents.references.append(each.reference)
        contents.kinds.append(each.kind)
        contents.accounts += each.accounts
        contents.account_positions += [position] * len(each.accounts)
        if each.answers:
            contents.answers[position] = each.answers
    layout.complete(contents)
    return reader.outline


def read_head(head: bytes, layout: Layout, limits: Limits) -> Contents:
    reader = _Reader(layout, limits)
    with suppress(Unreadable):
        xml_stream.parse(io.BytesIO(head), reader.prepare, reader.after_chunk)
    return reader.outline.contents


class _Reader:
    def __init__(self, layout: Layout, limits: Limits) -> None:
        self.outline = Outline()
        self._limits = limits
        # The open elements; None for one that no path goes through.
        self._open: list[Step | None] = [Step({"*": layout.tree})]
        self._inside: Transaction | None = None
        self._just_closed: Transaction | None = None
        self._text: list[str] = []
        self._elements_seen = self._bytes_since = 0

    def prepare(self, parser: Parser) -> None:
        self._parser: Any = parser
        stack, note_line, depth = self._open, self.outline.lines.append, self._limits.xml_depth

        # These two run for every element, so all that is rare is kept out of them.
        def start(name: str, attributes: dict[str, str]) -> None:
            note_line(parser.CurrentLineNumber)
            if len(stack) > depth:
                raise Unreadable(f"line {parser.CurrentLineNumber}: elements nest past the limit of {depth}")
            parent = stack[-1]
            stack.append(parent and self._enter(parent, name, attributes))

        def end(_name: str) -> None:
            if step := stack.pop():
                self._leave(step)

        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CommentHandler = parser.ProcessingInstructionHandler = self._mark_end
        parser.StartCdataSectionHandler = self._mark_end

    def after_chunk(self, size: int) -> None:
        seen = len(self.outline.lines)
        self._bytes_since = self._bytes_since + size if seen == self._elements_seen else 0
        self._elements_seen = seen
        if self._bytes_since > _LONGEST_TEXT:
            raise _too_long(self.outline.lines[-1])
        if len(self.outline.transactions) > self._limits.transactions:
            raise Unreadable(f"it has more than the limit of {self._limits.transactions:,} transactions")

    def _enter(self, parent: Step, name: str, attributes: dict[str, str]) -> Step | None:
        if not parent.texts:
            self._stop_listening()
        name = name.rpartition("}")[2]
        if parent.takes_name_of(name):
            self._keep(parent.child_name, name, may_repeat=True)
        if (step := parent.child(name)) is None:
            return None
        if step.is_transaction:
            self._inside = Transaction(len(self.outline.lines) - 1, self._parser.CurrentByteIndex)
            self.outline.transactions.append(self._inside)
        if step.own_name:
            self._keep(step.own_name, name)
        for attribute, values in step.attributes.items():
            text = attributes[attribute] if attribute in attributes else qualified(attributes.items(), attribute)
            if text is not None:
                for value in values:
                    self._keep(value, text)
        if step.texts:
            self._text = []
            self._parser.CharacterDataHandler = self._text.append
        return step

    def _leave(self, step: Step) -> None:
        self._stop_listening()
        for value in step.texts:
            self._keep(value, "".join(self._text))
        if step.is_transaction and self._inside:
            self._inside.last = len(self.outline.lines)
            # Expat tells only where things begin, so a transaction ends where the next thing does.
            self._just_closed, self._inside = self._inside, None
            self._parser.CharacterDataHandler = self._mark_end

    def _stop_listening(self) -> None:
        if self._just_closed:
            self._mark_end()
        self._parser.CharacterDataHandler = None

    def _mark_end(self, *_arguments: object) -> None:
        if self._just_closed:
            self._just_closed.end, self._just_closed = self._parser.CurrentByteIndex, None

    def _keep(self, name: str, text: str, *, may_repeat: bool = False) -> None:
        text = text.strip()
        if self._inside and name == "accounts":
            if text and len(self._inside.accounts) < MOST_ACCOUNTS:
                self._inside.accounts += (text[:LONGEST_VALUE],)
        elif self._inside:
            if not getattr(self._inside, name):
                setattr(self._inside, name, sys.intern(text[:LONGEST_VALUE]) if may_repeat else text[:LONGEST_VALUE])
        else:
            self.outline.contents.keep(name, text, may_repeat=may_repeat)
            self.outline.value_lines.setdefault(name, self.outline.lines[-1])


def _too_long(line: int) -> Unreadable:
    return Unreadable(f"after line {line}: a text or comment is past the limit of {_LONGEST_TEXT // MB} MB")
