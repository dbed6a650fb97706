"""Ontario's tables. A change here needs a migration."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    false,
    select,
)

from ebthub.store.lifetimes import Lasts, Lifetimes
from ebthub.store.tables import Serial, Text, key, metadata, parties, required

schema_sets = Table(
    "schema_sets",
    metadata,
    key("name", Text),
    required("sha256", Text),
    required("archive", LargeBinary),
    required("installed_at", Double),
)

# The days on which a set is accepted, in ISO 8601. The bundled set may have them too.
schema_terms = Table(
    "schema_terms",
    metadata,
    key("name", Text),
    Column("first_day", Text),
    Column("last_day", Text),
    # When the parties were last told of them.
    required("told_at", Double),
)

# What each peer last said of its subscribers. A licence may be claimed by several.
routes = Table(
    "routes",
    metadata,
    key("licence", Text),
    key("peer_id", Text, ForeignKey("parties.id")),
    required("suspended", Boolean),
    required("claimed_at", Double),
    Column("test", Boolean),
    # A claim that was withdrawn stays for a while: its hub may still hold mail from that subscriber, or for it.
    Column("ended_at", Double),
)

# Documents seen in a peer's Directory. Written before they are fetched, since fetching unlists them.
pulls = Table(
    "pulls",
    metadata,
    key("id", Serial),
    required("peer_id", Text, ForeignKey("parties.id")),
    required("doc_id", Text),
    required("relisted", Text),
    required("wanted", Boolean),
    required("ready_at", Double),
    required("tries", Integer),
    Column("sha256", Text),
    # The pair, as far as the listing tells. A pull holds back the later pulls that may be of its pair.
    required("sender", Text, server_default=""),
    required("recipient", Text, server_default=""),
    # Set once the pull has failed too often or has been released. It then holds back no other pull.
    required("gives_way", Boolean, server_default=false()),
    # The hub stops trying at this time, if the pull gives way.
    Column("ends_at", Double),
    # The pulled message gets this `sent_at`. It is the time of the listing, less any age that the peer has told.
    required("sent_at", Double, server_default="0"),
    required("is_dated", Boolean, server_default=false()),
    Index("ix_pulls_sent_at", "peer_id", "sent_at"),
    Index("ix_pulls_doc_id", "peer_id", "doc_id", unique=True),
    Index("ix_pulls_wanted", "wanted", "peer_id", "id"),
)

polls = Table(
    "polls",
    metadata,
    key("id", Serial),
    required("peer_id", Text),
    required("direction", Text),
    required("at", Double),
    # Since the poll before, outside the maintenance window.
    Column("gap", Double),
    Index("ix_polls_peer_id", "peer_id", "direction", "at"),
)

# Deliveries that an ebthub has answered for, and whose final fate it has yet to tell.
awaited_fates = Table(
    "awaited_fates",
    metadata,
    Column(
        "delivery_id",
        BigInteger,
        ForeignKey("deliveries.id", ondelete="CASCADE"),
        primary_key=True,
        autoincrement=False,
    ),
    required("peer_id", Text),
    required("ask_at", Double),
    Index("ix_awaited_fates_due", "peer_id", "ask_at"),
)


def _pulls_before(cutoff: float) -> ColumnElement[bool]:
    of_former_peers = pulls.c.peer_id.in_(select(parties.c.id).where(parties.c.removed_at < cutoff))
    return (~pulls.c.wanted & (pulls.c.ready_at < cutoff)) | of_former_peers


LIFETIMES: Lifetimes = {
    **dict.fromkeys((schema_sets, schema_terms, routes), Lasts.BOUNDED),
    awaited_fates: Lasts.AS_ITS_MESSAGE,
    pulls: _pulls_before,
    polls: lambda cutoff: polls.c.at < cutoff,
}
