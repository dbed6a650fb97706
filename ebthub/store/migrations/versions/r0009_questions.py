"""The index of accounts and replies, totals of what is pruned, participants' logins, and second factors."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("items", sa.Column("awaits", sa.Boolean()))
    op.add_column("items", sa.Column("answers", sa.Text()))
    for name, columns in (("awaits", ["message_id", "reference"]), ("answers", ["answers"])):
        only = sa.text(f"{name} IS NOT NULL")
        op.create_index(f"ix_items_{name}", "items", columns, sqlite_where=only, postgresql_where=only)
    op.create_table(
        "mentions",
        sa.Column("token", sa.BigInteger(), nullable=False),
        sa.Column("message_id", sa.BigInteger(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("went_on", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("token", "message_id", "position", name="pk_mentions"),
        sqlite_with_rowid=False,
    )
    op.execute("INSERT INTO counters SELECT 'unindexed through', coalesce(max(id), 0) FROM messages")
    keys = ("month", "party", "measure", "detail")
    op.create_table(
        "pruned_totals",
        *(sa.Column(name, sa.Text(), nullable=False) for name in keys),
        sa.Column("total", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint(*keys, name="pk_pruned_totals"),
    )
    op.add_column("operators", sa.Column("party_id", sa.Text()))
    op.add_column("operators", sa.Column("second_factor", sa.JSON()))
    op.create_table(
        "logins",
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("kind", "name")),
        *(sa.Column(name, sa.Double()) for name in ("last_at", "failed_at")),
        *(sa.Column(name, sa.Text()) for name in ("last_from", "failed_from")),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("kind", "name", name="pk_logins"),
    )
