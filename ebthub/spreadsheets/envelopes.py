"""What a document holds around its transactions."""

import re
from collections.abc import Iterator, Mapping

from ebthub.basics import spellings
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import local
from ebthub.basics.text import one_line
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model import values
from ebthub.documents.model.forms import Form
from ebthub.documents.model.shapes import Node, steps
from ebthub.documents.model.values import Suggested
from ebthub.documents.paths import split
from ebthub.spreadsheets.files.cells import ADDRESS
from ebthub.spreadsheets.rows.records import Cells
from ebthub.spreadsheets.values import NOT_XML

_SIDES = ("sender", "recipient")
# A spoke gives these whichever set it writes for.
_IF_WANTED = {f"{party}_{what}" for party in _SIDES for what in ("name", "type")}


class Envelope:
    """Where a document is itself one transaction, the spreadsheet may have columns for its envelope too."""

    def __init__(self, form: Form, given: Mapping[str, str], created: float) -> None:
        """`given` is by the names in set.toml, or by paths."""
        assert isinstance(form.part, DocumentPart)
        self._part = part = form.part
        manifest = form.schemas.manifest
        # Stands for all the transactions.
        self.slot = Node(form.transactions[0].path if form.transactions else ("",))
        self.root = form.kinds[part.root].node if form.is_whole else self._hollowed(form.root, form)
        named = part.layout.values.items()
        self._names = {node: name for name, path in named if " " not in name for node in self.root.find(steps(path))}
        stated = {**given, **split(given["reference"], len(part.reference))}
        if unknown := next((name for name in stated if not self._node(name) and name not in _IF_WANTED), None):
            known = ", ".join([*part.extra, "a path from the root"])
            raise HubError(f"schema set {manifest.name} has no value {one_line(unknown)}; it takes {known}")
        implied = {f"{party}_name": given[party] for party in _SIDES}
        self._usual = manifest.usual(part, given["sender"], given["recipient"])
        self._strangers = [
            side for side in _SIDES if self._usual.get(part.layout.values[side], given[side]) != given[side]
        ]
        implied |= ({"version": manifest.version} if manifest.version else {}) | self._usual
        implied |= {f"{side}_type": kind.type for side in _SIDES if (kind := manifest.participant(given[side]))}
        implied |= {path: spellings.spell(local(created), spelling) for path, spelling in part.created.items()}
        # These count even where the spreadsheet says otherwise.
        self.stated = self._cells({name: each for name, each in stated.items() if not isinstance(each, Suggested)})
        # The true count is filled in when the rows have been read.
        self.cells = self._cells(implied) | self._cells(stated) | form.counted(0)
        wanting = list(self._wanting(self.root))
        self.cells |= {each: each.choices[0] for each in wanting if len(each.choices) == 1}
        # Of several times, nothing says which is the document's own.
        times = [each for each in wanting if each.primitive == "dateTime"]
        if not (form.is_whole or part.created) and len(times) == 1:
            self.cells[times[0]] = values.spelled(times[0].simple, local(int(created)))
        # The required fields that nothing has given a value.
        self.lacking = [] if form.is_whole else [each for each in wanting if each not in self.cells]
        self._set = manifest.name

    def require_complete(self) -> None:
        if self.lacking:
            where = f"give each with --set-value, on a workbook's sheet {ADDRESS}, or under [defaults] in set.toml"
            raise HubError(f"schema set {self._set} needs {', '.join(map(self.name, self.lacking))}; {where}")

    @property
    def dated(self) -> list[Node]:
        """The fields whose defaults are the dates of a sample."""
        return list(self._cells(self._dated()))

    def _dated(self) -> dict[str, str]:
        return {name: text for name, text in self._part.defaults.items() if spellings.is_plainly_dated(text)}

    def name(self, node: Node) -> str:
        return self._names.get(node) or "/".join(node.path[1:]) or node.name

    def doubts(self) -> list[str]:
        """The defaults of a drafted set that are seldom right: its sample's dates, and other parties' further ids."""
        left = self._dated()
        for name, path in self._part.extra.items():
            if (further := re.fullmatch(r"(\w+?)_id(_\d+)?", name)) and further[1] in self._strangers:
                left |= {path: self._usual[path]} if path in self._usual else {}
        return [
            f"{self.name(node)} ({text}) is as the schema set's sample had it; give the right value with --set-value, "
            f"on a workbook's sheet {ADDRESS}, or under `names` in the folder's [[convert]]"
            for node, text in self._cells(left).items()
            if node not in self.stated
        ]

    @classmethod
    def unaddressed(cls, form: Form) -> "Envelope":
        """To learn what a person must give, before the parties are known."""
        return cls(form, dict.fromkeys((*_SIDES, "reference"), "?"), 0)

    def _node(self, name: str) -> Node | None:
        found = self.root.find(steps(self._part.layout.values.get(name, name)))
        return next((each for each in found if each.has_value), None)

    def _cells(self, given: Mapping[str, str]) -> Cells:
        cells: Cells = {}
        for name, value in given.items():
            if NOT_XML.search(value):
                raise HubError(f"{name} has a control character, which a document cannot hold")
            if node := self._node(name):
                cells[node] = values.fitted(node.simple, str(value), name) if isinstance(value, Suggested) else value
        return cells

    def _hollowed(self, node: Node, form: Form) -> Node:
        if node.path != self.slot.path[: len(node.path)]:
            return node
        children = (self.slot if each in form.transactions else self._hollowed(each, form) for each in node.children)
        twin = node.with_children(list(dict.fromkeys(children)))
        twin.required = True
        return twin

    def _wanting(self, node: Node) -> Iterator[Node]:
        if node.has_value and node.needs_value and node not in self.cells:
            yield node
        for child in node.children:
            if child.required or not child.within.isdisjoint(self.cells):
                yield from self._wanting(child)
