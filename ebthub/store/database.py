"""Connections and transactions, with the same guarantees on SQLite and PostgreSQL."""

import fcntl
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, event, exc

from ebthub.errors import HubError
from ebthub.home import locked

LOCK_WAIT = 15
_WRITER_LOCK = 0x656274
# A node that freezes inside a transaction must not stop the others for good.
_POSTGRESQL_OPTIONS = f"-c idle_in_transaction_session_timeout=30s -c lock_timeout={LOCK_WAIT}s"


class StorageError(HubError):
    """The database cannot be reached or written. The work is worth trying again."""


class Database:
    def __init__(self, url: URL) -> None:
        self.url = url
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        self.engine = create_engine(
            url,
            hide_parameters=True,
            pool_size=8,
            max_overflow=24,
            pool_pre_ping=not self.file,
            connect_args=(
                {"isolation_level": None, "timeout": LOCK_WAIT}
                if self.file
                else {"connect_timeout": 5, "options": _POSTGRESQL_OPTIONS}
            ),
        )
        self._writer = threading.Lock()
        if self.file:
            event.listen(self.engine, "connect", _make_durable)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.IntegrityError, exc.ProgrammingError):
            raise
        except (exc.DBAPIError, exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise StorageError(f"the database failed: {cause}") from None

    @contextmanager
    def write(self, *, in_turn: bool = True) -> Iterator[Connection]:
        """One transaction, on disk when the block ends.

        Writers take turns, across all processes and nodes. The audit chain needs that anyway, and it
        makes "look, then change" safe everywhere with no further locks. On PostgreSQL, a writer that
        locks its own rows may go out of turn.
        """
        with self._queue() if in_turn or self.file else nullcontext(), self.read() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif in_turn:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")
            yield connection
            connection.commit()

    @contextmanager
    def _queue(self) -> Iterator[None]:
        # Threads and processes wait here, where they are woken at once. SQLite's own waiting is by sleep and retry.
        if not self._writer.acquire(timeout=LOCK_WAIT):
            raise StorageError("the database failed: it has been busy for too long")
        try:
            with locked(self.file.parent, fcntl.LOCK_EX) if self.file else nullcontext():
                yield
        finally:
            self._writer.release()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Reads that all see one moment, while writers carry on."""
        with self.read() as connection:
            connection.exec_driver_sql(
                "BEGIN"
                if self.file
                else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY; "
                "SET LOCAL idle_in_transaction_session_timeout = 0"
            )
            yield connection

    def close(self) -> None:
        self.engine.dispose()


def _make_durable(connection: sqlite3.Connection, _record: object) -> None:
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")
