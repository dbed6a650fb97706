"""Connections and transactions, with the same guarantees on SQLite and PostgreSQL. Every wait has a deadline."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Insert, Table, create_engine, event, exc
from sqlalchemy.dialects.postgresql import insert as postgresql_insert
from sqlalchemy.dialects.sqlite import insert as sqlite_insert

from ebthub.basics.errors import HubError
from ebthub.store import postgresql
from ebthub.store.write_lock import WriteLock

LOCK_WAIT = 8
# How long a server may be silent. A daemon has a 503 to give; a command may be migrating a large archive.
DAEMONS_PATIENCE, COMMANDS_PATIENCE = 10, 3600
_KEPT = 8
_READ_ONLY = "25006"
_INCREMENTAL = 2
# SQLite's write-ahead log holds 32 MB, or several batches, before a checkpoint. Other writers wait for a checkpoint.
_LOG_SIZES = ("wal_autocheckpoint=8000", f"journal_size_limit={64 * 2**20}")


class StorageError(HubError):
    """The database cannot be reached or written. The work is worth trying again."""


class Database:
    def __init__(self, url: URL, patience: float = COMMANDS_PATIENCE) -> None:
        self.url, self.patience = url, patience
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        pool = {"hide_parameters": True, "pool_size": _KEPT, "max_overflow": 24, "pool_timeout": LOCK_WAIT}
        if self.file:
            self.engine = create_engine(url, connect_args={"isolation_level": None, "timeout": LOCK_WAIT}, **pool)
            event.listen(self.engine, "connect", _make_durable)
            self._write_lock = WriteLock(self.file.parent)
        else:
            # Imported here, because loading psycopg would slow every command of a hub on SQLite.
            from ebthub.store import connections

            self.engine = connections.engine(url, lambda: self.patience, **pool)

    def fill_pool(self) -> None:
        """Open every SQLite connection that the pool keeps. Otherwise each new peak of traffic adds open files."""
        with ExitStack() as held:
            for _ in range(_KEPT if self.file else 0):
                held.enter_context(self.read())

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection with no transaction, so that each statement sees the latest commits."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.IntegrityError, exc.ProgrammingError, exc.DataError):
            raise
        except (exc.DBAPIError, exc.TimeoutError) as error:
            cause = getattr(error, "orig", error)
            if getattr(cause, "sqlstate", None) == _READ_ONLY:
                # After a switchover, every connection in the pool leads to the former primary.
                self.engine.dispose()
            raise StorageError("the database failed: " + str(cause).partition("\n")[0]) from None

    @contextmanager
    def write(self, *, exclusive: bool = True, rebuilds_tables: bool = False) -> Iterator[Connection]:
        """One transaction, which is on disk when the block ends. SQLite allows only one at a time.

        On PostgreSQL, an exclusive transaction runs alone too. The others run side by side, and must lock the rows
        that they rely on. Do no slow work in a transaction: a pause of five seconds counts as a frozen node.
        """
        with self._alone() if self.file else self.read() as connection:
            if self.file and rebuilds_tables:
                # Dropping the old table would delete the rows that refer to it. This connection is not used again.
                connection.exec_driver_sql("PRAGMA foreign_keys=OFF")
                connection.detach()
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                postgresql.begin(connection, LOCK_WAIT, exclusive=exclusive)
            yield connection
            connection.commit()

    @contextmanager
    def _alone(self) -> Iterator[Connection]:
        with ExitStack() as stack:
            try:
                stack.enter_context(self._write_lock.taken(LOCK_WAIT))
            except TimeoutError:
                raise StorageError(f"the database failed: another writer has held it for {LOCK_WAIT} s") from None
            yield stack.enter_context(self.read())

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Reads that all see one moment, while writers carry on."""
        with self.read() as connection:
            if not self.file:
                connection.execution_options(isolation_level="REPEATABLE READ")
            connection.exec_driver_sql("BEGIN" if self.file else "SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    def upsert(self, table: Table, /, **changes: Any) -> Insert:
        """An INSERT that makes these changes, or none, to a row that is there already."""
        new = sqlite_insert(table) if self.file else postgresql_insert(table)
        if not changes:
            return new.on_conflict_do_nothing()
        return new.on_conflict_do_update(index_elements=table.primary_key.columns.keys(), set_=changes)

    def end_frozen_transactions(self) -> None:
        if not self.file:
            with self.read() as connection:
                postgresql.end_frozen_transactions(connection)

    def give_back_space(self, *, may_pause: bool) -> bool:
        """Shrink an SQLite file. A file without auto_vacuum must be rewritten first, if writers `may_pause` for it."""
        while self.file:
            with self._alone() as connection:
                run = connection.exec_driver_sql
                if run("PRAGMA auto_vacuum").scalar() != _INCREMENTAL:
                    if not may_pause:
                        return False
                    run(f"PRAGMA auto_vacuum={_INCREMENTAL}")
                    run("VACUUM")
                if not run("PRAGMA freelist_count").scalar():
                    run("PRAGMA wal_checkpoint(TRUNCATE)")
                    break
                # In pieces, so that other writers get the lock. sqlite3 runs this pragma to its end only in a script.
                connection.connection.executescript("PRAGMA incremental_vacuum(2000)")
        return True

    def erase_old_versions(self) -> None:
        """Let the database reuse, or give back, the space in which changed and deleted rows still stand."""
        if self.file:
            self.give_back_space(may_pause=False)
        with self._alone() if self.file else self.read() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)" if self.file else "VACUUM")

    def close(self) -> None:
        self.engine.dispose()


def _make_durable(connection: sqlite3.Connection, _record: object) -> None:
    if not connection.execute("PRAGMA page_count").fetchone()[0]:
        connection.execute(f"PRAGMA auto_vacuum={_INCREMENTAL}")
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=FAST", *_LOG_SIZES):
        connection.execute(f"PRAGMA {pragma}")
