import io
import itertools

import pytest
from sqlalchemy import func, select
from twisted.internet.defer import DeferredList

from ebthub.core.custody import messages, payloads
from ebthub.core.custody.details import Arrival
from ebthub.core.node import run_once
from ebthub.mailbox.uploads import Uploads
from ebthub.store import tables
from ebthub.store.database import StorageError
from tests.support.documents import DISTRIBUTOR, RETAILER

pytestmark = pytest.mark.both_databases


def side_by_side(rig, *uploads):
    """Takes parties and sizes. Returns the time of each one's transaction or its error, and how many were kept."""
    rig.hub.now = itertools.count(int(rig.time)).__next__

    async def upload_all(node):
        taking = Uploads(node, "ebt")
        accepting = [taking.accept(party, io.BytesIO(bytes(size)), size, None, Arrival()) for party, size in uploads]
        return [
            each.received_at if ok else each.value for ok, each in await DeferredList(accepting, consumeErrors=True)
        ]

    return run_once(rig.hub, upload_all), rig.read(lambda tx: tx.value(select(func.count(tables.messages.c.id))))


def test_a_partys_uploads_that_wait_together_share_one_transaction(rig):
    times, kept = side_by_side(rig, *[(RETAILER, 10)] * 4)
    assert (len(set(times[1:])), kept) == (1, 4)


def test_large_uploads_do_not_share_one(rig):
    times, kept = side_by_side(rig, *[(RETAILER, payloads.CHUNK + 1)] * 3)
    assert (times, kept) == (sorted(set(times)), 3)


@pytest.mark.parametrize("fault", [ValueError(), StorageError("full")])
def test_nobody_is_told_of_success_when_a_commit_fails_and_other_parties_are_kept_once(rig, monkeypatch, fault):
    accept, tries = messages.accept, []

    def fail_for_the_retailer(tx, *uploads):
        doc_ids = accept(tx, *uploads)
        tries.append(uploads[0].party_id)
        if uploads[0].party_id == RETAILER:
            raise fault
        return doc_ids

    monkeypatch.setattr(messages, "accept", fail_for_the_retailer)
    results, kept = side_by_side(rig, (RETAILER, 1), (RETAILER, 1), (DISTRIBUTOR, 1))
    assert (results[:2], kept, sorted(tries)) == ([fault, fault], 1, [DISTRIBUTOR, RETAILER])
