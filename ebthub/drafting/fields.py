"""One root's elements and attributes, as its schema declares them and as its samples fill them in."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lxml import etree

from ebthub.basics import spellings
from ebthub.basics.text import one_line
from ebthub.documents.model import values
from ebthub.documents.model.shapes import XSI_TYPE, Node, Steps
from ebthub.documents.paths import XSI
from ebthub.drafting import words

# A large schema has millions of paths. What is looked for lies near the top.
_DEEPEST = 6
_MOST = 20_000


@dataclass(eq=False)
class Field:
    """An element or an attribute. It may hold text, further fields, or both."""

    node: Node
    parent: "Field | None"
    tree: "Tree"

    def __str__(self) -> str:
        return self.text + (f'  (the sample has "{one_line(self.texts[0], 40)}")' if self.texts else "")

    @property
    def path(self) -> Steps:
        return self.node.path[1:]

    @property
    def text(self) -> str:
        return "/".join(self.path)

    @cached_property
    def chain(self) -> tuple["Field", ...]:
        """From below the root down to itself."""
        return (*self.parent.chain, self) if self.parent else ()

    @cached_property
    def children(self) -> list["Field"]:
        """With those that only a sample has, as under a wildcard."""
        declared = {each.name for each in self.node.children}
        further = (path[-1] for path in self.tree.present if path[:-1] == self.path and path[-1] not in declared)
        nodes = [*self.node.children, *(Node((*self.node.path, name)) for name in further)]
        return [Field(each, self, self.tree) for each in nodes]

    @property
    def elements(self) -> list["Field"]:
        return [each for each in self.children if not each.node.is_attribute]

    @property
    def texts(self) -> list[str]:
        return self.tree.texts.get(self.path, [])

    @property
    def is_present(self) -> bool:
        return self.path in self.tree.present

    @property
    def has_text(self) -> bool:
        return self.node.has_value or bool(self.texts)

    @property
    def is_group(self) -> bool:
        return not self.has_text and bool(self.children)

    @cached_property
    def words(self) -> str:
        return words.of_path(self.path)

    @cached_property
    def named_by(self) -> "Field":
        """Itself, or its parent if it is no more than that element's value, as in <Sender v="..."/>."""
        is_value = self.parent and self.parent.path and not words.VALUE.without(words.plain(self.node.name))
        return self.parent if is_value and self.parent else self

    @property
    def name(self) -> str:
        return words.plain(self.named_by.node.name)

    @cached_property
    def codes(self) -> dict[str, str]:
        """The values that the schema lists for it, each with what is said of it."""
        if self.node.fixed is not None:
            return {self.node.fixed: ""}
        return (
            values.meanings(self.node.simple) if self.node.simple is not None else dict.fromkeys(self.node.variants, "")
        )

    @cached_property
    def is_time(self) -> bool:
        if self.node.primitive in ("date", "dateTime", "time"):
            return True
        is_plainly = bool(self.texts and spellings.is_plainly_dated(self.texts[0]))
        is_named = words.TIME(self.name) and not words.IDENTIFIER(self.name)
        return is_plainly or bool(is_named and (not self.texts or spellings.of(self.texts[0])) and not self.is_group)

    @property
    def may_identify(self) -> bool:
        is_other = self.node.primitive in ("boolean", "duration", "float", "double")
        return self.has_text and not (self.is_time or self.codes or is_other)

    @property
    def is_an_id(self) -> bool:
        return self.may_identify and bool(words.IDENTIFIER(self.name)) and not words.ABOUT(self.name)

    @property
    def side(self) -> str:
        """The party that its path speaks of: "sender", "recipient" or neither."""
        found = [name for name, each in (("sender", words.SENDER), ("recipient", words.RECIPIENT)) if each(self.words)]
        # Such as SendersTimeSeriesIdentification.
        is_of_something_else = self.is_time or words.TRANSACTION(self.name)
        return found[0] if len(found) == 1 and not is_of_something_else else ""

    @property
    def is_required(self) -> bool:
        """Along its whole path."""
        return all(each.node.required for each in self.chain)

    @property
    def may_repeat(self) -> bool:
        return any(each.node.repeats for each in self.chain)

    def holds_one_of(self, texts: Container[str]) -> bool:
        """A single character is too often there by chance."""
        return any(text in texts and len(text) > 1 for text in self.texts)

    def near(self, depth: int = _DEEPEST) -> list["Field"]:
        """What it holds just once, down to this depth."""
        return list(self.walk(lambda each: not each.node.repeats and len(each.path) <= len(self.path) + depth))

    def takes(self, text: str) -> bool:
        return self.node.simple is None or values.is_valid(self.node.simple, text)

    def is_within(self, other: "Field") -> bool:
        return self.path[: len(other.path)] == other.path

    def below(self, top: "Field") -> tuple["Field", ...]:
        return self.chain[len(top.path) :]

    def walk(self, enters: Callable[["Field"], bool] = lambda _field: True) -> Iterator["Field"]:
        """What is in it, the nearest first."""
        found = [self]
        for each in found:
            if len(found) < _MOST and (each.is_present or len(each.path) < len(self.path) + _DEEPEST):
                found += (inner := [child for child in each.children if enters(child)])
                yield from inner


class Tree:
    def __init__(self, node: Node, samples: Sequence[Any] = ()) -> None:
        self.root, self.namespace, self.has_samples = node.name, node.namespace, bool(samples)
        self.texts: dict[Steps, list[str]] = {}
        # For each path, how often it occurs in one sample at the most.
        self.present: dict[Steps, int] = {}
        for sample in samples:
            counts: dict[Steps, int] = {}
            for path, text in _contents(sample, ()):
                counts[path] = counts.get(path, 0) + 1
                if text:
                    self.texts.setdefault(path, []).append(text)
            self.present |= {path: max(count, self.present.get(path, 0)) for path, count in counts.items()}
        self.top = Field(node, None, self)

    @cached_property
    def filled(self) -> list[Field]:
        """The fields that a sample gives a text."""
        return [each for each in self.top.walk(lambda each: each.is_present) if each.texts]

    @property
    def single(self) -> list[Field]:
        """Those of them that no sample has twice."""
        return [each for each in self.filled if self.present[each.path] == 1]

    def field(self, path: Steps) -> Field | None:
        found: Field | None = self.top
        for name in path:
            found = found and next((each for each in found.children if each.node.name == name), None)
        return found


def _contents(element: Any, path: Steps) -> Iterator[tuple[Steps, str]]:
    for tag, value in element.items():
        if tag == XSI_TYPE:
            yield (*path, "@type"), value.rpartition(":")[2].strip()
        elif etree.QName(tag).namespace != XSI:
            yield (*path, f"@{etree.QName(tag).localname}"), value.strip()
    for child in element.iterchildren(etree.Element):
        own = (*path, etree.QName(child).localname)
        yield own, (child.text or "").strip()
        yield from _contents(child, own)
