import pytest
from twisted.internet.defer import DeferredList

from ebthub.core import audit
from ebthub.core.node import run_once
from ebthub.core.shared_commits import SharedCommits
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
    """Runs steps that all arrive during another's commit. Gives their results, and how many were kept."""
    hub = box.hub("HUB-A", settings=storage).hub

    async def share(node, steps):
        commits = SharedCommits(node)
        results = await DeferredList([commits.commit(step) for step in (lambda _tx: None, *steps)], consumeErrors=True)
        return [result if succeeded else result.value for succeeded, result in results[1:]]

    def run(*steps):
        results = run_once(hub, lambda node: share(node, steps))
        with hub.read() as tx:
            return results, len(audit.about(tx, "shared"))

    return run


def test_steps_that_wait_together_share_one_transaction(side_by_side):
    results, kept = side_by_side(*map(writes, "abc"))
    assert (len(set(results)), kept) == (1, 3)


def test_a_step_that_fails_is_undone_and_the_others_are_kept_once(side_by_side):
    results, kept = side_by_side(writes("a"), writes("b", fault := ValueError()), writes("c"))
    assert ([each if isinstance(each, Exception) else None for each in results], kept) == ([None, fault, None], 2)


def test_nobody_is_told_of_success_when_storage_fails(side_by_side):
    results, kept = side_by_side(writes("a"), writes("b", fault := StorageError("full")))
    assert ([each if isinstance(each, Exception) else None for each in results], kept) == ([fault, fault], 0)
