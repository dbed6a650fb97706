"""Routes, pulls, polls, clock samples and uptime; removed parties."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "clock_samples",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("node", sa.Text(), nullable=False),
        sa.Column("server", sa.Text(), nullable=False),
        sa.Column("offset", sa.Double(), nullable=True),
        sa.Column("stratum", sa.Integer(), nullable=True),
        sa.Column("fault", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_clock_samples"),
    )
    op.create_index("ix_clock_samples_at", "clock_samples", ["at"], unique=False)
    op.create_table(
        "polls",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("peer_id", sa.Text(), nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("gap", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_polls"),
    )
    op.create_index("ix_polls_peer_id", "polls", ["peer_id", "direction", "at"], unique=False)
    op.create_table(
        "uptime",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("node", sa.Text(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("seen_at", sa.Double(), nullable=False),
        sa.Column("stopped", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_uptime"),
    )
    op.create_index("ix_uptime_seen_at", "uptime", ["seen_at"], unique=False)
    op.create_table(
        "pulls",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("peer_id", sa.Text(), nullable=False),
        sa.Column("doc_id", sa.Text(), nullable=False),
        sa.Column("relisted", sa.Text(), nullable=False),
        sa.Column("wanted", sa.Boolean(), nullable=False),
        sa.Column("ready_at", sa.Double(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["peer_id"], ["parties.id"], name="fk_pulls_peer_id"),
        sa.PrimaryKeyConstraint("id", name="pk_pulls"),
    )
    op.create_index("ix_pulls_doc_id", "pulls", ["peer_id", "doc_id"], unique=True)
    op.create_index("ix_pulls_wanted", "pulls", ["wanted", "peer_id", "id"], unique=False)
    op.create_table(
        "routes",
        sa.Column("licence", sa.Text(), nullable=False),
        sa.Column("peer_id", sa.Text(), nullable=False),
        sa.Column("suspended", sa.Boolean(), nullable=False),
        sa.Column("claimed_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["peer_id"], ["parties.id"], name="fk_routes_peer_id"),
        sa.PrimaryKeyConstraint("licence", "peer_id", name="pk_routes"),
    )
    op.add_column("messages", sa.Column("origin_id", sa.Text(), nullable=True))
    op.create_index("ix_messages_origin_id", "messages", ["origin_id"], unique=False)
    op.add_column("parties", sa.Column("removed_at", sa.Double(), nullable=True))
