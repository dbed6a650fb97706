"""What a field is for, in words for a clerk or a programmer."""

from collections.abc import Iterable

from ebthub.basics.text import one_line
from ebthub.documents.model import values
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import COUNTER, Node
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.files.sheets import Column

_PRIMITIVES = {
    "date": "A date, such as 2026-02-01.",
    "dateTime": "A date and a time, such as 2026-02-01T13:00:00.",
    "time": "A time, such as 13:00:00.",
    "boolean": "Either true or false.",
    "decimal": "A number.",
}
_MOST_EXPLAINED = 12


def choices(field: Node) -> dict[str, str]:
    """Each value that the schema lists for the field, with what the schema says of it."""
    if field.simple is None:
        return dict.fromkeys(field.variants, "")
    return dict.fromkeys(("true", "false"), "") if field.primitive == "boolean" else values.meanings(field.simple)


def what(field: Node) -> str:
    said = (
        " ".join(str(getattr(each, "annotation", None) or "").split()) for each in (field.declaration, field.simple)
    )
    if own := one_line(next(filter(None, said), ""), 400):
        return f"{own[0].upper()}{own[1:].rstrip('.')}."
    if field.primitive != "boolean" and choices(field):
        return "One of the listed values."
    if field.primitive in _PRIMITIVES:
        return "A whole number." if field.is_whole_number else _PRIMITIVES[field.primitive]
    longest = getattr(field.simple, "max_length", None)
    return f"Text of up to {longest:,} characters." if longest else "Text."


def columns(form: Form, kind: Kind, fields: Iterable[Node] | None = None) -> list[Column]:
    own, accounts = columns_of(kind), form.accounts(kind)
    return [
        Column(
            own.labels[field],
            "string" if field in accounts else field.primitive,
            _note(kind, field),
            field in own.required and field is not kind.reference,
            list(choices(field)),
        )
        for field in (own.fields if fields is None else fields)
    ]


def _note(kind: Kind, field: Node) -> str:
    own = columns_of(kind)
    if field is kind.reference:
        return "Optional. Your own reference for the transaction. If you leave it empty, it is made for you."
    if field.name == COUNTER:
        return f"Optional. A new number here begins a new {field.path[-2]}."
    need = "Required." if field in own.required else "Optional."
    if field not in own.required and field.required and field.needs_value:
        need = f"Required if any other column of {field.path[-2]} is filled in."
    rows = f"Give each {own.groups[field][-1].name} a row." if own.groups[field] else ""
    meanings = [f"{code}: {one_line(said, 80)}" for code, said in choices(field).items() if said][:_MOST_EXPLAINED]
    return "\n".join([" ".join(filter(None, (need, what(field), rows))), *meanings])
