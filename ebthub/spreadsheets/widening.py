"""A document may name a derived type with xsi:type wherever it likes. Such types get columns only when one is used."""

from collections.abc import Iterable

from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import XSI_TYPE, Node
from ebthub.spreadsheets.columns import TYPE, is_known, is_too_wide
from ebthub.spreadsheets.received import Received


def for_document(received: Received) -> Form:
    form, nodes = received.form, list[Node | None]()
    for depth, element in received.walk():
        del nodes[depth:]
        node = nodes[-1] and nodes[-1].elements.get(element.tag) if nodes else form.root
        if node and _is_derived(node, element.get(XSI_TYPE)):
            return _wide(form)
        nodes.append(node)
    return form


def for_header(form: Form, kind: Kind | None, header: Iterable[str]) -> Form:
    def kinds_of(one: Form) -> list[Kind]:
        return [one.kind(kind.name)] if kind else list(one.kinds.values())

    unknown = [name for name in header if name not in ("", TYPE) and not is_known(name, kinds_of(form))]
    if not unknown:
        return form
    wide = _wide(form)
    usable = [each for each in kinds_of(wide) if not is_too_wide(each.node)]
    return wide if any(is_known(name, usable) for name in unknown) else form


def _is_derived(node: Node, named: str | None) -> bool:
    if not named or XSI_TYPE in node.attributes:
        return False
    return node.may_vary and named.rpartition(":")[2] != node.type.local_name


def _wide(form: Form) -> Form:
    return Form(form.schemas, form.part, form.grammar, wide=True)
