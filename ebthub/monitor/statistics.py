"""How much traffic there has been, and what is in each mailbox."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlalchemy import BigInteger, func, select

from ebthub.basics.stamps import stamp, stamp_if
from ebthub.basics.verdicts import Verdict
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.states import UNCOLLECTED, DeliveryState, MessageState
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import deliveries, messages, tallies


def totals(tx: Tx) -> Sequence[Record]:
    kind = tallies.c["market", "state", "verdict"]
    return tx.rows(select(*kind, func.sum(tallies.c.total).cast(BigInteger).label("total")).group_by(*kind))


def age(tx: Tx) -> float:
    """Seconds since the first message in the archive."""
    return tx.now - float(tx.value(select(func.min(messages.c.received_at))) or tx.now)


def traffic(tx: Tx, step: float, steps: int) -> list[dict[str, Any]]:
    """Documents by when they came and how they fared, oldest first. Acknowledgements and repeats are left out."""
    m, start = messages.c, (tx.now // step - steps + 1) * step
    counts: Counter[tuple[int, str]] = Counter()
    judged = m.state.in_([MessageState.DELIVERED, MessageState.DISCARDED, MessageState.REJECTED])
    for moment, state, verdict in tx.rows(
        select(m.received_at, m.state, m.verdict).where(m.received_at >= start, judged)
    ):
        fate = "rejected" if state == MessageState.REJECTED else "partial" if verdict == Verdict.PARTIAL else "accepted"
        counts[int((moment - start) // step), fate] += 1
    return [
        {
            "from": stamp(start + number * step),
            **{fate: counts[number, fate] for fate in ("accepted", "partial", "rejected")},
        }
        for number in range(steps)
    ]


def open_for(tx: Tx, party_id: str, limit: int) -> list[Delivery]:
    """In every market: the oldest that are not yet collected, or not yet acknowledged."""
    is_open = deliveries.c.state.in_([*UNCOLLECTED, DeliveryState.DOWNLOADED])
    query = (
        select(deliveries).filter_by(party_id=party_id).where(is_open).order_by(deliveries.c.received_at).limit(limit)
    )
    return [Delivery.of(row) for row in tx.rows(query)]


def mailbox_summary(tx: Tx, party_id: str) -> dict[str, Any]:
    own = select(func.count(), func.min(deliveries.c.placed_at)).select_from(deliveries).filter_by(party_id=party_id)
    (waiting, oldest), (unacknowledged, _) = (
        tx.rows(own.where(deliveries.c.state.in_(states)))[0] for states in (UNCOLLECTED, [DeliveryState.DOWNLOADED])
    )
    return {"party": party_id, "waiting": waiting, "oldest": stamp_if(oldest), "unacknowledged": unacknowledged}
