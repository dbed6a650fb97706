"""No database is migrated under an older node."""

import socket
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import text

from ebthub.basics.errors import HubError
from ebthub.store import migrations
from ebthub.store.database import Database
from ebthub.store.migrations import older_nodes
from ebthub.store.urls import parse_url

pytestmark = pytest.mark.both_databases


@pytest.fixture(params=["0006", "0011"])
def old(request, tmp_path, postgres, storage):
    url = postgres.new_database() if storage else "sqlite:///old.db"
    with closing(Database(parse_url(url, tmp_path))) as database:
        migrations.upgrade(database, request.param)
        yield database


def beat(database, node, ago=0, stopped=False):
    with database.write() as connection:
        values = {"node": node, "at": time.time() - ago, "stopped": stopped}
        adding = "INSERT INTO uptime (node, started_at, seen_at, stopped) VALUES (:node, 0, :at, :stopped)"
        connection.execute(text(adding), values)


def revision(database):
    with database.read() as connection:
        return migrations.revision_of(connection)


def require_refusal(database, node):
    before = revision(database)
    with pytest.raises(HubError, match=f"older ebthub still serves from it as {node}. Nothing was changed"):
        migrations.upgrade(database)
    assert revision(database) == before


def test_a_node_that_beats_or_listens_is_named_and_one_that_is_dead_is_no_obstacle(old, monkeypatch):
    beat(old, far := "elsewhere/127.0.0.1:8443")
    require_refusal(old, far)
    beat(old, far, stopped=True)
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        beat(old, near := f"{socket.gethostname()}/127.0.0.1:{frozen.getsockname()[1]}", ago=500)
        require_refusal(old, near)
    beat(old, near, stopped=True)
    # Bound and not listening, so that no other test can take the port.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        beat(old, apart := f"{socket.gethostname()}/127.0.0.1:{closed.getsockname()[1]}")
        # Like a node in a container of its own, it cannot be reached and goes on beating.
        monkeypatch.setattr(older_nodes, "time", SimpleNamespace(time=time.time, sleep=lambda _: beat(old, apart)))
        require_refusal(old, apart)
        older_nodes.time.sleep = lambda _: None
        migrations.upgrade(old)
    assert revision(old) == migrations.REVISIONS[-1]


def test_a_node_that_was_killed_long_ago_is_no_obstacle_though_another_program_has_its_port(old):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        beat(old, f"{socket.gethostname()}/127.0.0.1:{proxy.getsockname()[1]}", ago=25 * 3600)
        migrations.upgrade(old)
    assert revision(old) == migrations.REVISIONS[-1]
