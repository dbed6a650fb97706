"""Invitations, and the fates that are awaited from peers."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "invitations",
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("id", "password_hash", "name", "email")),
        sa.Column("is_test", sa.Boolean(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.Column("used_with", sa.Text()),
        sa.PrimaryKeyConstraint("id", name="pk_invitations"),
    )
    op.create_table(
        "awaited_fates",
        sa.Column("delivery_id", sa.BigInteger(), nullable=False, autoincrement=False),
        sa.Column("peer_id", sa.Text(), nullable=False),
        sa.Column("ask_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["delivery_id"], ["deliveries.id"], name="fk_awaited_fates_delivery_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("delivery_id", name="pk_awaited_fates"),
    )
    op.create_index("ix_awaited_fates_due", "awaited_fates", ["peer_id", "ask_at"])
