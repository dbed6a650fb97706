"""What a document holds around its transactions."""

from collections.abc import Iterator, Mapping

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.documents.manifest import DocumentPart
from ebthub.spreadsheets.forms import Form, steps
from ebthub.spreadsheets.records import Cells
from ebthub.spreadsheets.shapes import Node
from ebthub.spreadsheets.values import NOT_XML

# A spoke gives these whichever set it writes for.
_IF_WANTED = {f"{party}_{what}" for party in ("sender", "recipient") for what in ("name", "type")}


class Envelope:
    def __init__(self, form: Form, given: Mapping[str, str], created: float) -> None:
        """`given` is by the names in set.toml, or by paths."""
        assert isinstance(form.part, DocumentPart)
        manifest, paths = form.schemas.manifest, form.part.layout.values
        # Stands for all the transactions.
        self.slot = Node(form.transactions[0].path)
        self.root = self._hollowed(form.root, form)
        self._names = {node: name for name, path in paths.items() for node in self.root.find(steps(path))}
        implied = {f"{party}_name": given[party] for party in ("sender", "recipient")}
        implied |= {"version": manifest.version} if manifest.version else {}
        values = {name: value for name, value in implied.items() if name in paths} | manifest.defaults
        values |= {
            f"{side}_type": kind.type for side in ("sender", "recipient") if (kind := manifest.participant(given[side]))
        }
        values |= given
        self.cells: Cells = {}
        for name, value in values.items():
            found = [each for each in self.root.find(steps(paths.get(name, name))) if each.simple is not None]
            if not found and name not in _IF_WANTED:
                known = ", ".join([*form.part.extra, "a path from the root"])
                raise HubError(f"schema set {manifest.name} has no value {one_line(name)}; it takes {known}")
            if NOT_XML.search(value):
                raise HubError(f"{name} has a control character, which a document cannot hold")
            self.cells |= dict.fromkeys(found[:1], value)
        wanting = list(self._wanting(self.root))
        # Of several times, nothing says which is the document's own.
        if len(times := [each for each in wanting if each.primitive == "dateTime"]) == 1:
            self.cells[times[0]] = stamp(created)
        self.cells |= {each: each.choices[0] for each in wanting if len(each.choices) == 1}
        if lacking := [self.name(each) for each in wanting if each not in self.cells]:
            where = "give each with --set-value NAME=VALUE, or under [defaults] in set.toml"
            raise HubError(f"schema set {manifest.name} needs {', '.join(lacking)}; {where}")

    def name(self, node: Node) -> str:
        return self._names.get(node) or "/".join(node.path[1:]) or node.name

    def _hollowed(self, node: Node, form: Form) -> Node:
        if node.path != self.slot.path[: len(node.path)]:
            return node
        children = (self.slot if each in form.transactions else self._hollowed(each, form) for each in node.children)
        twin = node.with_children(list(dict.fromkeys(children)))
        twin.required = True
        return twin

    def _wanting(self, node: Node) -> Iterator[Node]:
        if node.simple is not None and node.fixed is None and node not in self.cells:
            yield node
        for child in node.children:
            if child.required or not child.within.isdisjoint(self.cells):
                yield from self._wanting(child)
