"""Order, moves and restores: places in line, former keys and claims, and what a restored hub has yet to catch up."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_PAIR = "(SELECT m.sender || '\t' || m.recipient FROM messages m WHERE m.id = {})"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("market", sa.Text(), nullable=False, server_default=""))
    op.add_column("jobs", sa.Column("pair", sa.Text()))
    op.add_column("jobs", sa.Column("failures", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("is_resend", sa.Boolean(), nullable=False, server_default=sa.false()))
    with op.batch_alter_table("jobs") as jobs:
        jobs.alter_column("turn", existing_type=sa.BigInteger(), nullable=True)
    op.execute("UPDATE jobs SET market = (SELECT m.market FROM messages m WHERE m.id = jobs.message_id)")
    op.create_index("ix_jobs_line", "jobs", ["party_id", "message_id"])

    op.add_column("deliveries", sa.Column("position", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("deliveries", sa.Column("listed_until", sa.Double()))
    op.execute("UPDATE deliveries SET position = message_id")
    op.drop_index("ix_deliveries_mailbox", "deliveries")
    op.create_index(
        "ix_deliveries_mailbox", "deliveries", ["party_id", "state", "market", "position", "message_id", "id"]
    )
    for name, columns, where in (
        ("queued", ["message_id"], "state = 'queued'"),
        ("lingering", ["party_id", "listed_until"], "listed_until IS NOT NULL"),
    ):
        only = sa.text(where)
        op.create_index(f"ix_deliveries_{name}", "deliveries", columns, sqlite_where=only, postgresql_where=only)

    op.add_column("pushes", sa.Column("pair", sa.Text()))
    op.add_column("pushes", sa.Column("position", sa.BigInteger(), nullable=False, server_default="0"))
    op.execute("UPDATE pushes SET position = (SELECT d.message_id FROM deliveries d WHERE d.id = pushes.delivery_id)")
    # What is held already has been overtaken, and goes on holding nothing back.
    op.execute(
        f"UPDATE pushes SET pair = {_PAIR.format('pushes.position')} WHERE ready_at IS NOT NULL "
        "AND NOT (SELECT d.is_answer FROM deliveries d WHERE d.id = pushes.delivery_id)"
    )
    op.create_index("ix_pushes_lane", "pushes", ["lane", "pair", "position"])

    op.add_column("pulls", sa.Column("sender", sa.Text(), nullable=False, server_default=""))
    op.add_column("pulls", sa.Column("recipient", sa.Text(), nullable=False, server_default=""))
    op.add_column("pulls", sa.Column("gives_way", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("parties", sa.Column("good_through", sa.BigInteger()))
    op.add_column("party_keys", sa.Column("revoked", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("routes", sa.Column("ended_at", sa.Double()))
    op.add_column("uptime", sa.Column("certificate_end", sa.Double()))
    op.create_table(
        "former_keys",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("party_id", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("material", sa.LargeBinary(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.Double()),
        sa.Column("good_through", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["party_id"], ["parties.id"], name="fk_former_keys_party_id"),
        sa.PrimaryKeyConstraint("id", name="pk_former_keys"),
    )
    op.create_index("ix_former_keys_party_id", "former_keys", ["party_id"])
    op.create_table(
        "catch_ups",
        sa.Column("peer_id", sa.Text(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["peer_id"], ["parties.id"], name="fk_catch_ups_peer_id"),
        sa.PrimaryKeyConstraint("peer_id", name="pk_catch_ups"),
    )
