"""What transactions that run side by side rely on, and one state for each delivery in place of five flags."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_FLAGS = ("held", "released", "moved_to", "handed_back", "given_up")
_deliveries = sa.table(
    "deliveries", *map(sa.column, ("id", "state", "cause", "moved_to", "is_released")), sa.column("details", sa.JSON)
)


def upgrade() -> None:
    _create_tables()
    op.rename_table("askings", "open_requests")
    op.execute("DELETE FROM schedules WHERE name = 'askings'")
    op.drop_index("ix_alerts_open", "alerts")
    only = sa.text("cleared_at IS NULL")
    op.create_index(
        "ix_alerts_open", "alerts", ["kind", "party_id"], unique=True, sqlite_where=only, postgresql_where=only
    )

    op.drop_index("ix_jobs_turn", "jobs")
    op.execute("ALTER TABLE jobs RENAME COLUMN turn TO round")
    op.create_index("ix_jobs_round", "jobs", ["round", "message_id"])

    totals = op.get_bind().execute(sa.text("SELECT * FROM tallies")).mappings().all()
    op.drop_table("tallies")
    keys = (sa.Column(name, sa.Text(), primary_key=True) for name in ("market", "state", "verdict", "party_id"))
    tallies = op.create_table("tallies", *keys, sa.Column("total", sa.BigInteger(), nullable=False))
    op.bulk_insert(tallies, [{**row, "party_id": ""} for row in totals])

    op.add_column("deliveries", sa.Column("cause", sa.Text()))
    op.add_column("deliveries", sa.Column("moved_to", sa.Text()))
    op.add_column("deliveries", sa.Column("is_released", sa.Boolean(), nullable=False, server_default=sa.false()))
    _fold_flags_into_states()


def _create_tables() -> None:
    def message_id() -> sa.Column[Any]:
        return sa.Column(
            "message_id", sa.BigInteger(), sa.ForeignKey("messages.id", ondelete="CASCADE"), nullable=False
        )

    op.create_table(
        "audit_queue",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("at", sa.Double(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("actor", "action", "subject", "detail", "proof")),
    )
    op.create_table(
        "reply_queue",
        sa.Column("id", _SERIAL, primary_key=True),
        message_id(),
        sa.Column("replies", sa.JSON()),
        sa.Column("reopens_from", sa.Integer()),
    )
    # It starts empty, because it guards only against two copies that are settled at the same moment.
    op.create_table(
        "accepted",
        sa.Column("sender", sa.Text(), primary_key=True),
        sa.Column("reference", sa.Text(), primary_key=True),
        sa.Column("follows", sa.BigInteger(), primary_key=True),
        message_id(),
    )
    op.create_index("ix_accepted_message_id", "accepted", ["message_id"])


def _fold_flags_into_states() -> None:
    connection, d = op.get_bind(), _deliveries.c
    unposted = set(connection.scalars(sa.text("SELECT delivery_id FROM pushes WHERE ready_at IS NULL")))
    has_flag = sa.or_(*(sa.cast(d.details, sa.Text).contains(f'"{flag}"') for flag in _FLAGS))
    for row in connection.execute(sa.select(_deliveries).where(has_flag | d.id.in_(unposted))).all():
        details = dict(row.details or {})
        flags = {flag: details.pop(flag, None) for flag in _FLAGS}
        state = _state(row.state, flags, row.id in unposted)
        cause = (flags["held"] or "it could not be posted") if state.startswith("held") else None
        changes = {"state": state, "cause": cause, "moved_to": flags["moved_to"], "details": details}
        changes["is_released"] = bool(flags["released"])
        connection.execute(sa.update(_deliveries).where(d.id == row.id).values(changes))


def _state(old: str, flags: dict[str, Any], is_unposted: bool) -> str:
    if flags["moved_to"]:
        return "moved"
    if flags["given_up"]:
        return "abandoned"
    if old in ("recalled", "stale"):
        recalled = "returned" if flags["handed_back"] else old
        return f"held_{recalled}" if flags["held"] else recalled
    return "held_post" if is_unposted and old in ("queued", "waiting") else old
