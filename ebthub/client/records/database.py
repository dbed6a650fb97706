"""The records' file, INBOX/.ebthub/records.sqlite3, and the lock that a writer holds."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ebthub.basics.errors import HubError

STATE = ".ebthub"
_VERSION = 1
# An index serves each query that a sync makes, so that its time does not grow with the records.
_TABLES = """
CREATE TABLE IF NOT EXISTS documents (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    direction TEXT NOT NULL, doc_id TEXT, reference TEXT, party TEXT, file TEXT, kept_as TEXT, time TEXT,
    digest BLOB, schemas TEXT, envelope TEXT, carriage TEXT, upload TEXT,
    is_open INTEGER, is_unfinished INTEGER, changed_at REAL
);
CREATE INDEX IF NOT EXISTS documents_by_doc_id ON documents (doc_id);
CREATE INDEX IF NOT EXISTS documents_by_reference ON documents (reference);
CREATE INDEX IF NOT EXISTS documents_by_file ON documents (file);
CREATE INDEX IF NOT EXISTS documents_by_kept_name ON documents (kept_as);
CREATE INDEX IF NOT EXISTS documents_by_digest ON documents (digest);
CREATE INDEX IF NOT EXISTS documents_by_age ON documents (changed_at);
CREATE INDEX IF NOT EXISTS open_documents ON documents (id) WHERE is_open;
CREATE INDEX IF NOT EXISTS unfinished_documents ON documents (id) WHERE is_unfinished;
CREATE TABLE IF NOT EXISTS contents (document INTEGER PRIMARY KEY REFERENCES documents ON DELETE CASCADE, packed BLOB);

CREATE TABLE IF NOT EXISTS transactions (
    id INTEGER PRIMARY KEY,
    document INTEGER NOT NULL REFERENCES documents ON DELETE CASCADE, position INTEGER NOT NULL,
    reference TEXT, type TEXT, row INTEGER, digest BLOB, fault TEXT, is_request INTEGER,
    request INTEGER REFERENCES transactions ON DELETE SET NULL, result TEXT, said TEXT,
    twin INTEGER REFERENCES transactions ON DELETE SET NULL,
    outcome TEXT, reason TEXT, announced TEXT
);
CREATE UNIQUE INDEX IF NOT EXISTS transactions_by_document ON transactions (document, position);
CREATE INDEX IF NOT EXISTS transactions_by_reference ON transactions (reference);
CREATE INDEX IF NOT EXISTS transactions_by_digest ON transactions (digest) WHERE digest IS NOT NULL;
CREATE INDEX IF NOT EXISTS replies_by_request ON transactions (request) WHERE request IS NOT NULL;
CREATE INDEX IF NOT EXISTS twins ON transactions (twin) WHERE twin IS NOT NULL;
CREATE INDEX IF NOT EXISTS unannounced ON transactions (id) WHERE announced IS NOT outcome;
CREATE TABLE IF NOT EXISTS accounts (
    owner INTEGER NOT NULL REFERENCES transactions ON DELETE CASCADE, account TEXT, plain TEXT
);
CREATE INDEX IF NOT EXISTS accounts_by_owner ON accounts (owner);
CREATE INDEX IF NOT EXISTS accounts_by_text ON accounts (plain);

CREATE TABLE IF NOT EXISTS seen (digest TEXT PRIMARY KEY, at REAL);
CREATE INDEX IF NOT EXISTS seen_by_age ON seen (at);
CREATE TABLE IF NOT EXISTS unsent (path BLOB PRIMARY KEY, reason TEXT, since TEXT);
CREATE TABLE IF NOT EXISTS marks (name BLOB PRIMARY KEY);
"""

Database = sqlite3.Connection


class Busy(HubError):
    pass


@contextmanager
def opened(inbox: Path) -> Iterator[Database]:
    """It has a rollback journal, since a write-ahead log does not work on a network drive."""
    (inbox / STATE).mkdir(parents=True, exist_ok=True)
    path = inbox / STATE / "records.sqlite3"
    try:
        with closing(sqlite3.connect(path, timeout=120)) as database:
            database.row_factory = sqlite3.Row
            database.execute("PRAGMA foreign_keys = ON")
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _VERSION:
                raise HubError(f"{path} was written by a later release of ebthub; upgrade this spoke")
            if version < _VERSION:
                database.executescript(f"BEGIN IMMEDIATE; {_TABLES}; PRAGMA user_version = {_VERSION}; COMMIT")
            yield database
    except sqlite3.DatabaseError as error:
        raise HubError(f"cannot use the spoke's records in {path}: {error}") from error


@contextmanager
def alone_in(inbox: Path, patience: float = 0) -> Iterator[None]:
    # SQLite's lock works on every system, and ends with the process.
    with closing(sqlite3.connect(inbox / STATE / "lock", timeout=patience, isolation_level=None)) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise Busy(f"another sync is at work in {inbox}") from None
        yield


def is_marked(database: Database, name: bytes) -> bool:
    return bool(database.execute("SELECT 1 FROM marks WHERE name = ?", [name]).fetchone())


def mark(database: Database, name: bytes) -> None:
    """For what happens only once."""
    with database:
        database.execute("INSERT OR IGNORE INTO marks VALUES (?)", [name])
