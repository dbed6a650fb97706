"""An open hub, and the transaction that every core function takes as its first argument."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import Connection, CursorResult, Executable, Row, Table, select

from ebthub.basics.errors import HubError
from ebthub.config import Settings
from ebthub.store import migrations
from ebthub.store.database import Database
from ebthub.store.home import Home
from ebthub.store.tables import hub_keys
from ebthub.store.urls import parse_url
from ebthub.store.vault import Vault

Record = Row[*tuple[Any, ...]]
Parameters = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None


class Tx:
    """One transaction, with the moment it began and who is behind it."""

    def __init__(self, hub: "Hub", connection: Connection, actor: str = "hub") -> None:
        self.connection = connection
        self.settings = hub.settings
        self.vault = hub.vault
        self.now = hub.now()
        self.actor = actor
        # Set when a participant is looking, and read by `archive.scope`.
        self.participant: str | None = None
        self.witnessed = hub.witnessed
        self.last_audited: tuple[int, str] | None = None

    def execute(self, statement: Executable, parameters: Parameters = None) -> CursorResult[Any]:
        return self.connection.execute(statement, parameters)

    def insert_all(self, table: Table, rows: list[tuple[Any, ...]], replacing: str = "") -> None:
        """Plain values, in the table's order. For very many rows: they go straight to the driver.

        One that is there already gets only the column named in `replacing`.
        """
        mark = "?" if self.connection.dialect.paramstyle == "qmark" else "%s"
        names, marks = ", ".join(table.c.keys()), ", ".join([mark] * len(table.c))
        keys = ", ".join(table.primary_key.columns.keys())
        otherwise = replacing and f" ON CONFLICT ({keys}) DO UPDATE SET {replacing} = excluded.{replacing}"
        self.connection.exec_driver_sql(f"INSERT INTO {table.name} ({names}) VALUES ({marks}){otherwise}", rows)

    def rows(self, statement: Executable, **parameters: Any) -> Sequence[Record]:
        return self.connection.execute(statement, parameters).all()

    def row(self, statement: Executable, **parameters: Any) -> Record | None:
        return self.connection.execute(statement, parameters).first()

    def value(self, statement: Executable, **parameters: Any) -> Any:
        return self.connection.execute(statement, parameters).scalar()

    def values(self, statement: Executable, **parameters: Any) -> list[Any]:
        return list(self.connection.execute(statement, parameters).scalars())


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
    def read(self) -> Iterator[Tx]:
        with self.database.read() as connection:
            yield Tx(self, connection)

    @contextmanager
    def change(self, actor: str = "hub", *, in_turn: bool = True) -> Iterator[Tx]:
        with self.database.write(in_turn=in_turn) as connection:
            yield (tx := Tx(self, connection, actor))
        if tx.last_audited:
            self.witnessed.append(tx.last_audited)

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
