import tempfile

import pytest

from tests.stalls.hub import TriedHub
from tests.stalls.servers import Server


@pytest.fixture
def new_hub(box, gpg):
    return lambda settings=None: TriedHub(box, gpg, settings)


@pytest.fixture
def new_server(box):
    """It stops after any hub that is made later."""

    def make(following=None, **settings):
        server = Server(box.closing.enter_context(tempfile.TemporaryDirectory(prefix="pg", dir="/tmp")), settings)
        if following:
            server.follow(following)
        box.closing.callback(server.stop)
        server.start()
        return server

    return make
