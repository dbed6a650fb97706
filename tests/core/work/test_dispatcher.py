from types import SimpleNamespace

import pytest
from twisted.internet.defer import Deferred, succeed

from ebthub.core.work import jobs
from ebthub.core.work.dispatcher import Dispatcher


class Ready:
    is_ready = True

    def __init__(self, party="", count=0):
        self.jobs = [jobs.Job(0, party, 0, 0, "")] * count


@pytest.mark.parametrize(
    ("in_hand", "barred", "largest"),
    [
        ([], [], jobs.ANY_SIZE),
        ([("A", 3), ("B", jobs.BATCH)], [], jobs.ANY_SIZE),
        ([("A", 3), ("A", jobs.BATCH)], ["A"], jobs.ANY_SIZE),
        # Large documents go one to a worker, and a small one must not wait for them.
        ([("A", 1), ("A", 1)], [], jobs.ANY_SIZE),
        ([("A", 1)] * 3, ["A"] * 3, jobs.SMALL),
    ],
)
def test_a_backlog_gets_a_worker_for_each_core_and_the_last_worker_is_kept_for_others(
    monkeypatch, in_hand, barred, largest
):
    monkeypatch.setattr("ebthub.core.work.dispatcher._CORES", 2)
    asked = []
    node = SimpleNamespace(
        name="node",
        settings=SimpleNamespace(workers=SimpleNamespace(count=4)),
        write=lambda _claim, _name, *given: succeed(asked.append(given)),
    )
    dispatcher = Dispatcher(node, "")
    dispatcher._workers = {Ready(), *(Ready(*each) for each in in_hand)}
    Deferred.fromCoroutine(dispatcher._start_next())
    assert asked == [(barred, largest)]
