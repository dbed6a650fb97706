"""No setting of a PostgreSQL server changes a result."""

import psycopg
import pytest
from sqlalchemy import make_url

from ebthub.archive import integrity
from ebthub.core.custody import messages
from ebthub.core.hub import Hub
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, document, enrolment

SETTINGS = {
    "extra_float_digits": "0",
    "bytea_output": "escape",
    "standard_conforming_strings": "off",
    "array_nulls": "off",
    "transform_null_equals": "on",
    "client_encoding": "LATIN1",
    "default_transaction_isolation": "serializable",
}


@pytest.fixture
def storage(postgres):
    with psycopg.connect(url := postgres.new_database(), autocommit=True) as connection:
        for name, value in SETTINGS.items():
            connection.execute(f"ALTER DATABASE {make_url(url).database} SET {name} = '{value}'")
    return {"database.url": url}


def test_times_bytes_and_text_come_back_exactly_and_so_does_a_backup(rig, tmp_path):
    rig.time = int(rig.time) + 1.1234567
    sent = rig.send(content := document(enrolment("T\\'☃"), reference="D\\'☃"))
    assert (sent.received_at, sent.reference, rig.collect(DISTRIBUTOR)) == (rig.time, "D\\'☃", [content])
    assert (rig.send(content).state, integrity.verify(rig.hub).faults) == ("repeated", [])
    rig.command("backup", tmp_path / "backup")
    ebthub("restore", tmp_path / "backup", "--home", tmp_path / "restored")
    with Hub.open(tmp_path / "restored") as hub, hub.read() as tx:
        assert (messages.get(tx, sent.id), integrity.verify(hub).faults) == (sent, [])
