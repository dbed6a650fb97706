from types import SimpleNamespace

import pytest
from twisted.internet.task import Clock

from ebthub.core.work import dispatcher, jobs

FULL = jobs.BATCH


@pytest.mark.parametrize(
    ("in_hand", "are_enough"),
    [
        ([], False),
        ([("A", 3, 0)], True),
        ([("B", 3, 0), ("B", FULL, 0), ("B", FULL, 0)], False),
        ([("A", FULL, 0)], False),
        ([("A", 3, 1)], False),
        ([("A", FULL, 0), ("A", FULL, 1)], True),
        # Large documents go one to a worker, and a small one must not wait for them.
        ([("A", 1, 1), ("A", 1, 1)], False),
    ],
)
def test_a_party_gets_another_worker_only_for_a_backlog_and_a_free_core(monkeypatch, in_hand, are_enough):
    monkeypatch.setattr(dispatcher, "_CORES", 2)
    workers = [
        SimpleNamespace(jobs=[jobs.Job(number, party, 0, 0, "") for number in range(count)], began_at=-seconds)
        for party, count, seconds in in_hand
    ]
    assert dispatcher.Dispatcher(SimpleNamespace(reactor=Clock()), "")._are_enough(workers, "A") is are_enough
