"""The gateway's tables. A change here needs a migration."""

from sqlalchemy import JSON, BigInteger, Column, Double, ForeignKey, Index, Integer, Table

from ebthub.store.lifetimes import Lasts, Lifetimes
from ebthub.store.tables import Text, metadata, required

rgma_transfers = Table(
    "rgma_transfers",
    metadata,
    Column(
        "message_id", BigInteger, ForeignKey("messages.id", ondelete="CASCADE"), primary_key=True, autoincrement=False
    ),
    required("network_id", Text),
    required("from_gateway", Text),
    Column("to_gateway", Text),
    required("file_key", Text, index=True),
    required("header", JSON),
    required("size", BigInteger),
    required("started_at", Double),
    Column("ended_at", Double, index=True),
    Column("code", Integer),
    Index("ix_rgma_transfers_network_id", "network_id", "from_gateway", unique=True),
)

LIFETIMES: Lifetimes = {rgma_transfers: Lasts.AS_ITS_MESSAGE}
