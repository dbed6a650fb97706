"""Running statements on one connection, each as it comes. `drafts.py` has the other way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, Executable, Table

from ebthub.store.statements import Record, Statement, Values, adding

T = TypeVar("T")
Runnable = Statement | Executable
Parameters = Values | Sequence[Values] | None
# A session that is given a function connects only if its memory lacks an answer.
Source = Connection | Callable[[], Connection]
# Rows, as a list for each column.
Columns = dict[str, list[Any]]

_MOST_KEPT = 20_000
# Rows in one statement to SQLite, which takes 32,766 values. After each, this thread must wait for Python again.
_AT_ONCE = 2500


class NeedsTurn(Exception):
    """A draft has come to nothing. The same work is to be done in the writers' turn."""


class Answer(NamedTuple):
    rows: Sequence[Record]
    # By which PostgreSQL can tell later that it would still give these rows.
    digest: str = ""


class Memory:
    """What a worker has read: of the roster, until that changes; and all else, for the work in hand."""

    def __init__(self) -> None:
        self.kept: dict[Hashable, Answer] = {}
        self.seen: dict[Hashable, Answer] = {}
        self._version: int | None = None

    def follow(self, roster_version: int) -> None:
        if roster_version != self._version or len(self.kept) > _MOST_KEPT:
            self.kept.clear()
        self._version = roster_version


def key_of(statement: Statement, values: Values) -> Hashable:
    return (statement, *((name, tuple(each) if isinstance(each, list) else each) for name, each in values.items()))


class Session(ABC):
    is_draft = False

    def __init__(self, source: Source, memory: Memory | None = None) -> None:
        self._source = source
        self.memory = memory

    @property
    def _connection(self) -> Connection:
        if not isinstance(self._source, Connection):
            self._source = self._source()
        return self._source

    @property
    def _driver(self) -> Any:
        return self._connection.connection.driver_connection

    @property
    def connection(self) -> Connection:
        """For what needs each answer as it comes, and so the writers' turn."""
        return self._connection

    def execute(self, statement: Runnable, parameters: Parameters = None) -> Any:
        """The result has a `rowcount`."""
        return self._connection.execute(statement.clause if isinstance(statement, Statement) else statement, parameters)

    def rows(self, statement: Runnable, values: Values) -> Sequence[Record]:
        if not isinstance(statement, Statement):
            return self._connection.execute(statement, values).all()
        if self.memory is None:
            return self._ask(statement, values).rows
        key = key_of(statement, values)
        answers = self.memory.kept if statement.is_kept else self.memory.seen
        if not (statement.is_kept and key in answers):
            answers[key] = self._ask(statement, values)
        return answers[key].rows

    def glance(self, statement: Statement) -> Sequence[Record]:
        """Rows that need not still be the answer when the transaction commits."""
        return self._ask(statement, {}).rows

    def changes_one(self, statement: Runnable, values: Values) -> bool:
        return bool(self.execute(statement, values).rowcount == 1)

    def returned(self, statement: Statement, values: Values, make: Callable[[Record], T]) -> list[T]:
        """From the rows that a change returns. The list may be empty until the transaction has committed."""
        return [make(row) for row in self.execute(statement, values).all()]

    def add(self, table: Table, values: Values) -> None:
        self.execute(adding(table), values)

    @abstractmethod
    def insert_all(self, table: Table, columns: Columns, replacing: str = "") -> None:
        """Plain values, for very many rows.

        One that is there already gets only the column named in `replacing`.
        """

    @abstractmethod
    def _ask(self, statement: Statement, values: Values) -> Answer: ...


class SqliteSession(Session):
    def execute(self, statement: Runnable, parameters: Parameters = None) -> Any:
        if isinstance(statement, Statement) and isinstance(parameters, dict):
            text, values, order = statement.compiled(self._connection.dialect, parameters).bound(parameters)
            return self._driver.execute(text, [values[name] for name in order])
        return super().execute(statement, parameters)

    def returned(self, statement: Statement, values: Values, make: Callable[[Record], T]) -> list[T]:
        return [make(row) for row in self._ask(statement, values).rows]

    def insert_all(self, table: Table, columns: Columns, replacing: str = "") -> None:
        count, otherwise = len(next(iter(columns.values()))), on_conflict(table, replacing)
        if bulk := count - count % _AT_ONCE:
            self._insert_bulk(table, {name: values[:bulk] for name, values in columns.items()}, bulk, otherwise)
        text = f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES {_marks(len(columns))}{otherwise}"
        self._driver.executemany(text, zip(*(values[bulk:] for values in columns.values()), strict=True))

    def _insert_bulk(self, table: Table, columns: Columns, count: int, otherwise: str) -> None:
        """Binding a value costs about as much as storing it, so one that all rows share is bound once."""
        same = {name: values[0] for name, values in columns.items() if values.count(values[0]) == count}
        varied = {name: values for name, values in columns.items() if name not in same}
        flat, step = list(chain.from_iterable(zip(*varied.values(), strict=True))), _AT_ONCE * len(varied)
        source = f"SELECT {'?, ' * len(same)}* FROM (VALUES {', '.join([_marks(len(varied))] * _AT_ONCE)}) WHERE true"
        self._driver.executemany(
            f"INSERT INTO {table.name} ({', '.join([*same, *varied])}) {source}{otherwise}",
            ([*same.values(), *flat[start : start + step]] for start in range(0, len(flat), step)),
        )

    def _ask(self, statement: Statement, values: Values) -> Answer:
        record = statement.compiled(self._connection.dialect, values).record
        return Answer([record(raw) for raw in self.execute(statement, values)])


def _marks(count: int) -> str:
    return f"({', '.join('?' * count)})"


def on_conflict(table: Table, replacing: str) -> str:
    keys = ", ".join(table.primary_key.columns.keys())
    return replacing and f" ON CONFLICT ({keys}) DO UPDATE SET {replacing} = excluded.{replacing}"
