"""Counts of each party's news, for requests that wait, and whom each e-mail is for."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

# A mail to a party has that party's id at the end of its subject. Any other mail keeps the address that it has.
_ADDRESSEES = """
    UPDATE outbox SET addressee = (
        SELECT min('party ' || parties.id) FROM parties
        WHERE parties.email = outbox.address AND substr(subject, length(subject) - length(parties.id) - 1)
            = '(' || parties.id || ')'
    )
    WHERE sent_at IS NULL
"""


def upgrade() -> None:
    op.create_table(
        "news",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite")),
        sa.Column("party_id", sa.Text, nullable=False),
        sa.Column("mail", sa.BigInteger, nullable=False),
        sa.Column("fates", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_news"),
    )
    op.create_index("ix_news_party_id", "news", ["party_id"])
    op.add_column("outbox", sa.Column("addressee", sa.Text))
    op.execute(_ADDRESSEES)
