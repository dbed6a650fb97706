"""database.url, as SQLAlchemy, libpq, JDBC and hosting services write one. No error quotes it: it has a password."""

import re
from pathlib import Path

from sqlalchemy import URL, exc, make_url

from ebthub.basics.errors import HubError

_DRIVER = "postgresql+psycopg"
_ESCAPE = "in a user name or password, write @ as %40, / as %2F, ? as %3F, # as %23 and % as %25"
# What other programs add, and libpq would refuse.
_RENAMED = {"ssl": "sslmode", "ApplicationName": "application_name", "connectTimeout": "connect_timeout"}
_OF_NO_USE = ("pgbouncer", "prepareThreshold", "connection_limit")


def parse_url(text: str, folder: Path) -> URL:
    text = text.strip().removeprefix("jdbc:")
    scheme = text.partition("://")[0].partition("+")[0].lower()
    if scheme in ("postgresql", "postgres") or re.match(r"\w+ *=", text):
        return _postgresql(text)
    if scheme != "sqlite":
        raise _wrong("must name an SQLite file or a PostgreSQL database, as in sqlite:///ebthub.db")
    try:
        url = make_url("sqlite://" + text.partition("://")[2])
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or url.host or not url.database or url.database == ":memory:":
        raise _wrong("an SQLite file is sqlite:///NAME in the home, or sqlite:////FULL/PATH")
    return url.set(database=str(folder / url.database))


def _postgresql(text: str) -> URL:
    from psycopg import ProgrammingError, conninfo, pq

    is_url = "://" in text.partition("=")[0]
    text = "postgresql://" + text.partition("://")[2] if is_url else text
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        # Several hosts, each with its port, or keywords: libpq's own forms.
        try:
            given = conninfo.conninfo_to_dict(text)
        except ProgrammingError:
            raise _wrong(f"it is not of the form postgresql://USER:PASSWORD@HOST:PORT/NAME; {_ESCAPE}") from None
        url = URL.create(_DRIVER, query={name: str(value) for name, value in given.items()})
    names, ports = f"{url.host} {url.query.get('host')} {url.query.get('dbname')}", url.query.get("port", "")
    if "@" in names or not re.fullmatch(r"[\d,]*", "".join(ports)):
        raise _wrong(f"its host or port cannot be read; {_ESCAPE}")
    query = {_RENAMED.get(name, name): value for name, value in url.query.items() if name not in _OF_NO_USE}
    if query.get("sslmode") in ("true", "false"):
        query["sslmode"] = "require" if query["sslmode"] == "true" else "disable"
    if unknown := query.keys() - {option.keyword.decode() for option in pq.Conninfo.get_defaults()}:
        name = min(unknown)
        raise _wrong(f"PostgreSQL has no connection parameter {name}" if name.isidentifier() else _ESCAPE)
    return url.set(drivername=_DRIVER, query=query)


def _wrong(cause: str) -> HubError:
    return HubError(f"database.url: {cause}")
