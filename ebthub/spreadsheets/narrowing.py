"""A type may have more fields than a spreadsheet has columns. Only the required ones and those in use then get one."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Any

from lxml import etree

from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model.forms import Form
from ebthub.documents.model.shapes import Node, Steps, steps
from ebthub.documents.xml_stream import parser_encoding
from ebthub.spreadsheets.columns import is_too_wide, plain
from ebthub.spreadsheets.files import tables
from ebthub.spreadsheets.files.cells import Table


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


def read_table(form: Form, file: IO[bytes], given: Iterable[str]) -> tuple[Form, Table]:
    """The form is narrowed to the table's header, and to the paths of the values that are `given` for the envelope."""
    root = form.root.name
    table = tables.read(file, lambda cell: "/" in cell and plain(steps(cell)[0]) == plain(root))
    header = next(table.rows)
    used = [*map(steps, header[1]), *((root, *steps(each)) for each in given)]
    return narrowed(form, used), Table(chain([header], table.rows), table.delimiter)


def paths_in(file: IO[bytes]) -> set[Steps]:
    """Of each element and attribute of a document that has been found safe to parse."""
    events: Any = etree.iterparse(file, ("start", "end"), encoding=parser_encoding(file), resolve_entities=False)
    found: set[Steps] = set()
    path: Steps = ()
    for event, element in events:
        if event == "start":
            path = (*path, etree.QName(element).localname)
            found |= {path, *((*path, etree.QName(name).localname) for name in element.attrib)}
        else:
            path = path[:-1]
            element.clear()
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
