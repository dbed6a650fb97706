"""How the rows of each of the core's tables come to an end. A market gives the same for its own tables."""

from collections.abc import Callable, Mapping
from enum import Enum, auto

from sqlalchemy import ColumnElement, Table, func, select

from ebthub.store import tables as t


class Lasts(Enum):
    # A row is pruned with its message.
    AS_ITS_MESSAGE = auto()
    # The table's size follows the number of parties, operators or nodes, or the work in hand.
    BOUNDED = auto()
    # Kept on purpose. docs/retention.md says why, and how fast the table grows.
    FOR_GOOD = auto()


# Given the start of the retention period, a function says which rows are pruned.
Lifetime = Lasts | Callable[[float], ColumnElement[bool]]
Lifetimes = Mapping[Table, Lifetime]


def _cases_before(cutoff: float) -> ColumnElement[bool]:
    ended = select(t.alerts.c.id).where(t.alerts.c.cleared_at < cutoff)
    return (t.alert_cases.c.cleared_at < cutoff) | t.alert_cases.c.alert_id.in_(ended)


def _tasks_before(cutoff: float) -> ColumnElement[bool]:
    """The tasks of nodes and parties that have gone, and pauses that have ended."""
    return (t.schedules.c.due_at < cutoff) & (func.coalesce(t.schedules.c.leased_until, 0) < cutoff)


CORE: Lifetimes = {
    **dict.fromkeys(
        (t.messages, t.deliveries, t.chunks, t.items, t.mentions, t.open_requests, t.accepted), Lasts.AS_ITS_MESSAGE
    ),
    **dict.fromkeys((t.jobs, t.pushes, t.staged, t.reply_queue, t.audit_queue, t.handovers), Lasts.BOUNDED),
    **dict.fromkeys((t.news, t.catch_ups, t.operators, t.logins, t.tallies, t.counters), Lasts.BOUNDED),
    **dict.fromkeys((t.parties, t.party_keys, t.former_keys, t.hub_keys, t.certificates), Lasts.FOR_GOOD),
    **dict.fromkeys((t.audit, t.pruned_totals, t.uptime, t.certifications), Lasts.FOR_GOOD),
    t.alert_cases: _cases_before,
    t.alerts: lambda cutoff: t.alerts.c.cleared_at < cutoff,
    t.outbox: lambda cutoff: func.coalesce(t.outbox.c.sent_at, t.outbox.c.queued_at) < cutoff,
    t.schedules: _tasks_before,
    t.clock_samples: lambda cutoff: t.clock_samples.c.at < cutoff,
    t.invitations: lambda cutoff: t.invitations.c.expires_at < cutoff,
    t.tickets: lambda cutoff: t.tickets.c.expires_at < cutoff,
}
