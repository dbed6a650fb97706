import pytest

from tests.races.nodes import Nodes


@pytest.fixture
def nodes(box, gpg, postgres):
    return Nodes(box, gpg, postgres)
