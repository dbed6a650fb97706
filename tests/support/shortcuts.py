"""What is slow to make, and the same for every test, is made once in each test process."""

import sqlite3
from contextlib import closing

from argon2 import PasswordHasher

from ebthub.core.parties import passwords
from ebthub.store import migrations


def share_the_empty_database(patch):
    """The migrations run for the first SQLite hub, and later hubs get a copy of the result."""
    upgrade, empty = migrations.upgrade, sqlite3.connect(":memory:", check_same_thread=False)

    def has_tables(connection):
        return connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]

    def upgrade_by_copy(database, target=None):
        if target or not database.file:
            return upgrade(database, target)
        with database.read() as connection, closing(sqlite3.connect(database.file)) as file:
            is_new = migrations.revision_of(connection) is None
            if is_new and has_tables(empty):
                empty.backup(file)
            upgrade(database)
            if is_new and not has_tables(empty):
                file.backup(empty)
        return None

    patch.setattr(migrations, "upgrade", upgrade_by_copy)


def hash_passwords_cheaply(patch):
    """A hash states its own cost, so the daemons that check these passwords are quick too."""
    patch.setattr(passwords, "_HASHER", PasswordHasher(time_cost=1, memory_cost=8, parallelism=1))
