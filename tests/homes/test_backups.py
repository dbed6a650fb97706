import threading
import zipfile
from contextlib import closing

import pytest
from sqlalchemy import insert, inspect, select

from ebthub import worker
from ebthub.archive import integrity
from ebthub.core.custody import messages
from ebthub.core.hub import Hub
from ebthub.core.work import jobs
from ebthub.monitor import availability
from ebthub.sandbox.hubs import LocalHub
from ebthub.store import migrations, tables
from ebthub.store.database import Database
from ebthub.store.urls import parse_url
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, document


def carry_on_from(rig, home):
    rig.hub = rig.box.closing.enter_context(Hub.open(home))
    rig.local = LocalHub(rig.hub)
    rig.resources = rig.box.closing.enter_context(worker.resources_for(rig.hub))


@pytest.mark.both_databases
def test_a_backup_of_a_running_hub_restores_whole_with_its_keys(rig, tmp_path):
    rig.local.start()
    spoke, sent, stop = rig.box.spoke(rig.members[RETAILER]), [], threading.Event()

    def keep_sending():
        while not stop.is_set():
            spoke.send(content := document())
            sent.append(content)

    spoke.send(first := document())
    (sender := threading.Thread(target=keep_sending)).start()
    (tmp_path / "phrase").write_text("sesame")
    before = [first, *sent]
    ebthub("backup", tmp_path / "backup", "--passphrase-file", tmp_path / "phrase", "--home", rig.local.home)
    stop.set()
    sender.join()
    rig.local.stop()
    whole = (tmp_path / "backup").read_bytes()
    for secret in (
        b"Sample Consumer",
        b"PRIVATE KEY",
        rig.hub.home.vault_key_file.read_bytes(),
        rig.members[RETAILER].password.encode(),
    ):
        assert secret not in whole

    restore = ["restore", tmp_path / "backup", "--home", tmp_path / "new"]
    assert "needs --passphrase-file" in ebthub(*restore, code=1).stderr
    ebthub(*restore, "--passphrase-file", tmp_path / "phrase")
    assert (tmp_path / "new/tls/key.pem").read_bytes() == (rig.local.home / "tls/key.pem").read_bytes()
    carry_on_from(rig, tmp_path / "new")
    assert rig.hub.database.file == tmp_path / "new" / "ebthub.db"
    rig.hub.now = lambda: rig.time + 3600
    rig.drain()
    arrived = rig.collect(DISTRIBUTOR)
    assert set(before) <= set(arrived) <= {first, *sent} and len(set(arrived)) == len(arrived)
    assert (integrity.verify(rig.hub).faults, rig.read(jobs.waiting)) == ([], 0)


def test_a_damaged_or_newer_backup_is_refused_and_leaves_nothing(rig, tmp_path):
    ebthub("backup", good := tmp_path / "good", "--home", rig.local.home)
    data = good.read_bytes()
    (tmp_path / "flipped").write_bytes(data[:50_000] + b"damage" + data[50_006:])
    (tmp_path / "short").write_bytes(data[:-100])
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("backup.json", '{"format": 2, "ebthub": "9.0"}')
        archive.writestr("vault.key", "")
    for name, cause in (("flipped", "damaged"), ("short", "damaged"), ("newer", "newer ebthub (9.0)")):
        assert cause in ebthub("restore", tmp_path / name, "--home", tmp_path / "new", code=1).stderr
        assert not (tmp_path / "new").exists()
    assert "not empty" in ebthub("restore", good, "--home", rig.local.home, code=1).stderr


@pytest.mark.parametrize("how", ["db copy", "restore"])
def test_a_hub_moves_to_postgresql_and_carries_on(rig, postgres, tmp_path, how):
    delivered, waiting, url, home = document(), document(), postgres.new_database(), rig.local.home
    rig.send(delivered)
    rig.upload(waiting)
    if how == "restore":
        ebthub("backup", tmp_path / "backup", "--home", home)
        ebthub("restore", tmp_path / "backup", "--database-url", url, "--home", home := tmp_path / "new")
    else:
        rig.change(availability.beat, "one")
        assert "stop the daemon first" in ebthub("db", "copy", url, "--home", home, code=1).stderr
        rig.change(availability.beat, "one", stopping=True)
        ebthub("db", "copy", url, "--home", home)
        assert "already holds a hub" in ebthub("db", "copy", url, "--home", home, code=1).stderr
    carry_on_from(rig, home)
    assert rig.hub.database.file is None
    assert rig.send(delivered).state == "repeated"
    assert rig.collect(DISTRIBUTOR) == [delivered, waiting]
    assert integrity.verify(rig.hub).faults == []


def layout(database):
    with database.read() as connection:
        found = inspect(connection)
        return {
            name: (
                sorted((column["name"], str(column["type"]), column["nullable"]) for column in found.get_columns(name)),
                sorted((index["name"], index["column_names"], index["unique"]) for index in found.get_indexes(name)),
                found.get_pk_constraint(name)["constrained_columns"],
            )
            for name in tables.metadata.tables
        }


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def empty_database(request, tmp_path_factory):
    new_url = request.getfixturevalue("postgres").new_database if request.param == "postgresql" else None
    return lambda: Database(parse_url(new_url() if new_url else "sqlite:///hub.db", tmp_path_factory.mktemp("db")))


@pytest.fixture(scope="module")
def new_layout(empty_database):
    with closing(empty_database()) as new:
        with new.write() as connection:
            tables.metadata.create_all(connection)
        return layout(new)


@pytest.mark.parametrize("revision", migrations.REVISIONS[:-1])
def test_an_upgraded_database_equals_a_new_one_and_keeps_its_rows(empty_database, new_layout, revision):
    old = empty_database()
    migrations.upgrade(old, revision)
    with old.write() as connection:
        party = {"role": "subscriber", "name": "N", "user_id": "u", "password_hash": "h", "email": "e", "phone": ""}
        connection.execute(insert(tables.parties).values(id="P", **party, suspended=False, options={}, added_at=1))
        message = {"doc_id": "D", "market": "ebt", "payload": "p", "size": 1, "sha256": "s", "state": "received"}
        connection.execute(insert(tables.messages).values(party_id="P", received_at=1.5, **message))
    migrations.upgrade(old)
    assert layout(old) == new_layout
    with old.read() as connection:
        assert messages.Message.of(connection.execute(select(tables.messages)).one()).received_at == 1.5
    old.close()
