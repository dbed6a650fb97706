import pytest

from ebthub.store import postgresql
from tests.races.nodes import Nodes


@pytest.fixture
def nodes(box, gpg, postgres, monkeypatch):
    # On a busy machine, the second node's work can take longer than a frozen node is given.
    monkeypatch.setattr(postgresql, "FROZEN_AFTER", 60)
    return Nodes(box, gpg, postgres)
