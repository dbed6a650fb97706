"""Each party's unanswered requests, in indexes of their own."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    only = sa.text("awaits IS NOT NULL")
    for name, side in (("asker", "sender"), ("asked", "recipient")):
        op.add_column("items", sa.Column(name, sa.Text()))
        op.execute(f"UPDATE items SET {name} = (SELECT {side} FROM messages WHERE id = message_id) WHERE {only}")
        columns = [name, "message_id", "reference"]
        op.create_index(f"ix_items_{name}", "items", columns, sqlite_where=only, postgresql_where=only)
