"""The core's tables. Times are epoch seconds. A change here needs a migration."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    TypeDecorator,
    false,
    text,
    types,
)

from ebthub.basics import installed

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


class Text(TypeDecorator[str]):
    """PostgreSQL cannot store a NUL, and a partner can send one. It is replaced on both databases alike."""

    impl = types.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Any) -> Any:
        return value.replace("\0", "\ufffd") if isinstance(value, str) else value


# SQLite numbers rows itself only in a column declared exactly INTEGER. It gives the numbers of deleted rows again,
# unless the table has `sqlite_autoincrement`, which is therefore set wherever a number is remembered or shown.
Serial = BigInteger().with_variant(Integer, "sqlite")


def key(name: str, *args: Any) -> Column[Any]:
    return Column(name, *args, primary_key=True)


def required(name: str, *args: Any, **options: Any) -> Column[Any]:
    return Column(name, *args, nullable=False, **options)


def partial_index(name: str, where: str, *columns: str, unique: bool = False) -> Index:
    return Index(name, *columns, unique=unique, sqlite_where=text(where), postgresql_where=text(where))


parties = Table(
    "parties",
    metadata,
    key("id", Text),
    required("role", Text),
    required("name", Text),
    required("user_id", Text),
    required("password_hash", Text),
    required("email", Text),
    required("phone", Text),
    Column("duns", Text, unique=True),
    required("suspended", Boolean),
    required("options", JSON),
    required("added_at", Double),
    # A removed party stays on record for the archive's sake.
    Column("removed_at", Double),
    # The last message that came while it was in good standing, if it has been removed since.
    Column("good_through", BigInteger),
)

party_keys = Table(
    "party_keys",
    metadata,
    key("party_id", Text, ForeignKey("parties.id")),
    key("fingerprint", Text),
    required("material", LargeBinary),
    required("description", Text),
    required("added_at", Double),
    Column("expires_at", Double),
    # A removed key stays on record: it is what proves the signatures in the archive.
    Column("removed_at", Double),
    required("revoked", Boolean, server_default=false()),
    # When a peer hub said that it had replaced this key.
    Column("retired_at", Double),
)

# Each key as it was before it was replaced, revoked or removed, and the last message that had come by then.
former_keys = Table(
    "former_keys",
    metadata,
    key("id", Serial),
    required("party_id", Text, ForeignKey("parties.id"), index=True),
    required("fingerprint", Text),
    required("material", LargeBinary),
    required("description", Text),
    Column("expires_at", Double),
    required("good_through", BigInteger),
    Column("retired_at", Double),
)

hub_keys = Table(
    "hub_keys",
    metadata,
    key("fingerprint", Text),
    required("state", Text),
    required("material", LargeBinary),
    required("sealed_secret", LargeBinary),
    required("description", Text),
    required("added_at", Double),
    Column("expires_at", Double),
    Column("retired_at", Double),
    # The last statement of the hub's keys that this key has signed.
    Column("statement", Text),
    required("statement_number", BigInteger, server_default="0"),
)

# The SHA-256 of each TLS certificate that the hub has had.
certificates = Table("certificates", metadata, key("digest", Text))

# While vault.key is being changed: each node's request for the new keys, and the answer.
handovers = Table(
    "handovers",
    metadata,
    key("node", Text),
    required("public_key", Text),
    required("proof", Text),
    Column("answer", LargeBinary),
    required("is_done", Boolean),
)

chunks = Table("chunks", metadata, key("payload", Text), key("position", Integer), required("data", LargeBinary))

# Large payloads that are being written and that no row points to yet.
staged = Table("staged", metadata, key("payload", Text), required("begun_at", Double))

# What came in, as it came.
messages = Table(
    "messages",
    metadata,
    key("id", Serial),
    required("doc_id", Text, unique=True),
    required("market", Text),
    required("party_id", Text, ForeignKey("parties.id")),
    required("received_at", Double, index=True),
    required("payload", Text),
    required("size", BigInteger),
    required("sha256", Text),
    required("state", Text),
    Column("settled_at", Double),
    Column("kind", Text),
    Column("sender", Text),
    Column("recipient", Text),
    Column("reference", Text),
    Column("digest", Text),
    Column("signer", Text),
    Column("verdict", Text),
    Column("cause", Text),
    # The message that this one repeats or acknowledges.
    Column("about_id", BigInteger, index=True),
    # What its sender calls it, such as its doc_id on the peer that it was pulled from.
    Column("origin_id", Text, index=True),
    # What its market needs to know of how it came. Never content.
    Column("details", JSON),
    # When its sender gave it to its first hub, by the clock of `order.py`. Its job and its deliveries have a copy.
    required("sent_at", Double, server_default="0", index=True),
    Index("ix_messages_reference", "reference", "sender"),
    Index("ix_messages_state", "state", "id"),
    Index("ix_messages_party_id", "party_id", "id"),
    sqlite_autoincrement=True,
)

# The transactions inside a message: references and places, never values.
items = Table(
    "items",
    metadata,
    key("message_id", BigInteger, ForeignKey("messages.id")),
    # In the key, so that rows stored in the order of their references fill both the table and its index in order.
    Column("reference", Text, primary_key=True, index=True),
    key("position", Integer),
    required("kind", Text),
    Column("fault", Text),
    # True for a request that has had no reply, and otherwise None.
    Column("awaits", Boolean),
    # The reference of the request that it answers.
    Column("answers", Text),
    # For a request: the message that holds its reply.
    Column("reply_id", BigInteger),
    # For a reply: "accepted" or "rejected", and the codes of its reasons. Its free text is never kept.
    Column("result", Text),
    Column("code", Text),
    partial_index("ix_items_awaits", "awaits IS NOT NULL", "message_id", "reference"),
    partial_index("ix_items_answers", "answers IS NOT NULL", "answers"),
    sqlite_with_rowid=False,
)

# Where each account, transaction type and party's name occurs, by its keyed hash.
mentions = Table(
    "mentions",
    metadata,
    key("token", BigInteger),
    key("message_id", BigInteger),
    key("position", Integer),
    required("went_on", Boolean),
    # How often vault.key had been changed when the hash was made.
    required("generation", Integer, server_default="0"),
    sqlite_with_rowid=False,
)

# Both sides of each message that has a request with no reply, or had one until lately.
open_requests = Table(
    "open_requests", metadata, key("party", Text), key("message_id", BigInteger), sqlite_with_rowid=False
)

# Work on replies that is too much for one transaction, a page in each row: replies to apply, or requests to reopen.
reply_queue = Table(
    "reply_queue",
    metadata,
    key("id", Serial),
    required("message_id", BigInteger, ForeignKey("messages.id", ondelete="CASCADE")),
    Column("replies", JSON),
    Column("reopens_from", Integer),
)

# A document is accepted only with a new row here. `follows` counts the earlier uses of its reference.
accepted = Table(
    "accepted",
    metadata,
    key("sender", Text),
    key("reference", Text),
    key("follows", BigInteger),
    required("message_id", BigInteger, ForeignKey("messages.id", ondelete="CASCADE"), index=True),
)

# What the monthly report would have counted in the messages that have been pruned.
pruned_totals = Table(
    "pruned_totals",
    metadata,
    key("month", Text),
    key("party", Text),
    key("measure", Text),
    key("detail", Text),
    required("total", Double),
)

# What goes out, as it goes. A party's mailbox is its rows that are still open.
deliveries = Table(
    "deliveries",
    metadata,
    key("id", Serial),
    required("doc_id", Text, unique=True),
    required("message_id", BigInteger, ForeignKey("messages.id"), index=True),
    required("market", Text),
    required("party_id", Text, ForeignKey("parties.id")),
    required("kind", Text),
    required("sender", Text),
    required("reference", Text),
    required("is_answer", Boolean),
    required("payload", Text),
    required("size", BigInteger),
    required("sha256", Text),
    required("received_at", Double),
    required("placed_at", Double),
    required("state", Text),
    Column("downloaded_at", Double),
    Column("relisted_at", Double),
    # When the recipient's acknowledgement is due; cleared once it has come or been reported missing.
    Column("due_at", Double, index=True),
    Column("acknowledged_at", Double),
    Column("verdict", Text),
    Column("details", JSON),
    required("sent_at", Double, server_default="0"),
    # Its place among its uploader's documents: the number of its message, or of an earlier copy.
    required("position", BigInteger, server_default="0"),
    # For what is never acknowledged: until when it is listed among the downloaded.
    Column("listed_until", Double),
    # Why it is held or was given up, and the doc_id of the delivery that it was moved to.
    Column("cause", Text),
    Column("moved_to", Text),
    # An operator has let the later documents of its pair pass.
    required("is_released", Boolean, server_default=false()),
    Index("ix_deliveries_mailbox", "party_id", "state", "market", "sent_at", "position", "message_id", "id"),
    partial_index("ix_deliveries_queued", "state = 'queued'", "message_id", "sent_at"),
    partial_index("ix_deliveries_lingering", "listed_until IS NOT NULL", "party_id", "listed_until"),
    Index("ix_deliveries_reference", "reference", "party_id"),
    sqlite_autoincrement=True,
)

jobs = Table(
    "jobs",
    metadata,
    key("message_id", BigInteger, ForeignKey("messages.id")),
    required("party_id", Text),
    # Jobs are taken round by round, one of each party. A held job has no round, and only keeps its place in line.
    Column("round", BigInteger),
    required("size", BigInteger),
    required("ready_at", Double),
    required("crashes", Integer),
    Column("node", Text, index=True),
    Column("lease", Text),
    required("market", Text, server_default=""),
    # Its sender and recipient, once they are known.
    Column("pair", Text),
    required("failures", Integer, server_default="0"),
    # For a message that is settled, and has deliveries that were recalled.
    required("is_resend", Boolean, server_default=false()),
    required("sent_at", Double, server_default="0"),
    Index("ix_jobs_line", "party_id", "message_id"),
    Index("ix_jobs_pair", "pair", "sent_at"),
    Index("ix_jobs_round", "round", "message_id"),
    Index("ix_jobs_party_id", "party_id", "round"),
)

# How often each party has had mail, and a changed fate. A party's counts are the sums of its rows.
news = Table(
    "news",
    metadata,
    key("id", Serial),
    required("party_id", Text, index=True),
    required("mail", BigInteger),
    required("fates", BigInteger),
)

schedules = Table(
    "schedules",
    metadata,
    key("name", Text),
    required("due_at", Double),
    required("failures", Integer),
    Column("node", Text),
    Column("leased_until", Double),
    Column("started_at", Double),
    Column("tried_at", Double),
    Column("succeeded_at", Double),
    Column("error", Text),
)

alerts = Table(
    "alerts",
    metadata,
    key("id", Serial),
    required("kind", Text),
    required("party_id", Text),
    required("raised_at", Double),
    required("updated_at", Double),
    required("mails", Integer),
    Column("mailed_at", Double),
    Column("acknowledged_at", Double),
    Column("acknowledged_by", Text),
    Column("escalated_at", Double),
    Column("cleared_at", Double),
    partial_index("ix_alerts_open", "cleared_at IS NULL", "kind", "party_id", unique=True),
    sqlite_autoincrement=True,
)

alert_cases = Table(
    "alert_cases",
    metadata,
    key("alert_id", BigInteger, ForeignKey("alerts.id")),
    key("subject", Text),
    required("detail", Text),
    required("raised_at", Double),
    required("mailed", Boolean),
    Column("cleared_at", Double),
)

outbox = Table(
    "outbox",
    metadata,
    key("id", Serial),
    required("address", Text),
    required("subject", Text),
    required("body", Text),
    required("queued_at", Double),
    required("tries", Integer),
    required("ready_at", Double),
    Column("sent_at", Double, index=True),
    Column("error", Text),
    # Whom it is for, so that it can follow a change of address.
    Column("addressee", Text),
    sqlite_autoincrement=True,
)

audit = Table(
    "audit",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    required("at", Double),
    required("actor", Text),
    required("action", Text),
    required("subject", Text, index=True),
    required("detail", Text),
    required("hash", Text),
    # The keyed hash that its writer gave it. The oldest entries have none.
    Column("proof", Text),
)

# Entries that have yet to be chained into the audit trail.
audit_queue = Table(
    "audit_queue",
    metadata,
    key("id", Serial),
    required("at", Double),
    *(required(name, Text) for name in ("actor", "action", "subject", "detail", "proof")),
)

# The peers that a restored hub has yet to ask for what it had from them.
catch_ups = Table("catch_ups", metadata, key("peer_id", Text, ForeignKey("parties.id")), required("since", Double))

clock_samples = Table(
    "clock_samples",
    metadata,
    key("id", Serial),
    required("at", Double, index=True),
    required("node", Text),
    required("server", Text),
    Column("offset", Double),
    Column("stratum", Integer),
    Column("fault", Text),
)

# Each unbroken stretch in which a node was serving.
uptime = Table(
    "uptime",
    metadata,
    key("id", Serial),
    required("node", Text),
    required("started_at", Double),
    required("seen_at", Double, index=True),
    required("stopped", Boolean),
    # Of the TLS certificate that it serves, which its files may no longer be.
    Column("certificate_end", Double),
)

certifications = Table(
    "certifications",
    metadata,
    key("id", Serial),
    required("at", Double),
    required("hub_id", Text),
    required("result", Text),
    required("report", JSON),
)

invitations = Table(
    "invitations",
    metadata,
    key("id", Text),
    required("password_hash", Text),
    required("name", Text),
    required("email", Text),
    required("is_test", Boolean),
    required("expires_at", Double),
    # The fingerprint of the key that joined.
    Column("used_with", Text),
)

operators = Table(
    "operators",
    metadata,
    key("name", Text),
    required("role", Text),
    required("password_hash", Text),
    required("added_at", Double),
    # The one party that a participant may see.
    Column("party_id", Text),
    Column("second_factor", JSON),
)

logins = Table(
    "logins",
    metadata,
    key("kind", Text),
    key("name", Text),
    Column("last_at", Double),
    Column("failed_at", Double),
    Column("last_from", Text),
    Column("failed_from", Text),
    required("failures", BigInteger),
)

# Whatever stands for an operator's login: a browser's session, a one-time link, or an API token.
tickets = Table(
    "tickets",
    metadata,
    key("hash", Text),
    required("kind", Text),
    required("operator", Text, ForeignKey("operators.name")),
    required("issued_at", Double),
    required("used_at", Double),
    Column("expires_at", Double),
    # Shown once on the session's next page.
    Column("notice", Text),
)

# Running totals, so that metrics need not count the archive. By uploader, so that no two of them need the same row.
tallies = Table(
    "tallies",
    metadata,
    key("market", Text),
    key("state", Text),
    key("verdict", Text),
    key("party_id", Text),
    required("total", BigInteger),
)

# Deliveries that the hub must take to their recipient, which has no mailbox here.
pushes = Table(
    "pushes",
    metadata,
    key("delivery_id", BigInteger, ForeignKey("deliveries.id")),
    required("market", Text),
    # Those of one lane go one at a time.
    required("lane", Text),
    required("tries", Integer),
    required("in_flight", Boolean),
    Column("first_tried_at", Double),
    # None while it is held for an operator.
    Column("ready_at", Double),
    # It holds back the later ones of its pair. None for an answer, and for one that an operator has released.
    Column("pair", Text),
    required("position", BigInteger, server_default="0"),
    Index("ix_pushes_lane", "lane", "pair", "position"),
)

counters = Table("counters", metadata, key("name", Text), required("value", BigInteger))


def every() -> list[Table]:
    """The markets' too, each after those that it points to."""
    for market in installed.markets():
        market.tables()
    return metadata.sorted_tables
