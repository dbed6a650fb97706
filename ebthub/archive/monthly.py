"""The monthly report. It is counted from the archive, and what is pruned is first added to totals of its own."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, case, delete, exists, func, insert, select

from ebthub.basics import installed, spreadsheets
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import EST, local
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import DeliveryState, MessageState
from ebthub.core.hub import Tx
from ebthub.core.parties.parties import Role
from ebthub.store.tables import audit, deliveries, items, messages, parties, pruned_totals

COLUMNS = ("month", "party", "measure", "detail", "count")
_ACKNOWLEDGED, _SECONDS, _LONGEST = "acknowledged", "seconds in all", "longest seconds to acknowledge"
# Party, measure and detail.
Key = tuple[str, str, str]
_m, _d = messages.c, deliveries.c


def bounds(month: str) -> tuple[float, float]:
    if not re.fullmatch(r"(19|2\d)\d\d-(0[1-9]|1[0-2])", month, re.ASCII):
        raise HubError(f"the month, {one_line(month, 40)}, is not one such as 2026-01")
    year, number = map(int, month.split("-"))
    start, end = (
        datetime(year + each // 12, each % 12 + 1, 1, tzinfo=EST).timestamp() for each in (number - 1, number)
    )
    return start, end


def rows(tx: Tx, month: str) -> list[dict[str, Any]]:
    start, end = bounds(month)
    totals = _stored(tx, month)
    _add(totals, _counted(tx, (_m.received_at >= start) & (_m.received_at < end)))
    for (party, measure, detail), count in list(totals.items()):
        if measure == _ACKNOWLEDGED:
            totals[party, "mean seconds to acknowledge", detail] = totals.pop((party, _SECONDS, detail)) / count
    return [
        dict(zip(COLUMNS, (month, *key, round(count, 1) if "seconds" in key[1] else int(count)), strict=True))
        for key, count in sorted(totals.items())
        if tx.participant in (None, key[0])
    ]


def as_csv(listed: Sequence[dict[str, Any]], separator: str = ",") -> bytes:
    return spreadsheets.write(COLUMNS, listed, separator)


def keep_totals(tx: Tx, leaving: Sequence[Message]) -> None:
    """Before they are pruned."""
    for month in {_month(each) for each in leaving}:
        totals = _stored(tx, month)
        _add(totals, _counted(tx, _m.id.in_([each.id for each in leaving if _month(each) == month])))
        tx.execute(delete(pruned_totals).filter_by(month=month))
        rows = [(month, *key, total) for key, total in totals.items()]
        tx.execute_many(insert(pruned_totals), [dict(zip(pruned_totals.c.keys(), row, strict=True)) for row in rows])


def _month(message: Message) -> str:
    return f"{local(message.received_at):%Y-%m}"


def _stored(tx: Tx, month: str) -> dict[Key, float]:
    return {
        (row.party, row.measure, row.detail): row.total for row in tx.rows(select(pruned_totals).filter_by(month=month))
    }


def _add(totals: dict[Key, float], more: Iterator[tuple[Key, float]]) -> None:
    for key, count in more:
        totals[key] = max(totals.get(key, 0), count) if key[1] == _LONGEST else totals.get(key, 0) + count


def _counted(tx: Tx, which: ColumnElement[bool]) -> Iterator[tuple[Key, float]]:
    def counts(*by: Any, where: Any, joined: Any = messages) -> Sequence[Any]:
        inner = (
            select(*(each.label(f"c{n}") for n, each in enumerate(by)))
            .select_from(joined)
            .where(which, where)
            .subquery()
        )
        return tx.rows(select(*inner.c, func.count()).group_by(*inner.c))

    # Behind a peer, a participant is known by the name in its document.
    peers = select(parties.c.id).filter_by(role=Role.PEER)
    sender = case((_m.party_id.in_(peers), _m.sender), else_=_m.party_id)
    is_live = (_d.message_id == _m.id) & ~_d.is_answer & (_d.state != DeliveryState.MOVED)
    last = select(case((_d.party_id.in_(peers), None), else_=_d.party_id)).where(is_live)
    recipient = func.coalesce(last.order_by(_d.id.desc()).limit(1).correlate(messages).scalar_subquery(), _m.recipient)
    went_on, with_items = _m.state.in_([MessageState.DELIVERED, MessageState.DISCARDED]), messages.join(items)
    is_listed = _m.market.in_([each.code for each in installed.markets() if each.lists_transactions])
    has_items = is_listed & exists().where(items.c.message_id == _m.id).correlate(messages)

    for one, other, kind, count in (
        *counts(
            sender, recipient, items.c.kind, where=went_on & is_listed & items.c.fault.is_(None), joined=with_items
        ),
        *counts(sender, recipient, _m.kind, where=went_on & ~has_items),
    ):
        yield (str(one), "sent", kind or ""), count
        yield (str(other), "received", kind or ""), count
    for party, cause, count in counts(_m.party_id, _m.cause, where=_m.state == MessageState.REJECTED):
        yield (party, "documents rejected", _kind_of(cause)), count
    for party, cause, count in counts(
        _m.party_id, items.c.fault, where=went_on & items.c.fault.is_not(None), joined=with_items
    ):
        yield (party, "transactions rejected", _kind_of(cause)), count

    sent = messages.join(deliveries)
    for party, verdict, count in counts(
        sender, _d.verdict, where=~_d.is_answer & (_d.verdict != Verdict.ACCEPT), joined=sent
    ):
        yield (str(party), "documents rejected", f"{verdict} from the next link"), count
    is_late = exists().where(audit.c.subject == _d.doc_id, audit.c.action == "delivery.overdue").correlate(deliveries)
    for party, count in counts(_d.party_id, where=is_late, joined=sent):
        yield (party, "missed deadlines", ""), count

    theirs, ours = _d.acknowledged_at - _d.placed_at, _m.settled_at - _m.received_at
    by_party = (
        select(_d.party_id, func.count(theirs), func.sum(theirs), func.max(theirs)).select_from(sent).where(which)
    )
    by_hub = select(func.count(ours), func.sum(ours), func.max(ours)).where(
        which, _m.verdict.is_not(None), _m.state != MessageState.NOTED
    )
    for party, *figures in (*tx.rows(by_party.group_by(_d.party_id)), (tx.settings.hub.id, *tx.rows(by_hub)[0])):
        for measure, figure in zip((_ACKNOWLEDGED, _SECONDS, _LONGEST), figures, strict=True) if figures[0] else ():
            yield (party, measure, ""), figure


def _kind_of(cause: str | None) -> str:
    """Without what differs from one case to the next."""
    plain = re.sub(r"^(after )?line \d+: | at line \d+(, column \d+)?", "", cause or "")
    return re.sub(r"\b[0-9A-F]{16,}\b", "…", plain)[:200]
