import pytest

from tests.markets.naesb.partner import Partner


@pytest.fixture
def partner(rig):
    return Partner(rig)
