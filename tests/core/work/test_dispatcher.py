import pytest

from ebthub.core.work import dispatcher, jobs

FULL = jobs.BATCH


def limits(in_hand, workers):
    return dispatcher.limits_of_next([[jobs.Job(0, party, 0, 0, "")] * count for party, count in in_hand], workers)


@pytest.mark.parametrize(
    ("in_hand", "are_enough"),
    [
        ([], False),
        ([("B", 3), ("B", FULL), ("B", FULL)], False),
        ([("A", FULL)], False),
        ([("A", 3)], False),
        ([("A", FULL), ("A", 3)], True),
        # Large documents go one to a worker, and a small one must not wait for them.
        ([("A", 1), ("A", 1)], False),
    ],
)
def test_a_partys_backlog_gets_another_worker_only_for_a_free_core(monkeypatch, in_hand, are_enough):
    monkeypatch.setattr(dispatcher, "_CORES", 2)
    assert ("A" in limits(in_hand, 9)[0]) is are_enough


def test_the_last_worker_is_kept_for_a_small_document_of_another_party():
    assert limits([("A", 1), ("B", 1)], 3) == (["A", "B"], jobs.SMALL)
