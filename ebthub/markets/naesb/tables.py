"""NAESB's tables. A change here needs a migration."""

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, Table

from ebthub.store.lifetimes import Lasts, Lifetimes
from ebthub.store.tables import Text, key, metadata, required

# Small files that an operator has installed, such as a data dictionary.
resources = Table("resources", metadata, key("name", Text), required("content", Text))

naesb_refnums = Table(
    "naesb_refnums",
    metadata,
    key("partner_id", Text),
    key("refnum", Text),
    Column("message_id", BigInteger, ForeignKey("messages.id", ondelete="CASCADE"), primary_key=True, index=True),
)

# The X12 functional groups that we have sent, each awaiting its 997.
x12_groups = Table(
    "x12_groups",
    metadata,
    key("message_id", BigInteger, ForeignKey("messages.id", ondelete="CASCADE")),
    key("position", Integer),
    required("link", Text, index=True),
    Column("status", Text),
)

LIFETIMES: Lifetimes = {resources: Lasts.BOUNDED, naesb_refnums: Lasts.AS_ITS_MESSAGE, x12_groups: Lasts.AS_ITS_MESSAGE}
