"""A node freezes for good, at each stage of a commit in turn."""

import threading
from functools import partial

import pytest

from ebthub.archive import integrity
from ebthub.core.parties import roster
from ebthub.store import postgresql
from tests.support.documents import DISTRIBUTOR, document


@pytest.mark.parametrize("halfway", [False, True], ids=["between messages", "within a message"])
@pytest.mark.parametrize("work", ["accepting", "settling", "an operator's change"])
def test_a_node_that_never_wakes_loses_its_locks_and_its_party_goes_on(nodes, monkeypatch, work, halfway):
    monkeypatch.setattr(postgresql, "FROZEN_AFTER", 0.7)
    first, second, over = nodes.first, nodes.second, threading.Event()

    def look_for_frozen_nodes():
        while not over.wait(0.1):
            second.hub.database.end_frozen_transactions()

    (looking := threading.Thread(target=look_for_frozen_nodes)).start()
    stage, was_frozen = 0, True
    try:
        while was_frozen:
            earlier, later = document(), document()
            if work == "accepting":
                frozen_work = partial(first.upload, earlier)
            else:
                second.upload(earlier)
                is_settling = work == "settling"
                frozen_work = (
                    partial(first.perform, second.claim()) if is_settling else partial(first.change, roster.changed)
                )
            frozen, was_frozen = nodes.freeze(frozen_work, stage, halfway=halfway)
            second.time += 60
            second.send(later)
            arrived = second.collect(DISTRIBUTOR)
            nodes.relay.thaw()
            was_answered = frozen.exception(60) is None
            second.drain()
            arrived += second.collect(DISTRIBUTOR)
            if work == "accepting":
                assert (arrived.count(later), arrived.count(earlier)) == (1, was_answered)
            else:
                assert arrived == [earlier, later]
            stage += 1
    finally:
        over.set()
        looking.join()
    assert stage > 3 and integrity.verify(second.hub).faults == []
