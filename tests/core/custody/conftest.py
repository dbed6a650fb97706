import pytest

from tests.markets.naesb.partner import Partner
from tests.support.peer import ScriptedPeer, refresh


@pytest.fixture
def peer(rig):
    peer = ScriptedPeer(rig)
    refresh(peer, FAR="good")
    return peer


@pytest.fixture
def partner(rig):
    return Partner(rig)
