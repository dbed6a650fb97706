"""The time at which each document was first sent. What is stored already counts as older than all that is to come."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    for table in ("messages", "deliveries", "jobs", "pulls"):
        op.add_column(table, sa.Column("sent_at", sa.Double, nullable=False, server_default="0"))
    op.add_column("pulls", sa.Column("is_dated", sa.Boolean, nullable=False, server_default=sa.false()))
    op.create_index("ix_messages_sent_at", "messages", ["sent_at"])
    op.create_index("ix_jobs_pair", "jobs", ["pair", "sent_at"])
    op.create_index("ix_pulls_sent_at", "pulls", ["peer_id", "sent_at"])

    for name in ("mailbox", "queued"):
        op.drop_index(f"ix_deliveries_{name}", "deliveries")
    place = ["sent_at", "position", "message_id", "id"]
    op.create_index("ix_deliveries_mailbox", "deliveries", ["party_id", "state", "market", *place])
    only = sa.text("state = 'queued'")
    op.create_index(
        "ix_deliveries_queued", "deliveries", ["message_id", "sent_at"], sqlite_where=only, postgresql_where=only
    )
