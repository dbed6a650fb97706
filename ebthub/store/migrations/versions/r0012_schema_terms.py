"""The days on which a schema set is accepted."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.create_table(
        "schema_terms",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("first_day", sa.Text()),
        sa.Column("last_day", sa.Text()),
        sa.Column("told_at", sa.Double(), nullable=False),
    )
