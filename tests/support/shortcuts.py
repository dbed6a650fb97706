"""What is slow to make, and the same for every test, is made once in each test process."""

from argon2 import PasswordHasher
from sqlalchemy import event
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.util import LRUCache

from ebthub.core.parties import passwords
from ebthub.store import migrations
from ebthub.store.database import Database


def share_the_empty_database(patch):
    """The migrations run for the first hub on each kind of database. Later hubs get the statements that they ran."""
    upgrade, recorded = migrations.upgrade, {}

    def upgrade_by_replay(database, target=None):
        with database.read() as connection:
            is_new, kind = migrations.revision_of(connection) is None, connection.dialect.name
        if target or not is_new:
            upgrade(database, target)
        elif kind in recorded:
            with database.write() as connection:
                for statement, values in recorded[kind]:
                    connection.exec_driver_sql(statement, values)
        else:
            recorded[kind] = _changes_of(upgrade, database)

    patch.setattr(migrations, "upgrade", upgrade_by_replay)


def _changes_of(upgrade, database):
    seen = []

    def note(_connection, _cursor, statement, values, *_rest):
        if not statement.lstrip().upper().startswith(("SELECT", "PRAGMA", "BEGIN")):
            seen.append((statement, values))

    event.listen(database.engine, "before_cursor_execute", note)
    upgrade(database)
    event.remove(database.engine, "before_cursor_execute", note)
    return seen


def share_compiled_statements(patch):
    """SQLAlchemy keeps its compiled statements for each engine and dialect, and each test makes new ones."""
    begin, compiled = Database.__init__, LRUCache(5000)

    def with_the_shared_cache(database, *arguments):
        begin(database, *arguments)
        database.engine.update_execution_options(compiled_cache=compiled)

    patch.setattr(Database, "__init__", with_the_shared_cache)
    patch.setattr(DefaultDialect, "__eq__", lambda one, other: type(one) is type(other))
    patch.setattr(DefaultDialect, "__hash__", lambda dialect: hash(type(dialect)))


def hash_passwords_cheaply(patch):
    """A hash states its own cost, so the daemons that check these passwords are quick too."""
    patch.setattr(passwords, "_HASHER", PasswordHasher(time_cost=1, memory_cost=8, parallelism=1))
