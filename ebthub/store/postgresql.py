"""The hub lock on PostgreSQL, and what keeps a frozen node from holding on to it."""

from sqlalchemy import Connection, text

# Seconds. Shorter than the wait for a lock, so that a writer outlasts a frozen node that is in its way.
FROZEN_AFTER = 5
_HUB_LOCK = 0x656274
# Set for each transaction, because a pooler shares its sessions and refuses start-up options.
_SETTINGS = """SELECT set_config('lock_timeout', :wait, true),
    set_config('idle_in_transaction_session_timeout', :idle, true),
    CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"""
_EXCLUSIVE = text(f"{_SETTINGS}, pg_advisory_xact_lock({_HUB_LOCK})")
_SHARED = text(f"{_SETTINGS}, pg_advisory_xact_lock_shared({_HUB_LOCK})")
_END_FROZEN = text(f"""SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN pg_locks USING (pid)
    WHERE datname = current_database() AND usename = session_user AND locktype = 'advisory' AND objid = {_HUB_LOCK}
    AND state = 'active' AND wait_event_type = 'Client' AND state_change < now() - :seconds * interval '1 s'""")


def begin(connection: Connection, wait: float, *, exclusive: bool, may_idle: bool) -> None:
    # At this level, a statement that has waited for a lock is followed by ones that see what the holder committed.
    connection.execution_options(isolation_level="READ COMMITTED")
    settings = {"wait": f"{wait * 1000:.0f}", "idle": "5min" if may_idle else f"{FROZEN_AFTER * 1000:.0f}"}
    connection.execute(_EXCLUSIVE if exclusive else _SHARED, settings)


def end_frozen_transactions(connection: Connection) -> None:
    """The server times out a node that freezes between statements. A node that freezes within one is ended here."""
    connection.execute(_END_FROZEN, {"seconds": FROZEN_AFTER})
