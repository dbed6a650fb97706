import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.commands import ebthub


class Folder:
    """A spoke's. Its commands run in this process, or with `bare` where there is no Unix module and no program."""

    def __init__(self, local, party, path):
        self.local, self.id, self.path, self.invitation = local, party, path, path.with_suffix(".invitation")
        self.config = ("--config", path / "spoke.toml")
        named = ("--name", party, "--email", f"{party}@localhost")
        self.operator("subscriber", "invite", party, *named, "--output", self.invitation)

    def operator(self, *arguments, code=0):
        return ebthub(*arguments, "--home", self.local.home, code=code).output

    def join(self, code=0):
        return ebthub("spoke", "join", self.invitation, "--folder", self.path, code=code).output

    def run(self, *arguments, code=0):
        return ebthub("spoke", *arguments, *self.config, code=code).output

    def bare(self, *arguments):
        environment = {"PATH": "", "PYTHONPATH": f"{Path(__file__).parent / 'portable'}:{Path(__file__).parents[2]}"}
        done = subprocess.run(
            [sys.executable, "-m", "ebthub", *arguments], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def drop(self, name, content):
        (self.path / "outbox" / name).write_bytes(content)

    def status(self, *reference):
        return json.loads(self.run("status", *reference, "--json"))

    def documents(self):
        return [each.read_bytes() for each in (self.path / "inbox").glob("*.xml") if not each.match("*.fa.xml")]


@pytest.fixture(scope="module")
def hubs(module_box):
    settings = {"peers.pull_interval": 0.3, "peers.route_refresh_gap": 0.1, "workers.count": 1}
    near, far = (module_box.hub(name, settings=settings) for name in ("HUB-A", "HUB-B"))
    module_box.peer(near, far)
    module_box.start(near, far)
    return SimpleNamespace(near=near, far=far)


@pytest.fixture
def spokes(hubs, tmp_path):
    """Makes one on the near hub or the far, under an id that no other test has."""

    def make(name, hub="near", *, joined=True):
        folder = Folder(getattr(hubs, hub), f"{name}-{tmp_path.name}"[:60], tmp_path / name)
        if joined:
            folder.join()
        return folder

    return make
