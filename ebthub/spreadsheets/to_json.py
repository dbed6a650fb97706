"""A document or an acknowledgement as JSON. Every value is a string, so that no digit is lost."""

import json
from typing import IO, Any

from ebthub.documents.model.shapes import Node
from ebthub.documents.paths import XSI
from ebthub.spreadsheets import runs
from ebthub.spreadsheets.received import Element, Received, local


def write(received: Received, target: IO[bytes]) -> None:
    reading = received.reading
    head = {"schema_set": reading.schemas.name, "root": reading.part.root, **reading.contents.values}
    target.write(b"{\n" + b"".join(b"  %s: %s,\n" % (_json(name), _json(value)) for name, value in head.items()))
    target.write(b'  "transactions": [')
    namespaces: dict[str, str] = {}
    for position, (kind, element) in enumerate(received.transactions()):
        reference = reading.contents.references[position]
        transaction = {"type": kind.name, "reference": reference, "content": _value(kind.node, element, namespaces)}
        target.write((b",\n    " if position else b"\n    ") + _json(transaction))
    target.write(b'\n  ],\n  "envelope": ' + _json(_value(received.form.root, received.envelope, namespaces)))
    target.write((b',\n  "namespaces": ' + _json(namespaces) if namespaces else b"") + b"\n}\n")


def _json(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False).encode()


def _value(node: Node | None, element: Element, namespaces: dict[str, str]) -> Any:
    """What may repeat is a list even when it occurs once.

    What the schema does not name is always a list, and its namespace is added to `namespaces`.
    """
    if not (len(element) or element.attrib or (node and node.children)):
        return element.text or ""
    names = {local(child) for child in element}
    value: dict[str, Any] = {}
    for tag, text in element.items():
        namespace, _, name = str(tag).lstrip("{").rpartition("}")
        if namespace != XSI and not (node and tag in node.attributes):
            namespaces[f"@{name}"] = namespace
        value[f"@{name}" if name in names else name] = text
    found: dict[str, list[Any]] = {}
    single = set()
    for child in element:
        inner = node.elements.get(child.tag) if node else None
        found.setdefault(local(child), []).append(_value(inner, child, namespaces))
        if not inner:
            namespaces[local(child)] = child.tag.lstrip("{").rpartition("}")[0]
        if inner and not inner.repeats:
            single.add(local(child))
    for run, rounds in runs.of(node, element) if node else ():
        for member in (each for each in run.children if each.local in found and not each.is_list):
            values = iter(found[member.local])
            found[member.local] = [next(values) if member.tag in (one.tag for one in each) else None for each in rounds]
    value |= {name: each[0] if name in single and len(each) == 1 else each for name, each in found.items()}
    text = "".join([element.text or "", *(child.tail or "" for child in element)])
    return value | {"#text": text} if text.strip() else value
