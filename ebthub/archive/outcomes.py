"""The outcomes of archived transactions."""

from collections.abc import Sequence
from functools import cache
from operator import attrgetter
from typing import Any

from sqlalchemy import select

from ebthub.core.custody import fates, messages
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import items
from ebthub.transactions.outcomes import Carriage, Outcome, Reply, decide

_AT_ONCE = 500


def of(tx: Tx, rows: Sequence[Record]) -> list[dict[str, Any]]:
    """The `outcome` and `reason` of each of these rows of `items`, and whether it is an `unanswered` request."""

    @cache
    def carriage(message_id: int) -> Carriage:
        found = fates.of(tx, messages.get(tx, message_id))
        return Carriage(found.fate, found.reason, found.refused or {})

    # A reply that its recipient turned back has answered nothing.
    replies = {
        (each.message_id, each.answers): Reply(each.result and Outcome(each.result), each.code or "")
        for each in reversed(_replies_to(tx, rows))
        if decide(carriage(each.message_id), each.reference, each.fault)[0] is not Outcome.INVALID
    }
    decided = (
        decide(
            carriage(row.message_id),
            row.reference,
            row.fault,
            is_request=bool(row.awaits or row.reply_id),
            reply=replies.get((row.reply_id, row.reference)),
        )
        for row in rows
    )
    return [
        {"outcome": str(outcome), "reason": reason, "unanswered": bool(row.awaits or row.reply_id) and outcome.is_open}
        for row, (outcome, reason) in zip(rows, decided, strict=True)
    ]


def _replies_to(tx: Tx, rows: Sequence[Record]) -> list[Record]:
    wanted = sorted({row.reference for row in rows if row.reply_id})
    linked = {(row.reply_id, row.reference) for row in rows}
    found: list[Record] = []
    for start in range(0, len(wanted), _AT_ONCE):
        some = items.c.answers.in_(wanted[start : start + _AT_ONCE])
        found += tx.rows(select(items).where(items.c.answers.is_not(None), some))
    return sorted((each for each in found if (each.message_id, each.answers) in linked), key=attrgetter("position"))
