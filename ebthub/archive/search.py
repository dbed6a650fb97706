"""Find messages, newest first."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import or_, select

from ebthub.archive import trace
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, EST
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.core.custody import mailboxes
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Tx
from ebthub.store.tables import deliveries, messages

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


def find(tx: Tx, query: Query, limit: int, before: int | None = None) -> list[Message]:
    """`before` is the id of the last message on the page before."""
    m = messages.c
    found = select(messages).order_by(m.id.desc()).limit(limit)
    if before is not None:
        found = found.where(m.id < before)
    if query.reference:
        found = found.where(m.id.in_(trace.matching(query.reference)))
    if query.party:
        found = found.where(or_(m.party_id == query.party, m.sender == query.party, m.recipient == query.party))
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
        found = found.where(m.received_at >= moment_of(query.since))
    if query.until:
        # A date alone means the whole of that day.
        found = found.where(m.received_at < moment_of(query.until) + (DAY if len(query.until) <= 10 else 1))
    return [Message.of(row) for row in tx.rows(found)]


def moment_of(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise HubError(f"{one_line(text, 40)} is not a date such as 2026-01-15 or 2026-01-15T09:30") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=EST)).timestamp()
