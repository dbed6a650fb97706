"""Retired keys and their statements, certificates, changes of the vault key, and ids that are used once."""

import time

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"

# The highest message id that another row remembers. An archive that was pruned until it was empty has forgotten it.
_REMEMBERED = """
    SELECT max(number) FROM (
        SELECT id AS number FROM messages UNION ALL SELECT good_through FROM parties
        UNION ALL SELECT good_through FROM former_keys
        UNION ALL SELECT value FROM counters WHERE name IN ('restored through', 'indexed through', 'unindexed through')
    ) AS numbers
"""


def upgrade() -> None:
    for table in ("party_keys", "former_keys", "hub_keys"):
        op.add_column(table, sa.Column("retired_at", sa.Double))
    op.add_column("hub_keys", sa.Column("statement", sa.Text))
    op.add_column("hub_keys", sa.Column("statement_number", sa.BigInteger, nullable=False, server_default="0"))
    op.execute(sa.text("UPDATE hub_keys SET retired_at = :now WHERE state = 'retired'").bindparams(now=time.time()))
    op.add_column("mentions", sa.Column("generation", sa.Integer, nullable=False, server_default="0"))
    op.add_column("pulls", sa.Column("ends_at", sa.Double))
    op.create_table("certificates", sa.Column("digest", sa.Text, primary_key=True))
    op.create_table(
        "handovers",
        sa.Column("node", sa.Text, primary_key=True),
        sa.Column("public_key", sa.Text, nullable=False),
        sa.Column("proof", sa.Text, nullable=False),
        sa.Column("answer", sa.LargeBinary),
        sa.Column("is_done", sa.Boolean, nullable=False),
    )
    _never_reuse_ids()


def _never_reuse_ids() -> None:
    connection = op.get_bind()
    last = {"last": connection.scalar(sa.text(_REMEMBERED)) or 0}
    if connection.dialect.name != "sqlite":
        sequence = "pg_get_serial_sequence('messages', 'id')"
        if last["last"]:
            connection.execute(sa.text(f"SELECT setval({sequence}, greatest(:last, nextval({sequence})))"), last)
        return
    for table in ("messages", "deliveries", "alerts", "outbox"):
        with op.batch_alter_table(table, recreate="always", table_kwargs={"sqlite_autoincrement": True}):
            pass
    connection.execute(sa.text("DELETE FROM sqlite_sequence WHERE name = 'messages'"))
    connection.execute(sa.text("INSERT INTO sqlite_sequence VALUES ('messages', :last)"), last)
