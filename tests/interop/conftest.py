import time

import pytest

from tests.support.rig import Rig


@pytest.fixture(scope="module")
def hub_settings():
    return {}


@pytest.fixture(scope="module")
def live(module_box, gpg, hub_settings):
    """A rig whose daemon runs, on the true clock, for a whole module."""
    rig = Rig(module_box, gpg, {"workers.count": 2, **hub_settings})
    rig.hub.now = time.time
    rig.local.start()
    yield rig
    assert "Traceback" not in rig.local.log.read_text()
