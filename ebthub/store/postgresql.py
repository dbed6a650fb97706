"""The statements that only PostgreSQL gets: advisory locks, and the end of a frozen node's transaction."""

import zlib
from collections.abc import Iterable

from sqlalchemy import Connection, text

# Seconds. Shorter than the wait for a lock, so that a writer outlasts a frozen node that is in its way.
FROZEN_AFTER = 5
_HUB_LOCK = 0x656274
# Set for each transaction, because a pooler shares its sessions and refuses start-up options.
_SETTINGS = """SELECT set_config('lock_timeout', :wait, true),
    set_config('idle_in_transaction_session_timeout', '1min', true),
    CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"""
_EXCLUSIVE = text(f"{_SETTINGS}, pg_advisory_xact_lock({_HUB_LOCK})")
_SHARED = text(f"{_SETTINGS}, pg_advisory_xact_lock_shared({_HUB_LOCK})")
_NAMES = text(f"SELECT pg_advisory_xact_lock({_HUB_LOCK}, key) FROM unnest(CAST(:keys AS integer[])) AS key")
_END_FROZEN = text(f"""SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN pg_locks USING (pid)
    WHERE datname = current_database() AND usename = session_user AND locktype = 'advisory' AND objid = {_HUB_LOCK}
    AND wait_event_type = 'Client' AND state_change < now() - :seconds * interval '1 s'""")


def begin(connection: Connection, wait: float, *, exclusive: bool) -> None:
    # At this level, a transaction that has waited for a lock sees what the lock's holder committed.
    connection.execution_options(isolation_level="READ COMMITTED")
    connection.execute(_EXCLUSIVE if exclusive else _SHARED, {"wait": f"{wait:g}s"})


def lock_names(connection: Connection, names: Iterable[str]) -> None:
    """The keys are sorted, so that two transactions cannot deadlock over them."""
    connection.execute(_NAMES, {"keys": sorted({zlib.crc32(name.encode()) >> 1 for name in names})})


def end_frozen_transactions(connection: Connection) -> None:
    """The server's own time-out is not enough: it does not run during a statement, or after a pipeline of them."""
    connection.execute(_END_FROZEN, {"seconds": FROZEN_AFTER})
