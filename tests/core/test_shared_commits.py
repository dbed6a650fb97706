import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from ebthub.core import audit
from ebthub.core.shared_commits import SharedCommits
from ebthub.sandbox.process import wait_for
from ebthub.store.database import StorageError

pytestmark = pytest.mark.both_databases


def writes(name, error=None):
    def step(tx):
        audit.record(tx, "tested", "shared", name=name)
        if error:
            raise error
        return tx

    return step


@pytest.fixture
def side_by_side(box, storage):
    """Runs steps that all arrive during another's commit. Gives their futures, and how many were kept."""
    hub = box.hub("HUB-A", settings=storage).hub
    commits, begun = SharedCommits(hub), threading.Event()

    def run(*steps):
        def first(_tx):
            begun.set()
            wait_for("the others", lambda: len(commits._waiting) == len(steps), pause=0.005)

        with ThreadPoolExecutor(len(steps) + 1) as threads:
            threads.submit(commits.change, first)
            begun.wait()
            futures = [threads.submit(commits.change, step) for step in steps]
        with hub.read() as tx:
            return futures, len(audit.about(tx, "shared"))

    return run


def test_steps_that_wait_together_share_one_transaction(side_by_side):
    futures, kept = side_by_side(*map(writes, "abc"))
    assert (len({future.result() for future in futures}), kept) == (1, 3)


def test_a_step_that_fails_is_undone_and_the_others_are_kept_once(side_by_side):
    futures, kept = side_by_side(writes("a"), writes("b", fault := ValueError()), writes("c"))
    assert ([future.exception() for future in futures], kept) == ([None, fault, None], 2)


def test_nobody_is_told_of_success_when_storage_fails(side_by_side):
    futures, kept = side_by_side(writes("a"), writes("b", fault := StorageError("full")))
    assert ([future.exception() for future in futures], kept) == ([fault, fault], 0)
