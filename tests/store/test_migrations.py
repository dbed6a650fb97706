import time
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import JSON, MetaData, Table, select, text

from ebthub.basics.errors import HubError
from ebthub.core.custody import mailboxes, order
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.hub import Hub, Tx
from ebthub.store import migrations, tables
from ebthub.store.database import Database
from ebthub.store.urls import parse_url

pytestmark = pytest.mark.both_databases


@pytest.fixture
def storage(request):
    """An empty database, and not a copy of the shared one."""
    if request.param == "sqlite":
        return {}
    return {"database.url": request.getfixturevalue("postgres").new_database()}


def test_the_migrations_make_exactly_the_tables_that_the_code_expects(box, storage):
    # Loads the markets' tables too.
    tables.every()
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


# A delivery as revision 0013 stored it: its state, its flags, and whether its push was held. Then its state now.
FLAGGED = [
    ("waiting", {"held": None, "released": False, "handed_back": False}, False, "waiting"),
    ("waiting", {"held": "no answer", "released": True}, True, "held_post"),
    ("closed", {"held": "no answer"}, False, "closed"),
    ("recalled", {"held": "no route", "released": True}, False, "held_recalled"),
    ("stale", {"held": "no key"}, False, "held_stale"),
    ("recalled", {"handed_back": True}, False, "returned"),
    ("recalled", {"handed_back": True, "held": "no route"}, False, "held_returned"),
    ("closed", {"handed_back": True, "held": None, "moved_to": "elsewhere"}, False, "moved"),
    ("closed", {"given_up": True}, False, "abandoned"),
]


def add_row(connection, name, **given):
    """With a filler for each other column that needs a value."""
    table = Table(name, MetaData(), autoload_with=connection)
    needed = (each for each in table.c if not (each.nullable or each.server_default))
    fillers = {each.name: {} if isinstance(each.type, JSON) else each.type.python_type() for each in needed}
    connection.execute(table.insert().values(fillers | given))


def test_a_deliverys_flags_become_its_state(tmp_path, storage):
    with closing(Database(parse_url(storage.get("database.url", "sqlite:///old.db"), tmp_path))) as database:
        migrations.upgrade(database, "0013")
        with database.write() as connection:
            add = partial(add_row, connection)
            add("parties")
            add("tallies", market="ebt", total=7)
            for number, (state, flags, is_unposted, _) in enumerate(FLAGGED):
                add("messages", id=number, doc_id=str(number))
                add(
                    "deliveries",
                    id=number,
                    doc_id=str(number),
                    message_id=number,
                    state=state,
                    details={"final": True, **flags},
                )
                add("pushes", delivery_id=number, ready_at=None if is_unposted else 0)
        migrations.upgrade(database)
        with database.read() as connection:
            found = [Delivery.of(row) for row in connection.execute(tables.deliveries.select().order_by("id"))]
            total = connection.scalar(select(tables.tallies.c.total))
    assert [each.state for each in found] == [state for *_, state in FLAGGED]
    assert [each.held_for for each in found if each.held_for] == ["no answer", "no route", "no key", "no route"]
    assert [each.details.stored() for each in found] == [{"final": True}] * len(FLAGGED)
    assert (found[7].moved_to, [each.id for each in found if each.is_released], total) == ("elsewhere", [1, 3], 7)


@pytest.mark.both_databases
def test_mail_that_waited_before_revision_0015_follows_its_party(tmp_path, storage):
    party = {"role": "subscriber", "name": "", "user_id": "", "password_hash": "", "phone": "", "suspended": False}
    mail = {"address": "it@localhost", "body": "", "queued_at": 0, "tries": 0, "ready_at": 0}
    with closing(Database(parse_url(storage.get("database.url", "sqlite:///old.db"), tmp_path))) as database:
        migrations.upgrade(database, "0014")
        with database.write() as connection:
            parties, outbox = (Table(name, MetaData(), autoload_with=connection) for name in ("parties", "outbox"))
            for name in ("ER-1", "R-1"):
                connection.execute(
                    parties.insert().values(id=name, email="it@localhost", options={}, added_at=0, **party)
                )
            for subject in ("Fault (ER-1)", "Fault (R-1)", "Low disk"):
                connection.execute(outbox.insert().values(subject=subject, **mail))
        migrations.upgrade(database)
        with database.read() as connection:
            addressees = connection.scalars(select(tables.outbox.c.addressee).order_by("id")).all()
    assert addressees == ["party ER-1", "party R-1", None]


def test_what_was_stored_before_revision_0017_keeps_its_order_and_counts_as_older(tmp_path, storage):
    with closing(Database(parse_url(storage.get("database.url", "sqlite:///old.db"), tmp_path))) as database:
        migrations.upgrade(database, "0015")
        with database.write() as connection:
            add = partial(add_row, connection)
            for party in "PR":
                add("parties", id=party, role="subscriber", user_id=party)
            for number, position in ((1, 3), (2, 2)):
                add("messages", id=number, doc_id=str(number), party_id="P")
                place = {"message_id": number, "position": position, "party_id": "R", "state": "waiting"}
                add("deliveries", id=number, doc_id=f"old {number}", **place)
        migrations.upgrade(database)
        with database.write() as connection:
            tx = Tx(SimpleNamespace(settings=None, database=database, now=time.time), connection)
            place |= {"position": 1, "sent_at": order.now(tx)}
            add_row(connection, "deliveries", id=3, doc_id="new", **place)
            assert [each.doc_id for each in mailboxes.listing(tx, "R", "", 9)] == ["old 2", "old 1", "new"]
