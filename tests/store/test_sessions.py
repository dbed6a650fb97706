from unittest import mock

import pytest
from sqlalchemy import select

from ebthub.core.parties import parties
from ebthub.store.sessions import Memory
from ebthub.store.tables import mentions
from tests.support.documents import RETAILER


@pytest.mark.both_databases
@pytest.mark.parametrize("count", [1, 2500, 5001])
def test_rows_are_stored_and_replaced_however_many_they_are(rig, count):
    keys = {"token": list(range(count)), "message_id": [7] * count, "position": [n % 3 for n in range(count)]}
    for went_on in ([True] * count, [n % 2 == 1 for n in range(count)]):
        with rig.hub.change() as tx:
            tx.insert_all(mentions, {**keys, "went_on": went_on}, "went_on")
        stored = rig.read(lambda tx: tx.rows(select(mentions).order_by(mentions.c.token)))
        assert [tuple(row) for row in stored] == list(zip(*keys.values(), went_on, strict=True))


@pytest.mark.both_databases
def test_what_a_worker_has_kept_takes_no_connection(rig):
    memory = Memory()
    with mock.patch.object(rig.hub.database, "read", wraps=rig.hub.database.read) as connecting:
        for _ in range(3):
            with rig.hub.read(memory) as tx:
                assert parties.get(tx, RETAILER).id == RETAILER
    assert connecting.call_count == 1
