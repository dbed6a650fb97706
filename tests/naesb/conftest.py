import pytest

from tests.naesb.partner import Partner


@pytest.fixture
def partner(rig):
    return Partner(rig)
