"""Insert many rows with one statement. The database unpacks a JSON array faster than Python can bind each value."""

import json
from collections.abc import Sequence

from sqlalchemy import JSON, Insert, Text, bindparam, cast, column, func, literal, select, true
from sqlalchemy.dialects.postgresql import JSONB

# A value for every column, in the table's order.
Row = tuple[str | int | None, ...]


def with_rows(inserting: Insert, rows: Sequence[Row], *, on_sqlite: bool) -> tuple[Insert, dict[str, str]]:
    """Returns the statement and its parameter. A column whose value is the same in all rows is sent only once."""
    columns = dict(zip(inserting.table.c, zip(*rows, strict=True), strict=True))
    varying = {each: values for each, values in columns.items() if len(rows) == 1 or values != values[:1] * len(rows)}
    array = bindparam("rows", type_=Text)
    elements = func.json_each(array) if on_sqlite else func.jsonb_array_elements(cast(array, JSONB))
    row = elements.table_valued(column("value", JSON)).c.value
    sources = {each: literal(values[0], each.type) for each, values in columns.items()}
    sources |= {each: row[at].as_string() for at, each in enumerate(varying)}
    # Without a WHERE, SQLite would take an ON CONFLICT for the ON of a join.
    selecting = select(*(cast(source, each.type) for each, source in sources.items())).where(true())
    text = json.dumps(list(zip(*varying.values(), strict=True)), ensure_ascii=False)
    # NULs are replaced as in `tables.Text`. Backslashes are rewritten first, so that the literal text \u0000 is kept.
    text = text.replace(r"\\", r"\u005c").replace(r"\u0000", r"\ufffd")
    return inserting.from_select(list(columns), selecting), {"rows": text}
