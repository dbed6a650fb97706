"""Connections and transactions, with the same guarantees on SQLite and PostgreSQL. Every wait has a deadline."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, exc, text

from ebthub.basics.errors import HubError
from ebthub.store.sessions import Memory, NeedsTurn, Session, Source, SqliteSession
from ebthub.store.statements import Statement
from ebthub.store.write_lock import WriteLock

LOCK_WAIT = 8
# How long a server may be silent. A daemon has a 503 to give; a command may be migrating a large archive.
DAEMONS_PATIENCE, COMMANDS_PATIENCE = 10, 3600
_READ_ONLY = "25006"
_INCREMENTAL = 2
# For each transaction, not each session: a pooler refuses start-up options, and shares its sessions. A node that
# freezes inside a transaction must not stop the others for good, and no commit may be answered before it is on disk.
_TERMS = (
    f"SELECT set_config('lock_timeout', '{LOCK_WAIT}s', true), "
    "set_config('idle_in_transaction_session_timeout', '15s', true), "
    "CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"
)
_TURN = f"{_TERMS}, pg_advisory_xact_lock({0x656274})"
_IN_DRAFT = Statement(text(_TERMS)), Statement(text(f"SELECT pg_advisory_xact_lock({0x656274})"))
# Writers look after they have their turn, and must then see all that came before it.
_BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"


class StorageError(HubError):
    """The database cannot be reached or written. The work is worth trying again."""


class Database:
    def __init__(self, url: URL, patience: float = COMMANDS_PATIENCE) -> None:
        self.url = url
        self.patience = patience
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        pool: dict[str, Any] = {"hide_parameters": True, "pool_size": 8, "max_overflow": 24, "pool_timeout": LOCK_WAIT}
        if self.file:
            self.engine = create_engine(url, connect_args={"isolation_level": None, "timeout": LOCK_WAIT}, **pool)
            event.listen(self.engine, "connect", _make_durable)
        else:
            self.engine = create_engine(url, isolation_level="AUTOCOMMIT", **pool)
            event.listen(self.engine, "do_connect", self._connect)
            event.listen(self.engine, "checkout", _require_alive)
        self._turn = WriteLock(self.file and self.file.parent)

    def _connect(self, _dialect: object, _record: object, _arguments: object, parameters: dict[str, Any]) -> Any:
        from ebthub.store import postgresql

        return postgresql.connect(parameters, lambda: self.patience)

    def session(self, source: Source, memory: Memory | None = None) -> Session:
        if self.file:
            return SqliteSession(source, memory)
        from ebthub.store.scripts import PostgresqlSession

        return PostgresqlSession(source, memory)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        driver = self.engine.dialect.loaded_dbapi
        try:
            with self.engine.connect() as connection:
                try:
                    yield connection
                finally:
                    if not connection.invalidated and getattr(connection.connection, "broken", False):
                        connection.invalidate()
        except (exc.DBAPIError, exc.TimeoutError, driver.Error) as error:
            cause = getattr(error, "orig", error)
            if isinstance(cause, driver.IntegrityError | driver.ProgrammingError | driver.DataError):
                raise
            if getattr(cause, "sqlstate", None) == _READ_ONLY:
                # After a switchover, every connection that we have leads to the wrong server.
                self.engine.dispose()
            raise StorageError("the database failed: " + str(cause).partition("\n")[0]) from None

    @contextmanager
    def write(self, *, in_turn: bool = True) -> Iterator[Connection]:
        """One transaction, on disk when the block ends.

        Writers take turns, across all processes and nodes. That makes "look, then change" safe everywhere with no
        further locks. On PostgreSQL, a writer that locks its own rows may go out of turn.
        """
        with ExitStack() as stack:
            if in_turn or self.file:
                self._await_turn(stack)
            connection = stack.enter_context(self.read())
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.file else f"{_BEGIN}; {_TURN if in_turn else _TERMS}")
            yield connection
            connection.commit()

    @contextmanager
    def draft(self, memory: Memory | None = None, *, in_turn: bool = True) -> Iterator[Session]:
        """The same for PostgreSQL, with the turn taken only inside the commit. Raises NeedsTurn."""
        from ebthub.store.drafts import Draft

        with self.read() as connection:
            try:
                yield (draft := Draft(connection, memory))
            except (StorageError, self.engine.dialect.loaded_dbapi.OperationalError):
                raise
            except Exception:
                # It may have come of a read that missed the draft's own changes.
                raise NeedsTurn from None
            draft.commit(*_IN_DRAFT[: 1 + in_turn])

    def _await_turn(self, stack: ExitStack) -> None:
        try:
            stack.enter_context(self._turn.taken(LOCK_WAIT))
        except TimeoutError:
            raise StorageError(f"the database failed: another writer has held it for {LOCK_WAIT} s") from None

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Reads that all see one moment, while writers carry on."""
        with self.read() as connection:
            connection.exec_driver_sql(
                "BEGIN"
                if self.file
                else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; "
                "SET LOCAL idle_in_transaction_session_timeout = 0"
            )
            yield connection

    def give_back_space(self, *, may_pause: bool) -> bool:
        """Shrink an SQLite file. One from before this was possible is first rewritten, if writers `may_pause`."""
        if not self.file:
            return True
        while True:
            with ExitStack() as stack:
                self._await_turn(stack)
                connection = stack.enter_context(self.read())
                run = connection.exec_driver_sql
                if run("PRAGMA auto_vacuum").scalar() != _INCREMENTAL:
                    if not may_pause:
                        return False
                    run(f"PRAGMA auto_vacuum={_INCREMENTAL}")
                    run("VACUUM")
                if not run("PRAGMA freelist_count").scalar():
                    run("PRAGMA wal_checkpoint(TRUNCATE)")
                    return True
                # Some at a time, so that other writers get their turns. Only a script is run to its end.
                connection.connection.executescript("PRAGMA incremental_vacuum(2000)")

    def close(self) -> None:
        self.engine.dispose()


def _require_alive(connection: Any, *_pool: object) -> None:
    if not connection.is_alive():
        raise exc.InvalidatePoolError


def _make_durable(connection: sqlite3.Connection, _record: object) -> None:
    if not connection.execute("PRAGMA page_count").fetchone()[0]:
        connection.execute(f"PRAGMA auto_vacuum={_INCREMENTAL}")
    # An index's pages are written again and again, so copying the log less often saves copying most of them.
    sizes = ("wal_autocheckpoint=8000", f"journal_size_limit={64 * 2**20}")
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", *sizes):
        connection.execute(f"PRAGMA {pragma}")
