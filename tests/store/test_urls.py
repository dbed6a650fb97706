from contextlib import closing
from pathlib import Path

import pytest

from ebthub.basics.errors import HubError
from ebthub.store.database import Database
from ebthub.store.urls import parse_url


@pytest.mark.parametrize(
    "form",
    [
        "postgres://postgres@/postgres?host={}",
        " postgresql+psycopg2://postgres:p%40ss@/postgres?host={}&pgbouncer=true\n",
        "jdbc:postgresql:///postgres?user=postgres&ssl=false&host={}",
        "host={} user=postgres dbname=postgres",
        "postgresql://postgres@127.0.0.1:1,{quoted}:5432/postgres",
    ],
)
def test_postgresql_as_other_programs_name_it(postgres, form):
    url = form.format(postgres.folder, quoted=str(postgres.folder).replace("/", "%2F"))
    with closing(Database(parse_url(url, Path()))) as database, database.read() as connection:
        assert connection.exec_driver_sql("SELECT current_database()").scalar() == "postgres"


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://hub:se@cret@127.0.0.1/hub", "write @ as %40"),
        ("postgresql://hub:secret@127.0.0.1:port/hub", "host or port"),
        ("postgresql://hub:secret@127.0.0.1/hub?schema=public", "no connection parameter schema"),
        ("sqlite://ebthub.db", "sqlite:///NAME"),
        ("mysql://hub:secret@127.0.0.1/hub", "SQLite file or a PostgreSQL"),
        ("ebthub.db", "sqlite:///ebthub.db"),
    ],
)
def test_a_wrong_url_gets_its_cause_and_keeps_its_password(url, cause):
    with pytest.raises(HubError, match=cause) as raised:
        parse_url(url, Path())
    assert "cret" not in str(raised.value)
