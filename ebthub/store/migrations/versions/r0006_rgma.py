"""The RGMA gateway's log of transfers."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "rgma_transfers",
        sa.Column("message_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("network_id", sa.Text(), nullable=False),
        sa.Column("from_gateway", sa.Text(), nullable=False),
        sa.Column("to_gateway", sa.Text(), nullable=True),
        sa.Column("file_key", sa.Text(), nullable=False),
        sa.Column("header", sa.JSON(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("ended_at", sa.Double(), nullable=True),
        sa.Column("code", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["message_id"], ["messages.id"], name="fk_rgma_transfers_message_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("message_id", name="pk_rgma_transfers"),
    )
    op.create_index("ix_rgma_transfers_ended_at", "rgma_transfers", ["ended_at"], unique=False)
    op.create_index("ix_rgma_transfers_file_key", "rgma_transfers", ["file_key"], unique=False)
    op.create_index("ix_rgma_transfers_network_id", "rgma_transfers", ["network_id", "from_gateway"], unique=True)
