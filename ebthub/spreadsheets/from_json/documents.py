"""The JSON of one document, into valid XML."""

import copy
import hashlib
import json
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.config import Limits
from ebthub.documents import reading, wording
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import Node, steps
from ebthub.documents.paths import OWN_TEXT, split
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets.envelopes import Envelope
from ebthub.spreadsheets.faults import MOST_TOLD, listed
from ebthub.spreadsheets.from_json.elements import Elements, Given, fault, text_of, unknown
from ebthub.spreadsheets.rows.references import References
from ebthub.spreadsheets.rows.summary import Origin, Summary
from ebthub.spreadsheets.rows.transactions import Repeat, SentBefore

_STRUCTURE = ("$schema", "schema_set", "root", "transactions", "envelope", "namespaces")
_OF_A_TRANSACTION = ("type", "reference", "content")


def convert(
    given: Mapping[str, Any],
    target: IO[bytes],
    sets: Sequence[SchemaSet],
    implied: Mapping[str, str],
    created: float | None = None,
    sent_before: SentBefore | None = None,
) -> Summary:
    """`implied` has the values for the envelope that count where the JSON is silent."""
    if not isinstance(transactions := given.get("transactions") or [], list):
        raise fault("transactions", "it must be a list")
    for at, each in enumerate(transactions):
        _require_keys(each, _OF_A_TRANSACTION, f"transactions[{at}]")
    errors = []
    for form in _forms(given, sets, [each.get("type") for each in transactions]):
        with tempfile.TemporaryFile() as spool:
            try:
                summary = _Document(form, copy.deepcopy(given), implied, created, sent_before).write(spool)
            except HubError as error:
                errors.append(error)
                continue
            spool.seek(0)
            shutil.copyfileobj(spool, target)
        return summary
    raise errors[0]


def _forms(given: Mapping[str, Any], sets: Sequence[SchemaSet], types: list[Any]) -> list[Form]:
    """Those that have the set, the root and the types that the JSON names. There is at least one."""
    names = [each.name for each in sets]
    if (name := text_of(given.get("schema_set") or "", "schema_set")) not in ("", *names):
        raise fault("schema_set", f"{unknown(name, names)} (--schemas adds a set)")
    root = text_of(given.get("root") or "", "root")
    parts = [(each, p) for each in sets if name in ("", each.name) for p in (each.parts if root else each.documents)]
    if root and all(part.root != root for _, part in parts):
        raise fault("root", unknown(root, (part.root for _, part in parts)))
    fitting = [(each, part) for each, part in parts if root in ("", part.root) and (part.transaction or not types)]
    forms = [Form(each, part, one, endless=True) for each, part in fitting for one in each.grammars(part)]
    for at, kind in enumerate(types):
        kind = text_of(kind, f"transactions[{at}].type")
        if not (having := [each for each in forms if kind in each.kinds or kind in each.other_names]):
            raise fault(f"transactions[{at}].type", unknown(kind, (name for each in forms for name in each.names)))
        forms = having
    if not (types or given.get("envelope")):
        raise fault("transactions", "it is missing or empty")
    return forms


class _Document:
    def __init__(
        self,
        form: Form,
        given: Mapping[str, Any],
        implied: Mapping[str, str],
        created: float | None,
        sent_before: SentBefore | None,
    ) -> None:
        self._form, self._given, self._sent_before = form, given, sent_before
        self._summary = Summary(unit="JSON object")
        _require_keys(given, [*_STRUCTURE, *(each for each in form.part.layout.values if " " not in each)], "")
        self._stated = {k: text_of(v, k) for k, v in given.items() if k not in _STRUCTURE and v is not None}
        self._values = {**implied, **self._stated}
        self._envelope = given.get("envelope") or {}
        # By position in the document: the transaction's place in the JSON, and what the JSON says of it.
        self._kept: list[tuple[str, Kind, Any]] = []
        self._places: dict[bytes, str] = {}
        for node, text in self._cells(time.time() if created is None else created).items():
            self._envelope = _with(self._envelope, form.root, node, text)

    def write(self, file: IO[bytes]) -> Summary:
        form, namespaces = self._form, self._given.get("namespaces") or {}
        if not isinstance(namespaces, dict):
            raise fault("namespaces", "it must be an object")
        transactions = list(self._transactions())
        if not self._given.get("envelope") or len(transactions) != self._summary.rows:
            for node, text in form.counted(len(transactions)).items():
                self._envelope = _with(self._envelope, form.root, node, text, replaces=True)
        inserted = {transactions[0].node.path[:-1]: transactions} if transactions else {}
        elements = Elements(file, {k: text_of(v, "namespaces") for k, v in namespaces.items()}, inserted)
        elements.write(Given(form.root, self._envelope, "envelope"))
        if not form.grammar.accepts(file):
            found = form.grammar.invalidities(file)[: MOST_TOLD + 1]
            raise listed([self._worded(elements.places[number], message) for number, message in found])
        self._read_back(reading.read(file, [form.schemas], Limits(xml_depth=250)))
        return self._summary

    def _cells(self, created: float) -> dict[Node, str]:
        """An envelope that is given gets only the values that are named beside it."""
        form, part = self._form, self._form.part
        if self._given.get("envelope") or not isinstance(part, DocumentPart):
            named = self._values | split(self._values.get("reference", ""), len(part.reference))
            paths = {path: named.get(name) for name, path in part.layout.values.items()}
            return {node: text for path, text in paths.items() if text and (node := form.field(path))}
        if lacking := next((each for each in ("sender", "recipient", "reference") if not self._values.get(each)), None):
            raise fault(lacking, "it is missing, and a value is needed")
        envelope = Envelope(Form(form.schemas, part, form.grammar), self._values, created)
        envelope.require_complete()
        self._summary.doubts += envelope.doubts()
        return envelope.cells

    def _transactions(self) -> Iterator[Given]:
        made, taken = References(self._values.get("reference", "")), set[str]()
        if self._form.is_whole:
            self._is_new(self._envelope, "the document")
        for at, each in enumerate(self._given.get("transactions") or ()):
            kind, place, content = self._form.kind(each["type"]), f"transactions[{at}]", each.get("content", {})
            if not self._is_new(each, place):
                continue
            reference = each.get("reference")
            # That is how `convert` names a transaction that has no reference.
            if reference == self._form.part.layout.by_position(at):
                reference = None
            if kind.reference and (reference is not None or "reference" not in each or kind.reference.required):
                reference = made.made_up(kind.reference, at + 1, taken) if reference is None else reference
                taken.add(text_of(reference, f"{place}.reference"))
                content = _with(content, kind.node, kind.reference, text_of(reference, place))
            self._kept.append((place, kind, each.get("reference") if kind.reference and reference else None))
            yield Given(kind.node, content, f"{place}.content")
        if self._summary.rows and not self._summary.origins:
            raise Repeat("it is a repeat: all its transactions were already sent")

    def _is_new(self, value: object, place: str) -> bool:
        self._summary.rows += 1
        stated = [value, self._stated.get("reference") if self._form.is_whole else None]
        digest = hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).digest()[:16]
        if earlier := self._sent_before and self._sent_before(digest):
            self._summary.notes.append(f"Left out, as already sent in {earlier}: {place}.")
            self._summary.left_out += 1
            return False
        if (first := self._places.setdefault(digest, place)) != place:
            self._summary.doubts.append(f"{place}: it is the same as {first}")
        self._summary.origins.append(Origin(None, digest))
        return True

    def _worded(self, place: str, message: str) -> str:
        name, cause = wording.plain(message, self._form.schemas.glossary)
        attribute = name.partition("/@")[2]
        return str(fault(f"{place}.{attribute}" if attribute else place, cause))

    def _read_back(self, written: reading.Reading) -> None:
        """The JSON says some things twice, and a change to only one of the two must not be lost."""
        contents = written.contents
        if twice := [each for each, count in Counter(contents.references).items() if count > 1]:
            self._summary.doubts.append(f"several transactions have the reference {one_line(twice[0])}")
        pairs = [(name, text, written.value(name), "`envelope`") for name, text in self._stated.items()]
        for (place, kind, reference), *found in zip(self._kept, contents.references, contents.kinds, strict=False):
            pairs.append((f"{place}.reference", reference or found[0], found[0], "its `content`"))
            pairs.append((f"{place}.type", kind.value or found[1], found[1], "its `content`"))
        for place, stated, inside, where in pairs:
            if stated.split() != inside.split():
                raise fault(place, f"it differs from what {where} says; make the two agree, or leave one out")


def _require_keys(value: object, known: Sequence[str], place: str) -> None:
    if not isinstance(value, dict):
        raise fault(place, "it must be an object")
    if stranger := next((each for each in value if each not in known), None):
        raise fault(f"{place}.{stranger}".lstrip("."), unknown(stranger, known))


def _with(value: Any, top: Node, field: Node, text: str, *, replaces: bool = False) -> Any:
    """The JSON value of `top`, with `text` at the field's place unless it has something there."""
    if isinstance(value, list):
        return [_with(value[0] if value else None, top, field, text, replaces=replaces), *value[1:]]
    if top.path == field.path:
        if isinstance(value, dict):
            return value | {OWN_TEXT: text} if replaces else {OWN_TEXT: text} | value
        return text if replaces or value is None else value
    own = value if isinstance(value, dict) else {OWN_TEXT: value}
    (inner, *_), name = top.find(steps(field.path[len(top.path)])), field.path[len(top.path)]
    is_shared = any(each.local == inner.local for each in top.elements.values())
    key = name if name in own or is_shared else inner.local
    return own | {key: _with(own.get(key), inner, field, text, replaces=replaces)}
