"""Connections to PostgreSQL that give up on a silent server, find the primary, and work behind a pooler."""

import select
import time
from collections.abc import Callable, Generator
from typing import Any

import psycopg

# What the URL does not say otherwise. The kernel then ends a connection whose packets vanish.
_DEFAULTS = {"connect_timeout": 4, "tcp_user_timeout": 10_000, "keepalives_idle": 10, "keepalives_interval": 3}
_FRESH = 1


class _Impatient(psycopg.Connection[Any]):
    """A frozen server still acknowledges packets, so the deadline has to be our own."""

    patience: Callable[[], float] = staticmethod(lambda: 10)
    # The names of the statements that its server process has. None behind a pooler, where that may be any process.
    prepared: set[str] | None = None

    _used_at = 0.0

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        self._used_at = time.monotonic()
        return super().wait(self._bounded(gen), *arguments, **options)

    def is_alive(self) -> bool:
        """The server is asked only if it has been quiet for a while, or has said something unasked, such as goodbye."""
        try:
            (unasked := select.poll()).register(self.fileno(), select.POLLIN)
            if time.monotonic() - self._used_at > _FRESH or unasked.poll(0):
                self.execute(";")
        except psycopg.Error:
            return False
        return True

    def _bounded(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        try:
            wanted, heard_at = next(steps), time.monotonic()
            while True:
                if ready := (yield wanted):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > self.patience():
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"the server has not answered for {self.patience():g} s")
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value


def connect(parameters: dict[str, Any], patience: Callable[[], float]) -> psycopg.Connection[Any]:
    several = "," in str(parameters.get("host", ""))
    connection = _Impatient.connect(
        **{
            **_DEFAULTS,
            **({"target_session_attrs": "read-write"} if several else {}),
            **parameters,
            "client_encoding": "UTF8",
        }
    )
    # When psycopg prepares statements, it drops all of them at each rollback, and ours too.
    connection.prepare_threshold = None
    if connection.execute("SELECT pg_backend_pid()").fetchone() == (connection.info.backend_pid,):
        connection.prepared = set()
    connection.rollback()
    connection.patience = patience
    return connection
