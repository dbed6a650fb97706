"""Keys of set.toml that find nothing in the schema. The set works, but what rests on those keys does not."""

from collections.abc import Callable, Iterator, Sequence

from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model import forms
from ebthub.documents.model.forms import Form
from ebthub.documents.model.shapes import steps
from ebthub.documents.schema_set import MANIFEST, BadSet, SchemaSet


def of(schemas: SchemaSet) -> list[str]:
    """A warning for each."""
    every = [(part, form) for part in schemas.documents for form in forms.of(schemas, part)]
    try:
        found = [
            *_paths(every, "accounts", "transaction", _may_have),
            *_paths(every, "answers", "transaction", _may_have),
            *_paths(every, "counts", "envelope", Form.field),
            *_requests(schemas, every),
            *_types(every),
        ]
    except BadSet:
        # xmlschema cannot load the XSDs, of which the trial warns.
        return []
    return [f"{schemas.folder / MANIFEST}: {each}" for each in dict.fromkeys(found)]


def _paths(
    every: Sequence[tuple[DocumentPart, Form]], key: str, holder: str, has: Callable[[Form, str], object]
) -> Iterator[str]:
    """Later roots take the first one's keys, so a path need only fit one of them."""
    given = [(path, form) for part, form in every for path in getattr(part, key)]
    fitting = {path for path, form in given if has(form, path)}
    return (f"document.{key}: no {holder} has {path}" for path, _ in given if path not in fitting)


def _may_have(form: Form, path: str) -> bool:
    tops = [form.root] if form.is_whole or path.startswith("/") else form.transactions
    return not tops or not all(each.lacks(steps(path.lstrip("/"))) for each in tops)


def _requests(schemas: SchemaSet, every: Sequence[tuple[DocumentPart, Form]]) -> Iterator[str]:
    known = {name for _, form in every for name in form.names}
    for name, request in schemas.manifest.requests.items():
        for kind in (name, request.accept, request.reject, *request.then):
            if kind not in known:
                yield f"requests.{name}: the schema lists no type {kind}"


def _types(every: Sequence[tuple[DocumentPart, Form]]) -> Iterator[str]:
    for part, form in every:
        is_unstated = "transaction_type" not in part.model_fields_set and not form.is_whole
        bodies = (kind.element.find(kind.body)[0] for kind in form.kinds.values() if is_unstated and kind.body)
        if field := next((each for each in bodies if each.has_value and not each.choice), None):
            yield (
                f"document.transaction_type is not given, so the field {field.name} counts as a type. "
                'If the name of a transaction is its type, give transaction_type = "."'
            )
