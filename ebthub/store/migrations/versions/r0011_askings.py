"""The way from a party to its unanswered requests."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    keys = sa.Column("party", sa.Text(), primary_key=True), sa.Column("message_id", sa.BigInteger(), primary_key=True)
    op.create_table("askings", *keys, sqlite_with_rowid=False)
    awaiting = "id IN (SELECT message_id FROM items WHERE awaits IS NOT NULL)"
    sides = (f"SELECT {side}, id FROM messages WHERE {side} > '' AND {awaiting}" for side in ("sender", "recipient"))
    op.execute(f"INSERT INTO askings (party, message_id) {' UNION '.join(sides)}")
