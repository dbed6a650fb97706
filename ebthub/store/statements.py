"""Statements that every document needs: compiled once, and then given straight to the driver."""

import functools
import re
import secrets
from collections import namedtuple
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Dialect, Row, Table, insert
from sqlalchemy.sql.compiler import SQLCompiler

Record = Row[*tuple[Any, ...]]
Values = Mapping[str, Any]


class Statement:
    """One that is `kept` reads only the roster, so a worker may keep its answers until that changes."""

    def __init__(self, clause: Any, *, kept: bool = False, once: bool = False) -> None:
        self.clause = clause
        self.is_kept = kept
        self._once = once
        self._compiled: dict[tuple[str, ...], Compiled] = {}

    def compiled(self, dialect: Dialect, names: Iterable[str]) -> "Compiled":
        key = (dialect.name, *names)
        if (found := self._compiled.get(key)) is None:
            compiler = self.clause.compile(dialect=dialect, column_keys=list(key[1:]))
            found = self._compiled[key] = Compiled(compiler, self._once)
        return found


@functools.cache
def adding(table: Table) -> Statement:
    return Statement(insert(table).inline())


class Compiled:
    def __init__(self, compiler: SQLCompiler, once: bool) -> None:
        dialect, binds = compiler.dialect, {name: bind for bind, name in compiler.bind_names.items()}
        self._compiler = compiler
        self._varies = any(bind.expanding or bind.literal_execute for bind in binds.values())
        # Under which a server may prepare it.
        self.name = None if once or self._varies else f"s{secrets.token_hex(8)}"
        # The names of its tables are among them.
        self.words = frozenset(re.findall(r"\w+", compiler.string))
        self._fixed = {name: bind.effective_value for name, bind in binds.items() if not bind.required}
        self._names = list(binds)
        self._writers = {
            name: writer
            for name, bind in binds.items()
            if (writer := bind.type.dialect_impl(dialect).bind_processor(dialect))
        }
        columns = getattr(compiler.statement, "exported_columns", {})
        self._row: Any = namedtuple("_row", map(str, columns.keys()), rename=True)  # type: ignore[misc]
        # PostgreSQL's driver knows every type by itself.
        readers = (each.type.dialect_impl(dialect).result_processor(dialect, None) for each in columns)
        self._readers = [each for each in enumerate(readers) if each[1]] if dialect.name == "sqlite" else []

    def bound(self, given: Values) -> tuple[str, dict[str, Any], Sequence[str]]:
        """Its text, its values as the driver takes them, and their names in the order of its question marks."""
        compiler, writers = self._compiler, self._writers
        if self._varies:
            state = compiler.construct_expanded_state(dict(given))
            text, values, order = state.statement, dict(state.parameters), state.positiontup
            writers = {name: writer for name, writer in {**writers, **state.processors}.items() if name in values}
        else:
            text, order = compiler.string, compiler.positiontup
            values = {name: given[name] if name in given else self._fixed[name] for name in self._names}
        for name, writer in writers.items():
            values[name] = writer(values[name])
        return text, values, order or ()

    def record(self, raw: Sequence[Any]) -> Record:
        values = list(raw)
        for at, reader in self._readers:
            values[at] = reader(values[at])
        made: Record = self._row._make(values)
        return made
