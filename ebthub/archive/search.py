"""Find messages, newest first."""

from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import ColumnElement, or_, select

from ebthub.archive import scope, trace
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, EST
from ebthub.basics.text import one_line, plain
from ebthub.basics.verdicts import Verdict
from ebthub.core import audit
from ebthub.core.custody import mailboxes
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Tx
from ebthub.store import tokens
from ebthub.store.tables import deliveries, mentions, messages, parties

STATUSES = [*map(str, MessageState), *map(str, Verdict)]


@dataclass(frozen=True)
class Query:
    """As a person types it. What is empty is not asked for."""

    reference: str = ""
    party: str = ""
    status: str = ""
    market: str = ""
    since: str = ""
    until: str = ""
    account: str = field(default="", repr=False)
    type: str = ""


def find(tx: Tx, query: Query, limit: int, before: int | None = None) -> list[Message]:
    """`before` is the id of the last message on the page before."""
    m = messages.c
    found, newest = scope.visible(tx, select(messages)), m.id
    if before is not None:
        found = found.where(m.id < before)
    if query.reference:
        found = found.where(m.id.in_(trace.matching(query.reference)))
    if query.party:
        found = found.where(_of_party(tx, query.party))
    for what, text in (("type", query.type), ("account", query.account)):
        if text:
            named = mentions.alias(what)
            found = found.join(named, named.c.message_id == m.id).where(
                named.c.token.in_(tokens.every_token(tx.vault, what, text)), scope.only_if(tx, named.c.went_on)
            )
            # The index then gives the order too. An account is the rarer of the two.
            newest = named.c.message_id
    if query.account:
        found = found.group_by(newest, m.id)
    if query.status:
        status = next((each for each in STATUSES if each.lower() == query.status.lower()), None)
        if status is None:
            raise HubError(f"the status must be one of {', '.join(STATUSES)}")
        if status == MessageState.HELD:
            unsent = mailboxes.held_ones().with_only_columns(deliveries.c.message_id)
            found = found.where(m.id.in_(unsent.union(select(m.id).where(m.state == status).correlate(None))))
        else:
            found = found.where((m.verdict if status in list(Verdict) else m.state) == status)
    elif not query.reference:
        # An acknowledgement is shown in its document's journey, and would only double the list.
        found = found.where(m.state != MessageState.NOTED)
    if query.market:
        found = found.where(m.market == query.market)
    if query.since:
        found = found.where(m.received_at >= moment_of(query.since, "since"))
    if query.until:
        # A date alone means the whole of that day.
        found = found.where(m.received_at < moment_of(query.until, "until") + (DAY if len(query.until) <= 10 else 1))
    return [Message.of(row) for row in tx.rows(found.order_by(newest.desc()).limit(limit))]


def audit_account(tx: Tx, account: str) -> None:
    """By its hash, so that the trail shows who looked for the same one."""
    audit.record(tx, "account.searched", f"account {tokens.token(tx.vault, 'account', account) % 2**64:016x}")


def _of_party(tx: Tx, given: str) -> ColumnElement[bool]:
    """By its id; or else by any part of its name here, or by its whole name in a document."""
    m, wanted, everyone = messages.c, plain(given), tx.rows(select(parties.c.id, parties.c.name))
    ids = [given]
    if given in (each.id for each in everyone):
        return or_(*(column == given for column in (m.party_id, m.sender, m.recipient)))
    ids += [each.id for each in everyone if wanted and (wanted in plain(each.name) or wanted == plain(each.id))]
    named = select(mentions.c.message_id).where(mentions.c.token.in_(tokens.every_token(tx.vault, "name", given)))
    return or_(*(column.in_(ids) for column in (m.party_id, m.sender, m.recipient)), m.id.in_(named))


def moment_of(text: str, name: str = "since") -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise HubError(f"{name}: {one_line(text, 40)} is not a date such as 2026-01-15 or 2026-01-15T09:30") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=EST)).timestamp()
