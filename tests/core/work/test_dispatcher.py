from types import SimpleNamespace

import pytest
from twisted.internet.defer import Deferred, succeed

from ebthub.core.work import jobs
from ebthub.core.work.dispatcher import Dispatcher


class Ready:
    is_ready = True

    def __init__(self, party):
        self.jobs = [jobs.Job(0, party, 0, 0, "")] if party else []


@pytest.mark.parametrize(
    ("in_hand", "limits"),
    [("", ([], jobs.ANY_SIZE)), ("AB", ([], jobs.ANY_SIZE)), ("AAA", (["A"] * 3, jobs.SMALL))],
)
def test_only_the_last_worker_is_kept_for_a_small_document_of_another_party(in_hand, limits):
    asked = []
    node = SimpleNamespace(
        name="node",
        settings=SimpleNamespace(workers=SimpleNamespace(count=4)),
        write=lambda _claim, _name, *given: succeed(asked.append(given)),
    )
    dispatcher = Dispatcher(node, "")
    dispatcher._workers = {Ready(party) for party in (*in_hand, None)}
    Deferred.fromCoroutine(dispatcher._start_next())
    assert asked == [limits]
