"""Statements for PostgreSQL, many in one message. The server reads all of a message before it runs any of it."""

import functools
import json
from collections.abc import Iterable, Sequence
from typing import Any

from psycopg import abc, adapt, sql
from sqlalchemy import JSON, Dialect, LargeBinary, Table

from ebthub.store.sessions import Answer, Columns, Session, on_conflict
from ebthub.store.statements import Statement, Values

_DIGEST = "encode(sha256(convert_to(q::text, 'UTF8')), 'hex')"
# What is made of a statement's text.
AS_IT_IS = "{}"
WITH_DIGESTS = f"SELECT q.*, {_DIGEST} FROM ({{}}) q"
# These two divide by zero, and so undo the transaction, if what it rests on is not so.
STILL_GIVES = f"SELECT 1 / (coalesce(string_agg({_DIGEST}, ''), '') = %(_digest)s)::int FROM ({{}}) q"
CHANGES_ONE = "WITH changed AS ({} RETURNING 1) SELECT 1 / (count(*) = 1)::int FROM changed"
_FORMS = (AS_IT_IS, WITH_DIGESTS, STILL_GIVES, CHANGES_ONE)


class PostgresqlSession(Session):
    def insert_all(self, table: Table, columns: Columns, replacing: str = "") -> None:
        self._driver.execute(*insertion(self._connection.dialect, table, columns, replacing)[1:])

    def _ask(self, statement: Statement, values: Values) -> Answer:
        return self._read(statement, values, with_digest=self.memory is not None)

    def _read(self, statement: Statement, values: Values, *, with_digest: bool) -> Answer:
        record = statement.compiled(self._connection.dialect, values).record
        found = self._send([self._line(WITH_DIGESTS if with_digest else AS_IT_IS, statement, values)]).fetchall()
        if not with_digest:
            return Answer([record(raw) for raw in found])
        return Answer([record(raw[:-1]) for raw in found], "".join(raw[-1] for raw in found))

    def _line(self, form: str, statement: Statement, given: Values, **further: str) -> bytes:
        compiled = statement.compiled(self._connection.dialect, given)
        text, values, _ = compiled.bound(given)
        return self._quoted(
            compiled.name and f"{compiled.name}_{_FORMS.index(form)}", form.format(text), values | further
        )

    def _quoted(self, name: str | None, text: str, values: Values) -> bytes:
        """Only psycopg writes values into SQL. A statement with a name is prepared when a connection first needs it."""
        quoting, prepared = self._quoting, self._driver.prepared
        literals = [_literal(each).as_bytes(quoting) for each in values.values()]
        if name is None or prepared is None:
            return text.encode() % {key.encode(): each for key, each in zip(values, literals, strict=True)}
        if name not in prepared:
            numbered = text % {key: f"${number}" for number, key in enumerate(values, 1)}
            self._send([f"PREPARE {name} AS {numbered}".encode()])
            prepared.add(name)
        return b"EXECUTE %b(%b)" % (name.encode(), b",".join(literals)) if literals else b"EXECUTE " + name.encode()

    @functools.cached_property
    def _quoting(self) -> abc.Transformer:
        return adapt.Transformer(self._driver)

    def _send(self, lines: Iterable[bytes]) -> Any:
        return self._driver.execute(b";\n".join(lines))


def insertion(dialect: Dialect, table: Table, columns: Columns, replacing: str) -> tuple[str, str, Values]:
    """A name, a text and values that insert any number of rows. For speed, a column goes as JSON or as bytes."""
    arrays = (_array(table.c[name].type, values) for name, values in columns.items())
    return *_inserting(dialect, table, tuple(columns), replacing), {f"c{at}": each for at, each in enumerate(arrays)}


@functools.cache
def _inserting(dialect: Dialect, table: Table, names: tuple[str, ...], replacing: str) -> tuple[str, str]:
    kinds = {f"c{at}": table.c[each].type for at, each in enumerate(names)}
    casts = (f"{name}::{kind.compile(dialect)}" for name, kind in kinds.items())
    arrays = (
        f"unnest(%({name})s::bytea[])"
        if isinstance(kind, LargeBinary)
        else f"json_array_elements_text(%({name})s::json)"
        for name, kind in kinds.items()
    )
    source = f"ROWS FROM ({', '.join(arrays)}) AS given ({', '.join(kinds)})"
    text = f"INSERT INTO {table.name} ({', '.join(names)}) SELECT {', '.join(casts)} FROM {source}"
    return f"i{hash((table.name, names, replacing)) % 2**64:x}", text + on_conflict(table, replacing)


def _array(kind: object, values: Sequence[Any]) -> str | list[bytes]:
    if isinstance(kind, LargeBinary):
        return list(values)
    return json.dumps([json.dumps(each) for each in values] if isinstance(kind, JSON) else values, ensure_ascii=False)


def _literal(value: object) -> sql.Composable:
    """An array is written element by element, or its bytes would be escaped twice."""
    if isinstance(value, list) and value and isinstance(value[0], bytes):
        return sql.SQL("ARRAY[{}]").format(sql.SQL(",").join(map(sql.Literal, value)))
    return sql.Literal(value)
