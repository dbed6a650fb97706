"""Pushes, counters and resources; a message's and a delivery's details; NAESB's own tables."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "counters",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_counters"),
    )
    op.create_table(
        "resources",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_resources"),
    )
    op.create_table(
        "naesb_refnums",
        sa.Column("partner_id", sa.Text(), nullable=False),
        sa.Column("refnum", sa.Text(), nullable=False),
        sa.Column("message_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["message_id"], ["messages.id"], name="fk_naesb_refnums_message_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("partner_id", "refnum", "message_id", name="pk_naesb_refnums"),
    )
    op.create_index("ix_naesb_refnums_message_id", "naesb_refnums", ["message_id"], unique=False)
    op.create_table(
        "x12_groups",
        sa.Column("message_id", sa.BigInteger(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("link", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["message_id"], ["messages.id"], name="fk_x12_groups_message_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("message_id", "position", name="pk_x12_groups"),
    )
    op.create_index("ix_x12_groups_link", "x12_groups", ["link"], unique=False)
    op.create_table(
        "pushes",
        sa.Column("delivery_id", sa.BigInteger(), nullable=False),
        sa.Column("market", sa.Text(), nullable=False),
        sa.Column("lane", sa.Text(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("in_flight", sa.Boolean(), nullable=False),
        sa.Column("first_tried_at", sa.Double(), nullable=True),
        sa.Column("ready_at", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["delivery_id"], ["deliveries.id"], name="fk_pushes_delivery_id"),
        sa.PrimaryKeyConstraint("delivery_id", name="pk_pushes"),
    )
    op.add_column("deliveries", sa.Column("details", sa.JSON(), nullable=True))
    op.add_column("messages", sa.Column("details", sa.JSON(), nullable=True))
