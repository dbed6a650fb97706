"""A transaction on PostgreSQL that holds no lock while it is worked out.

Its reads are answered at once, and its writes are only written down. Then one message takes the writers' turn, runs
all of it in order, and commits. Each read is repeated there, at its place among the writes, and undoes the whole unless
it has the same answer. So what commits is exactly what the same code would have done in its turn.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from typing import Any, NoReturn

import psycopg
from sqlalchemy import Connection, Table

from ebthub.store import scripts
from ebthub.store.scripts import AS_IT_IS, CHANGES_ONE, STILL_GIVES, PostgresqlSession
from ebthub.store.sessions import Columns, Memory, NeedsTurn, Parameters, Runnable, T, key_of
from ebthub.store.statements import Record, Statement, Values
from ebthub.store.tables import chunks, metadata, without_nul

# A plan is kept for long, and one made while a queue was empty must not read it whole once it is full.
_BEGIN = (b"BEGIN ISOLATION LEVEL READ COMMITTED", b"SET LOCAL enable_seqscan = off", b"SET LOCAL jit = off")
_UNDONE = (psycopg.DataError, psycopg.IntegrityError, psycopg.errors.DeadlockDetected)
_Kind = tuple[Table, tuple[str, ...], str]


class _Unknown:
    def __getattr__(self, _name: str) -> NoReturn:
        raise NeedsTurn


class Draft(PostgresqlSession):
    is_draft = True

    def __init__(self, connection: Connection, memory: Memory | None) -> None:
        super().__init__(connection, memory)
        self._lines: list[bytes] = []
        # New rows wait until a statement names their table, so that many go in together.
        self._waiting: dict[_Kind, Columns] = {}
        # Reads that are checked already, with the words of each, until a table among those is written.
        self._checked: dict[Hashable, frozenset[str]] = {}
        self._returning: dict[int, Callable[[Sequence[Any]], None]] = {}

    @property
    def connection(self) -> NoReturn:
        raise NeedsTurn

    def execute(self, statement: Runnable, parameters: Parameters = None) -> Any:
        change = _as_statement(statement)
        for values in [parameters or {}] if parameters is None or isinstance(parameters, Mapping) else parameters:
            self._write(AS_IT_IS, change, values)
        return _Unknown()

    def rows(self, statement: Runnable, values: Values) -> Sequence[Record]:
        query = _as_statement(statement)
        if not query.clause.is_select:
            raise NeedsTurn
        key, memory = key_of(query, values), self.memory
        answer = memory and (memory.kept.get(key) or memory.seen.get(key))
        answer = answer or self._read(query, values, with_digest=True)
        if (key, answer.digest) not in self._checked:
            self._checked[key, answer.digest] = self._append(STILL_GIVES, query, values, _digest=answer.digest)
        return answer.rows

    def changes_one(self, statement: Runnable, values: Values) -> bool:
        self._write(CHANGES_ONE, _as_statement(statement), values)
        return True

    def returned(self, statement: Statement, values: Values, make: Callable[[Record], T]) -> list[T]:
        self._write(AS_IT_IS, statement, values)
        record, made = statement.compiled(self._connection.dialect, values).record, list[T]()
        self._returning[len(self._lines) - 1] = lambda raw: made.append(make(record(raw)))
        return made

    def add(self, table: Table, values: Values) -> None:
        self.insert_all(table, {name: [without_nul(each)] for name, each in values.items()})

    def insert_all(self, table: Table, columns: Columns, replacing: str = "") -> None:
        waiting = self._waiting.setdefault((table, tuple(columns), replacing), {})
        for name, values in columns.items():
            waiting.setdefault(name, []).extend(values)
        self._uncheck({table.name})

    def commit(self, terms: Statement, turn: Statement | None = None) -> None:
        """Raises NeedsTurn, with nothing changed, if it was overtaken."""
        # The bulk goes ahead of the turn. Nobody else can know these rows' keys.
        ahead = [*_BEGIN, self._line(AS_IT_IS, terms, {}), *self._insertions(lambda table: table is chunks)]
        ahead += [self._line(AS_IT_IS, turn, {})] if turn else []
        self._lines += self._insertions(lambda _: True)
        try:
            cursor = self._send([*ahead, *self._lines, b"COMMIT"])
        except _UNDONE:
            if self.memory:
                self.memory.seen.clear()
            raise NeedsTurn from None
        for line in range(-len(ahead), len(self._lines)):
            if take := self._returning.get(line):
                for raw in cursor.fetchall():
                    take(raw)
            cursor.nextset()

    def _write(self, form: str, statement: Statement, values: Values) -> None:
        self._uncheck(self._append(form, statement, values) & metadata.tables.keys())

    def _append(self, form: str, statement: Statement, values: Values, **further: str) -> frozenset[str]:
        words = statement.compiled(self._connection.dialect, values).words
        self._lines += self._insertions(lambda table: table.name in words)
        self._lines.append(self._line(form, statement, values, **further))
        return words

    def _insertions(self, is_due: Callable[[Table], bool]) -> list[bytes]:
        due = [(kind, self._waiting.pop(kind)) for kind in list(self._waiting) if is_due(kind[0])]
        dialect = self._connection.dialect
        return [
            self._quoted(*scripts.insertion(dialect, table, columns, replacing))
            for (table, _, replacing), columns in due
        ]

    def _uncheck(self, tables: Set[str]) -> None:
        self._checked = {key: words for key, words in self._checked.items() if words.isdisjoint(tables)}


def _as_statement(statement: Runnable) -> Statement:
    return statement if isinstance(statement, Statement) else Statement(statement, once=True)
