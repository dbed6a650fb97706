import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from ebthub.basics.errors import HubError
from ebthub.core.hub import Hub
from ebthub.store import tables

pytestmark = pytest.mark.both_databases


def test_the_migrations_make_exactly_the_tables_that_the_code_expects(box, storage):
    with box.hub("HUB-A", settings=storage).hub.read() as tx:
        assert compare_metadata(MigrationContext.configure(tx.connection), tables.metadata) == []


def test_a_database_from_a_newer_version_is_refused(box, storage):
    local = box.hub("HUB-A", settings=storage)
    with local.hub.change() as tx:
        tx.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(HubError, match="from a newer ebthub"):
        Hub.open(local.home)


def test_sqlite_syncs_every_commit(box):
    with box.hub("HUB-A").hub.read() as tx:
        assert (tx.value(text("PRAGMA journal_mode")), tx.value(text("PRAGMA synchronous"))) == ("wal", 2)
