"""An open hub, and the transaction that every core function takes as its first argument."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from sqlalchemy import Connection, Table, select

from ebthub.basics.errors import HubError
from ebthub.config import Settings
from ebthub.store import migrations
from ebthub.store.database import Database
from ebthub.store.home import Home
from ebthub.store.sessions import Columns, Memory, NeedsTurn, Parameters, Runnable, Session
from ebthub.store.statements import Record, Statement
from ebthub.store.tables import hub_keys
from ebthub.store.urls import parse_url
from ebthub.store.vault import Vault

__all__ = ["Hub", "Record", "Tx"]

T = TypeVar("T")


class Tx:
    """One transaction, with the moment it began and who is behind it. `store/sessions.py` explains its methods."""

    def __init__(self, hub: "Hub", session: Session, actor: str = "hub") -> None:
        self.session = session
        self.settings = hub.settings
        self.vault = hub.vault
        self.now = hub.now()
        self.actor = actor
        # Set when a participant is looking, and read by `archive.scope`.
        self.participant: str | None = None
        self.witnessed = hub.witnessed
        # By id and hash: the audit entry that its next one covers, and its own last one.
        self.audit_head: tuple[int, str] | None = None
        self.last_audited: list[tuple[int, str]] = []

    @property
    def connection(self) -> Connection:
        return self.session.connection

    def require_turn(self) -> None:
        """For what reads its own changes, which a draft cannot."""
        if self.session.is_draft:
            raise NeedsTurn

    def execute(self, statement: Runnable, parameters: Parameters = None) -> Any:
        return self.session.execute(statement, parameters)

    def changes_one(self, statement: Runnable, /, **values: Any) -> bool:
        """For a change that nearly always finds its row."""
        return self.session.changes_one(statement, values)

    def returned(self, statement: Statement, make: Callable[[Record], T], /, **values: Any) -> list[T]:
        return self.session.returned(statement, values, make)

    def add(self, table: Table, /, **values: Any) -> None:
        self.session.add(table, values)

    def insert_all(self, table: Table, columns: Columns, replacing: str = "") -> None:
        if any(columns.values()):
            self.session.insert_all(table, columns, replacing)

    def rows(self, statement: Runnable, /, **parameters: Any) -> Sequence[Record]:
        return self.session.rows(statement, parameters)

    def row(self, statement: Runnable, /, **parameters: Any) -> Record | None:
        return next(iter(self.session.rows(statement, parameters)), None)

    def value(self, statement: Runnable, /, **parameters: Any) -> Any:
        return next((row[0] for row in self.session.rows(statement, parameters)), None)

    def values(self, statement: Runnable, /, **parameters: Any) -> list[Any]:
        return [row[0] for row in self.session.rows(statement, parameters)]


class Hub:
    """Every method blocks. The daemon calls them through `Node`, in threads."""

    def __init__(self, home: Home, settings: Settings, now: Callable[[], float] = time.time) -> None:
        self.home = home
        self.settings = settings
        self.now = now
        # Audit entries, by id and hash, that this process has committed. A database without one has gone back.
        self.witnessed: deque[tuple[int, str]] = deque(maxlen=5000)
        self.vault = Vault.load(home.vault_key_file)
        self.database = Database(parse_url(settings.database.url, home.path))

    @classmethod
    def open(cls, path: Path, now: Callable[[], float] = time.time) -> Self:
        home = Home(path)
        hub = cls(home, home.settings(), now)
        try:
            hub._verify_database()
            hub._verify_vault()
        except HubError:
            hub.close()
            raise
        return hub

    def _verify_database(self) -> None:
        try:
            # Starting afresh on a mistyped URL would look like every mailbox being empty.
            if self.database.file and not self.database.file.exists():
                raise HubError(f"{self.database.file} does not exist")
            with self.read() as tx:
                if migrations.revision_of(tx.connection) is None:
                    raise HubError("this database holds no hub")
            migrations.upgrade(self.database)
        except HubError as error:
            raise HubError(f"database.url: {error}") from None

    def _verify_vault(self) -> None:
        with self.read() as tx:
            for key in tx.rows(select(hub_keys).limit(1)):
                self.vault.open(key.sealed_secret, f"key {key.fingerprint}")

    @contextmanager
    def read(self, memory: Memory | None = None) -> Iterator[Tx]:
        with ExitStack() as stack:

            def connect() -> Connection:
                return stack.enter_context(self.database.read())

            yield Tx(self, self.database.session(connect if memory else connect(), memory))

    @contextmanager
    def change(self, actor: str = "hub", *, in_turn: bool = True) -> Iterator[Tx]:
        with self.database.write(in_turn=in_turn) as connection:
            yield (tx := Tx(self, self.database.session(connection), actor))
        self.witnessed.extend(tx.last_audited)

    def commit(self, step: Callable[[Tx], T], memory: Memory | None = None, *, in_turn: bool = True) -> T:
        """A change that keeps no other node waiting for this one.

        On PostgreSQL it is first tried as a draft, so `step` may be run twice. It must change only the database.
        """
        if not self.database.file:
            with suppress(NeedsTurn):
                with self.database.draft(memory, in_turn=in_turn) as draft:
                    result = step(tx := Tx(self, draft))
                self.witnessed.extend(tx.last_audited)
                return result
        with self.change(in_turn=in_turn) as tx:
            return step(tx)

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
