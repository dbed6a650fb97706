"""Requests and their replies, and one account's history."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Select, Text, cast, exists, select, tuple_

from ebthub.archive import outcomes, scope
from ebthub.basics.stamps import span, stamp
from ebthub.basics.verdicts import Verdict
from ebthub.core.custody import fates, messages
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Record, Tx
from ebthub.store import tables, tokens
from ebthub.store.tables import deliveries, items, mentions, open_requests

_MOST = 200
_m = tables.messages.c
_TRANSACTIONS = select(items, _m.doc_id, _m.sender, _m.recipient, _m.received_at, _m.reference.label("document")).join(
    tables.messages
)
# Cast so that no index fits: by one on these, SQLite would walk the whole archive and not the few items.
_STATE, _SENDER, _RECIPIENT = (cast(each, Text) for each in (_m.state, _m.sender, _m.recipient))
_WENT_ON = _STATE.in_([MessageState.DELIVERED.value, MessageState.DISCARDED.value]) & items.c.fault.is_(None)


def unanswered(tx: Tx, party: str, limit: int, after: str = "") -> list[dict[str, Any]]:
    """Oldest first. `after` is the `place` of the last on the page before."""
    is_refused = exists().where(deliveries.c.message_id == _m.id, deliveries.c.verdict == Verdict.REJECT)
    found = _TRANSACTIONS.where(items.c.awaits.is_not(None), _STATE.in_([MessageState.DELIVERED.value]), ~is_refused)
    age = items.c.message_id
    if party := party or scope.sole_party(tx):
        age = open_requests.c.message_id
        found = found.join(open_requests, age == items.c.message_id).where(open_requests.c.party == party)
    found = scope.visible(tx, found).order_by(age, items.c.reference).limit(limit)
    listed: list[dict[str, Any]] = []
    # A request stays in the index when a link refuses it, since it may yet be requeued. Only its outcome tells.
    while len(listed) < limit:
        number, _, reference = (after or "0:").partition(":")
        place = tuple_(items.c.message_id, items.c.reference)
        rows = tx.rows(found.where(age >= int(number), place > (int(number), reference)))
        for row, summary in zip(rows, _summaries(tx, rows), strict=True):
            waited, after = tx.now - row.received_at, f"{row.message_id}:{row.reference}"
            if summary["unanswered"]:
                listed.append(summary | {"waiting": span(waited), "seconds": round(waited), "place": after})
        if len(rows) < limit:
            break
    return listed[:limit]


def around(tx: Tx, message: Message, shown: Sequence[Record]) -> list[dict[str, Any]]:
    """The requests that these transactions answer, and the replies to them, oldest first."""
    between = _TRANSACTIONS.where(_WENT_ON, _SENDER.in_([message.recipient]), _RECIPIENT.in_([message.sender]))
    requests = between.where(
        items.c.reference.in_([each.answers for each in shown if each.answers]), _m.id < message.id
    )
    replies = between.where(
        items.c.answers.is_not(None), items.c.answers.in_([each.reference for each in shown]), _m.id > message.id
    )
    found = [row for query in (requests, replies) for row in tx.rows(scope.visible(tx, query).limit(_MOST))]
    return _summaries(tx, sorted(found, key=lambda row: (row.message_id, row.position)))


def history(tx: Tx, account: str, limit: int = _MOST) -> list[dict[str, Any]]:
    """The latest transactions that name an account, oldest first."""
    named: Select[Any] = select(mentions.c.message_id, mentions.c.position).join(
        tables.messages, _m.id == mentions.c.message_id
    )
    named = named.where(
        mentions.c.token.in_(tokens.every_token(tx.vault, "account", account)), scope.only_if(tx, mentions.c.went_on)
    )
    latest = scope.visible(tx, named).order_by(mentions.c.message_id.desc(), mentions.c.position.desc()).limit(limit)
    rows = [
        row
        for number, position in reversed(tx.rows(latest))
        for row in tx.rows(_TRANSACTIONS.where(items.c.message_id == number, items.c.position == position))
    ]
    found = []
    for row, summary in zip(rows, _summaries(tx, rows), strict=True):
        fate, reason = ("rejected", row.fault) if row.fault else _fate(tx, row.message_id)
        # Programs read `reason` after `fate`, so it has the fate's reason where the outcome has none.
        found.append(summary | {"fate": fate, "reason": summary["reason"] or reason, "why": summary["reason"]})
    return found


def _fate(tx: Tx, message_id: int) -> tuple[str, str]:
    found = fates.of(tx, messages.get(tx, message_id))
    return found.fate, found.reason


def _summaries(tx: Tx, rows: Sequence[Record]) -> list[dict[str, Any]]:
    names = ("reference", "document", "doc_id", "sender", "recipient", "answers")
    return [
        {**{name: getattr(row, name) for name in names}, "type": row.kind, "received": stamp(row.received_at), **each}
        for row, each in zip(rows, outcomes.of(tx, rows), strict=True)
    ]
