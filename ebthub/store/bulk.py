"""Insert many rows with one statement. The database unpacks a JSON array faster than Python can bind each value."""

import json
from collections.abc import Sequence

from sqlalchemy import JSON, Insert, cast, column, func, literal, select, true
from sqlalchemy.dialects.postgresql import JSONB

# A value for every column, in the table's order.
Row = tuple[str | int | None, ...]


def with_rows(inserting: Insert, rows: Sequence[Row], *, on_sqlite: bool) -> Insert:
    # NULs are replaced as in `tables.Text`. Backslashes are rewritten first, so that the literal text \u0000 is kept.
    array = literal(json.dumps(rows, ensure_ascii=False).replace(r"\\", r"\u005c").replace(r"\u0000", r"\ufffd"))
    elements = func.json_each(array) if on_sqlite else func.jsonb_array_elements(cast(array, JSONB))
    row, columns = elements.table_valued(column("value", JSON)).c.value, inserting.table.c
    values = (cast(row[at].as_string(), each.type) for at, each in enumerate(columns))
    # Without a WHERE, SQLite would take an ON CONFLICT for the ON of a join.
    return inserting.from_select(columns.keys(), select(*values).where(true()))
