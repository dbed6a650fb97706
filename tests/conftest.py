import fcntl
import functools
import gc
import itertools
import os
import pickle
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ebthub.pgp import keys
from ebthub.sandbox.hubs import Sandbox
from ebthub.store.home import locked
from tests.support import forked, shortcuts
from tests.support.mail import mail_server
from tests.support.partner import partner_gnupg
from tests.support.postgres import postgres_server
from tests.support.rig import Rig

# Without cached bytecode, compiling would be half the cost of each daemon and worker that a test starts.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _shortcuts(key_maker):
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.share_the_empty_database(patch)
        shortcuts.share_compiled_statements(patch)
        shortcuts.share_the_bundled_sets_models(patch)
        shortcuts.share_keys(patch, key_maker)
        shortcuts.hash_passwords_cheaply(patch)
        forked.fork_daemons(patch)
        # The root is for the process that the daemons fork from.
        folders = (Path(__file__).parent / "support" / "quick", Path(__file__).parents[1])
        patch.setenv("PYTHONPATH", os.pathsep.join(map(str, folders)), prepend=os.pathsep)
        # Otherwise the collector keeps walking through every module and test that has been loaded.
        gc.freeze()
        gc.set_threshold(20_000)
        yield


@pytest.fixture(scope="session")
def key_maker(tmp_path_factory):
    """Making RSA keys is slow, so every sandbox of every test process draws the same ones in turn."""
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    @functools.cache
    def key(number):
        with locked(folder, fcntl.LOCK_EX):
            if not (file := folder / f"key-{number}.pickle").exists():
                file.write_bytes(pickle.dumps(keys.generate(f"Test key {number}", 2048)))
            return pickle.loads(file.read_bytes())

    def fresh_series():
        numbers = itertools.count()
        return lambda _name: key(next(numbers))

    return fresh_series


@pytest.fixture
def box(tmp_path, key_maker):
    with Sandbox(tmp_path, key_maker()) as sandbox:
        yield sandbox


@pytest.fixture(scope="module")
def module_box(tmp_path_factory, key_maker):
    with Sandbox(tmp_path_factory.mktemp("box"), key_maker()) as sandbox:
        yield sandbox


@pytest.fixture(scope="session")
def gpg():
    with partner_gnupg() as partner:
        yield partner


@pytest.fixture(scope="session")
def postgres():
    with postgres_server("-c fsync=off -c full_page_writes=off -c autovacuum=off") as server:
        yield server


@pytest.fixture(scope="session")
def postgres_template(postgres):
    return shortcuts.postgres_template(postgres)


def pytest_collection_modifyitems(items):
    """The folders whose files take longest go first, so that no core is left idle at the end."""
    slow = ("client", "console", "monitor", "releases", "running", "years")
    items.sort(key=lambda item: item.path.parent.name not in slow)


def pytest_generate_tests(metafunc):
    if "storage" in metafunc.fixturenames and metafunc.definition.get_closest_marker("both_databases"):
        metafunc.parametrize("storage", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture
def storage(request):
    """Settings that choose the database."""
    if getattr(request, "param", "sqlite") == "sqlite":
        return {}
    postgres, template = map(request.getfixturevalue, ("postgres", "postgres_template"))
    return {"database.url": postgres.new_database(template)}


@pytest.fixture
def rig(box, gpg, storage):
    return Rig(box, gpg, storage)


@pytest.fixture
def smtp():
    with mail_server() as server:
        yield server
