"""An open hub, and the transaction that every core function takes as its first argument."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import Connection, CursorResult, Executable, Row, bindparam, select

from ebthub.basics.errors import HubError
from ebthub.config import Settings
from ebthub.store import migrations, postgresql
from ebthub.store.database import Database, StorageError
from ebthub.store.home import Home
from ebthub.store.tables import counters, hub_keys, parties
from ebthub.store.urls import parse_url
from ebthub.store.vault import Vault, VaultFile

Record = Row[*tuple[Any, ...]]
Values = Mapping[str, Any]

# The counter that holds the mark of the vault key which is in use.
VAULT_KEY = "vault key"
_VAULT_KEY = select(counters.c.value).filter_by(name=VAULT_KEY)
# FOR NO KEY UPDATE, so that other transactions can still insert rows that refer to a locked party.
_LOCK = select(parties.c.id).where(parties.c.id.in_(bindparam("ids"))).order_by("id").with_for_update(key_share=True)


class Tx:
    """One transaction, with the moment at which it began and the actor behind it."""

    def __init__(self, hub: "Hub", connection: Connection, actor: str = "hub", *, is_exclusive: bool = False) -> None:
        self.hub, self.settings, self.upsert = hub, hub.settings, hub.database.upsert
        self.connection, self.actor, self.is_exclusive = connection, actor, is_exclusive
        self.now = hub.now()
        # Set when a participant is looking, and read by `archive.scope`.
        self.participant: str | None = None
        # The subject and proof of the last audit entry that this transaction wrote.
        self.last_audited: tuple[str, str] | None = None
        # The last step of the transaction.
        self.before_commit: Callable[[Tx], object] = lambda _tx: None
        self.gathered: dict[Callable[[Tx, set[Any]], object], set[Any]] = {}
        self._vault: Vault | None = None
        self._locked_names: set[str] = set()

    @property
    def vault(self) -> Vault:
        """Under the key that is in use, which is the one to seal and sign with. `hub.vault` is enough for opening."""
        # In Python 3.11, a cached_property would make every other thread wait for this thread's query.
        self._vault = self._vault or self.hub.vault.as_of(self.value(_VAULT_KEY) or 0)
        if self._vault is None:
            raise StorageError(
                f"{self.hub.home.vault_key_file} is not this database's, or is from before `ebthub vault rotate`; "
                "copy vault.key from the home in which that was run"
            )
        return self._vault

    @vault.setter
    def vault(self, vault: Vault) -> None:
        self._vault = vault

    def gather(self, step: Callable[["Tx", set[Any]], object], items: Iterable[object]) -> None:
        """Have `step` run once, before the commit, with all the items that the transaction has given it."""
        self.gathered.setdefault(step, set()).update(items)

    def lock(self, *party_ids: str) -> None:
        """Lock these parties' rows. To avoid deadlocks, name all the parties in the first call, before any change."""
        if not (self.is_exclusive or self.hub.database.file):
            self.execute(_LOCK, {"ids": party_ids})

    def lock_names(self, names: Iterable[str]) -> None:
        """Lock parties that may have no row here. Call this after `lock`, and before changing any delivery."""
        if (new := {*names} - self._locked_names) and not (self.is_exclusive or self.hub.database.file):
            postgresql.lock_names(self.connection, new)
            self._locked_names |= new

    def execute(self, statement: Executable, values: Values | None = None) -> CursorResult[Any]:
        return self.connection.execute(statement, values)

    def execute_many(self, statement: Executable, rows: Sequence[Values]) -> int:
        """Returns how many rows an UPDATE or a DELETE has changed."""
        return self.connection.execute(statement, rows).rowcount if rows else 0

    def rows(self, statement: Executable, /, **values: Any) -> Sequence[Record]:
        return self.execute(statement, values).all()

    def row(self, statement: Executable, /, **values: Any) -> Record | None:
        return self.execute(statement, values).first()

    def value(self, statement: Executable, /, **values: Any) -> Any:
        return self.execute(statement, values).scalar()

    def values(self, statement: Executable, /, **values: Any) -> list[Any]:
        return list(self.execute(statement, values).scalars())


class Hub(AbstractContextManager["Hub"]):
    """Every method blocks. The daemon calls them through `Node`, in threads."""

    def __init__(self, home: Home, settings: Settings, now: Callable[[], float] = time.time) -> None:
        self.home = home
        self.settings = settings
        self.now = now
        # Audit entries that this process has committed. A database that lacks one of them has gone back in time.
        self.witnessed: deque[tuple[str, str]] = deque(maxlen=5000)
        self._vault_file = VaultFile(home.vault_key_file)
        self.database = Database(parse_url(settings.database.url, home.path))

    @property
    def vault(self) -> Vault:
        return self._vault_file.current()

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
                tx.vault.open(key.sealed_secret, f"key {key.fingerprint}")

    @contextmanager
    def read(self) -> Iterator[Tx]:
        with self.database.read() as connection:
            yield Tx(self, connection)

    @contextmanager
    def change(self, actor: str = "hub", *, exclusive: bool = True) -> Iterator[Tx]:
        """A transaction that runs alone, across all nodes. It is for operators' changes and other rare work."""
        with self.database.write(exclusive=exclusive) as connection:
            yield (tx := Tx(self, connection, actor, is_exclusive=exclusive))
            for step, items in tx.gathered.items():
                step(tx, items)
            tx.before_commit(tx)
        if tx.last_audited:
            self.witnessed.append(tx.last_audited)

    def write(self) -> AbstractContextManager[Tx]:
        """A transaction that runs beside others, as on a document's path. Only the roster is sure not to change."""
        return self.change(exclusive=False)

    def close(self) -> None:
        self.database.close()

    def __exit__(self, *_error: object) -> None:
        self.close()
