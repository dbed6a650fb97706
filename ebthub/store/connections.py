"""Connections to PostgreSQL that give up on a silent server, find the primary, and work behind a pooler."""

import os
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.pq import Format, TransactionStatus
from sqlalchemy import URL, Engine, create_engine, event, exc

OLDEST_SERVER = 11
# The URL may override these. With them, the kernel ends a connection whose packets vanish.
_DEFAULTS = {"connect_timeout": 4, "tcp_user_timeout": 10_000, "keepalives_idle": 10, "keepalives_interval": 3}


class _Connection(psycopg.Connection[Any]):
    asked_at: float

    def watch(self, own_socket: socket.socket, patience: Callable[[], float]) -> None:
        """Cut the connection when an answer is overdue. A frozen server still acknowledges packets."""
        with own_socket, suppress(OSError):
            while not self.closed:
                if self.info.transaction_status is not TransactionStatus.ACTIVE:
                    self.asked_at = time.monotonic()
                elif time.monotonic() - self.asked_at > patience():
                    own_socket.shutdown(socket.SHUT_RDWR)
                time.sleep(0.5)


def engine(url: URL, patience: Callable[[], float], **pool: Any) -> Engine:
    made = create_engine(url, isolation_level="AUTOCOMMIT", **pool)
    event.listen(made, "do_connect", lambda _dialect, _record, _arguments, parameters: _connect(parameters, patience))
    event.listen(made, "before_cursor_execute", _before_statement)
    event.listen(made, "checkout", _require_alive)
    return made


def _require_alive(connection: _Connection, *_pool: object) -> None:
    """An idle connection has something to read only if the server has closed it. A ping would cost a round trip."""
    (unasked := select.poll()).register(connection.fileno(), select.POLLIN)
    if unasked.poll(0):
        raise exc.InvalidatePoolError


def _before_statement(_connection: object, cursor: Any, statement: str, *_rest: object) -> None:
    cursor.connection.asked_at = time.monotonic()
    # The server's extra_float_digits can round a time that comes as text. Only SQLAlchemy's reflection needs text.
    cursor.format = Format.TEXT if "pg_catalog" in statement else Format.BINARY


def _connect(parameters: dict[str, Any], patience: Callable[[], float]) -> psycopg.Connection[Any]:
    primary = {"target_session_attrs": "read-write"} if "," in str(parameters.get("host", "")) else {}
    # No prepared statements, because a pooler may give each transaction to another server process.
    fixed = {"client_encoding": "UTF8", "prepare_threshold": None}
    connection = _Connection.connect(**{**_DEFAULTS, **primary, **parameters, **fixed})
    if connection.info.server_version < OLDEST_SERVER * 10_000:
        connection.close()
        raise psycopg.OperationalError(f"ebthub needs PostgreSQL {OLDEST_SERVER} or later")
    connection.asked_at = time.monotonic()
    own_socket = socket.socket(fileno=os.dup(connection.fileno()))
    threading.Thread(target=connection.watch, args=(own_socket, patience), daemon=True).start()
    return connection
