"""A JSON Schema for the documents of one type. The XSD still has the last word."""

import re
from collections.abc import Sequence
from typing import Any

from ebthub.documents.model import values
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import Node, Steps
from ebthub.documents.paths import OWN_TEXT
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets import choosing, describing
from ebthub.spreadsheets.from_json.elements import INSTANCE_ATTRIBUTES

Schema = dict[str, Any]

_STRING = {"type": "string"}
_ZONE = r"(Z|[+-]\d\d:\d\d)?"
_DAY, _TIME = r"-?\d{4,}-\d\d-\d\d", r"\d\d:\d\d:\d\d(\.\d+)?"
_PATTERNS = {"date": _DAY + _ZONE, "time": _TIME + _ZONE, "dateTime": f"{_DAY}T{_TIME}{_ZONE}"}
_PATTERNS |= {"decimal": r"[+-]?(\d+\.?\d*|\.\d+)", "boolean": "true|false|1|0"}
# What XML Schema's patterns have and JSON Schema's lack, or read in another way.
_NOT_SHARED = re.compile(r"\\[iIcCpPwW]|-\[|(?<!\[)\^|\$")


def of(sets: Sequence[SchemaSet], name: str) -> Schema:
    chosen, kind = choosing.choose(sets, name)
    form = Form(chosen.schemas, chosen.part, chosen.grammar, endless=True)
    kinds = [] if form.is_whole else [form.kind(kind.name)] if kind else list(form.kinds.values())
    describer = _Describer(form, kinds)
    transactions = [describer.transaction(each) for each in kinds]
    listed = {"items": transactions[0] if len(kinds) == 1 else {"oneOf": transactions}} if kinds else {"maxItems": 0}
    named = {name: form.field(path) for name, path in form.part.layout.values.items() if " " not in name}
    properties = {
        "$schema": _STRING,
        "schema_set": {"const": form.schemas.name},
        "root": {"const": form.part.root},
        **{name: _text(node) if node and "reference" not in name else _STRING for name, node in named.items()},
        "transactions": {"type": "array", **listed},
        "envelope": describer.value(form.root),
        "namespaces": {"type": "object", "additionalProperties": _STRING},
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"{kind.name if kind else form.title}, in the schema set {form.schemas.name}",
        **_object(properties, ["envelope"] if form.is_whole else ["transactions"]),
        "anyOf": [{"required": ["recipient"]}, {"required": ["envelope"]}],
        "$defs": describer.definitions,
    }


class _Describer:
    def __init__(self, form: Form, kinds: Sequence[Kind]) -> None:
        self.definitions: dict[str, Schema] = {}
        self._names: dict[Any, str] = {}
        self._transactions = {each.path for each in form.transactions}
        # These may be given beside the content, and so need not be in it.
        named = (*map(form.field, form.part.layout.values.values()), *(each.reference for each in kinds))
        self._optional = {each.path for each in named if each}
        special = (*self._transactions, *self._optional, *((*each.element.path, *each.body) for each in kinds))
        # Along these paths an element differs from its type, and is described in place.
        self._in_place: set[Steps] = {path[:end] for path in special for end in range(len(path) + 1)}

    def transaction(self, kind: Kind) -> Schema:
        properties = {"type": {"const": kind.name}, "reference": _STRING, "content": self.value(kind.node)}
        return _object(properties, ["type", "content"])

    def value(self, node: Node) -> Schema:
        if not node.children and not node.is_open:
            return {"anyOf": [_text(node), _object({}, ["nil"])]} if node.nillable else _text(node)
        if node.path in self._in_place:
            return self._complex(node)
        if (key := (node.type, node.nillable)) not in self._names:
            name = re.sub(r"[^\w.-]", "_", node.type.local_name or node.local, flags=re.ASCII)
            name = self._names[key] = f"{name}-{len(self._names)}" if name in self._names.values() else name
            self.definitions[name] = self._complex(node)
        return {"$ref": f"#/$defs/{self._names[key]}"}

    def _complex(self, node: Node) -> Schema:
        properties, required = ({OWN_TEXT: _text(node)} if node.simple or node.type.mixed else {}), []
        elements = {each.local for each in node.elements.values()}
        for child in (each for each in node.children if each.path not in self._transactions):
            name, own = child.name if child.local in elements else child.local, self.value(child)
            entry = {"anyOf": [own, {"type": "null"}]} if child.run else own
            properties[name] = {"type": "array", "items": entry} if child.repeats else own
            if child.required and child.fixed is None and child.path not in self._optional and not node.nillable:
                required.append(name)
        return _object(properties, required) | ({"additionalProperties": True} if node.is_open else {})


def _object(properties: Schema, required: list[str]) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "patternProperties": {f"^({'|'.join(INSTANCE_ATTRIBUTES)})$": _STRING},
        "required": required,
        "additionalProperties": False,
    }


def _text(node: Node) -> Schema:
    found: Schema = {**_STRING, "description": describing.what(node)}
    if node.simple is None:
        return found
    if node.choices:
        return found | {"enum": node.choices}
    shortest, longest = values.lengths(node.simple) if node.primitive == "string" else (0, float("inf"))
    found |= ({"minLength": shortest} if shortest else {}) | ({"maxLength": longest} if longest < 2**53 else {})
    own = "|".join(getattr(getattr(node.simple, "patterns", None), "regexps", ()))
    pattern = own if own and not _NOT_SHARED.search(own) else _PATTERNS.get(node.primitive)
    return found | ({"pattern": f"^({pattern})$"} if pattern else {})
