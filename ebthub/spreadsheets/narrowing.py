"""A type may have more fields than a spreadsheet has columns. Only the required ones and those in use then get one."""

from collections.abc import Iterable, Iterator

from lxml import etree

from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model.forms import Form
from ebthub.documents.model.shapes import Node, Steps, steps
from ebthub.spreadsheets.columns import is_too_wide, plain
from ebthub.spreadsheets.files.cells import Table
from ebthub.spreadsheets.files.tables import Spreadsheet
from ebthub.spreadsheets.received import Received, local


def is_needed(form: Form) -> bool:
    tops = [kind.node for kind in form.kinds.values()] if isinstance(form.part, DocumentPart) else [form.root]
    return any(map(is_too_wide, tops))


def narrowed(form: Form, used: Iterable[Steps]) -> Form:
    """Each path that is `used` begins with the root's name."""
    kept = {_plain(path[:end]) for path in (*used, *_named(form)) for end in range(1, len(path) + 1)}

    def narrow(node: Node) -> Node:
        children = (each for each in node.children if each.required or each.required_in or _plain(each.path) in kept)
        twin = node.with_children(list(map(narrow, children)))
        twin.is_field, twin.is_narrowed = node.is_field, True
        return twin

    found = Form(form.schemas, form.part, form.grammar)
    found.root = narrow(form.root)
    return found


def read_table(form: Form, sheet: Spreadsheet, given: Iterable[str]) -> tuple[Form, Table]:
    """The form is narrowed to the table's header, and to the paths of the values that are `given` for the envelope."""
    root = form.root.name
    table = sheet.table(lambda cell: "/" in cell and plain(steps(cell)[0]) == plain(root))
    used = [*map(steps, table.header()), *((root, *steps(each)) for each in given)]
    return narrowed(form, used), table


def paths_in(received: Received) -> set[Steps]:
    """The path of each element and attribute that the document has."""
    found: set[Steps] = set()
    path: Steps = ()
    for depth, element in received.walk():
        path = (*path[:depth], local(element))
        found |= {path, *((*path, etree.QName(name).localname) for name in element.attrib)}
    return found


def _named(form: Form) -> Iterator[Steps]:
    """What set.toml has a path to."""
    part, paths = form.part, list(form.part.layout.values.values())
    if isinstance(part, DocumentPart):
        paths += [*part.counts, *part.created, *part.defaults, *form.schemas.manifest.defaults]
    yield from (each.path for path in paths for each in form.root.find(steps(path)))
    for kind in form.kinds.values():
        yield (*kind.element.path, *kind.body)
        yield from (each.path for each in kind.element.find(kind.reference_at))


def _plain(path: Steps) -> Steps:
    return tuple(map(plain, path))
