"""One node is frozen at each stage of a commit in turn, while another node does what could conflict with it."""

import pytest

from ebthub.archive import integrity
from tests.races import scenarios


def play(nodes, prepare):
    # An operator's change has the hub to itself until it commits.
    others_wait = prepare is scenarios.a_new_key_and_a_document
    stages = nodes.race(prepare(nodes.first, nodes.second), others_wait=others_wait)
    assert integrity.verify(nodes.second.hub).faults == [], "the audit trail"
    assert nodes.errors() == [], "the server's log"
    return stages


@pytest.mark.parametrize("prepare", scenarios.ALL)
def test_the_promises_hold_and_other_parties_go_on(nodes, prepare):
    assert play(nodes, prepare) > 1
