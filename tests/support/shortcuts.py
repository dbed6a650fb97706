"""What is slow to make, and the same for every test, is made once in each test process."""

import sqlite3

from argon2 import PasswordHasher
from sqlalchemy import inspect
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.util import LRUCache

from ebthub.core.parties import passwords
from ebthub.documents import grammar
from ebthub.documents.schema_set import bundled
from ebthub.sandbox.hubs import Sandbox
from ebthub.store import migrations
from ebthub.store.database import Database
from ebthub.store.urls import parse_url

# A hash states its own cost, so whoever checks these passwords is quick too.
CHEAP_HASHER = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)


def postgres_template(postgres):
    """A database with a hub's tables. It has no revision, because a new hub refuses a database that has one."""
    database = Database(parse_url(postgres.new_database(), postgres.folder))
    migrations.upgrade(database)
    with database.write() as connection:
        connection.exec_driver_sql("DELETE FROM alembic_version")
    database.close()
    return database.url.database


def share_the_empty_database(patch):
    """The migrations run for the first hub on SQLite, and for PostgreSQL's template. Later hubs get a copy."""
    upgrade, template = migrations.upgrade, sqlite3.connect(":memory:", check_same_thread=False)

    def upgrade_by_copying(database, target=None, **options):
        with database.read() as connection:
            is_new = not target and migrations.revision_of(connection) is None
            if is_new and inspect(connection).has_table("alembic_version"):
                connection.exec_driver_sql(f"INSERT INTO alembic_version VALUES ('{migrations.REVISIONS[-1]}')")
            elif is_new and database.file and template.execute("PRAGMA page_count").fetchone()[0]:
                template.backup(connection.connection.driver_connection)
            else:
                upgrade(database, target, **options)
                if is_new and database.file:
                    connection.connection.driver_connection.backup(template)

    patch.setattr(migrations, "upgrade", upgrade_by_copying)


def share_compiled_statements(patch):
    """SQLAlchemy keeps its compiled statements for each engine and dialect, and each test makes new ones."""
    begin, compiled = Database.__init__, LRUCache(5000)

    def with_the_shared_cache(database, *arguments):
        begin(database, *arguments)
        database.engine.update_execution_options(compiled_cache=compiled)

    patch.setattr(Database, "__init__", with_the_shared_cache)
    patch.setattr(DefaultDialect, "__eq__", lambda one, other: type(one) is type(other))
    patch.setattr(DefaultDialect, "__hash__", lambda dialect: hash(type(dialect)))


def share_the_bundled_sets_models(patch):
    load, models = grammar._model, {}

    def load_once(files, entries, *, joined):
        if not all(each.is_relative_to(bundled().folder) for each in entries):
            return load(files, entries, joined=joined)
        if (key := (*entries, joined)) not in models:
            models[key] = load(files, entries, joined=joined)
        return models[key]

    patch.setattr(grammar, "_model", load_once)


def share_keys(patch, key_maker):
    """For the sandboxes that commands such as `certify` make."""
    begin = Sandbox.__init__
    patch.setattr(Sandbox, "__init__", lambda box, folder, make_key=None: begin(box, folder, make_key or key_maker()))


def hash_passwords_cheaply(patch):
    patch.setattr(passwords, "_HASHER", CHEAP_HASHER)
