from types import SimpleNamespace

import pytest

from tests.client.conftest import Folder

QUICK = {"peers.pull_interval": 0.3, "peers.route_refresh_gap": 0.1, "workers.count": 1}


@pytest.fixture
def market(box, tmp_path):
    """Two running hubs of its own, with a spoke on each."""
    near, far = (box.hub(name, settings=QUICK) for name in ("HUB-A", "HUB-B"))
    box.peer(near, far)
    box.start(near, far)
    one, other = Folder(near, "ER-1", tmp_path / "one"), Folder(far, "ED-2", tmp_path / "other")
    for spoke in (one, other):
        spoke.join()
    return SimpleNamespace(near=near, far=far, one=one, other=other)
