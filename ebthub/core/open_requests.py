"""Which requests still await a reply, and the way from a party to its own.

`open_requests` has a row for each side of a message that holds requests. Readers pass over a row whose requests have
all been answered, so a reply leaves the row alone and a sweep removes it later.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, exists, func, insert, select, update

from ebthub.core.hub import Hub, Tx
from ebthub.store.tables import items, mentions, messages, open_requests, reply_queue

# The most replies that one transaction deals with. Other writers may be waiting for it.
PAGE = 2500
_IS_SPENT = ~exists().where(items.c.message_id == open_requests.c.message_id, items.c.awaits.is_not(None))
_QUEUED = select(reply_queue.c.id, messages.c.party_id).join(messages).where(messages.c.settled_at.is_not(None))
_QUEUED = _QUEUED.order_by(reply_queue.c.id).limit(1)
_i, _m = items.c, messages.c
_ONE = (_i.message_id == bindparam("message"), _i.reference == bindparam("request"), _i.position == bindparam("at"))
_ANSWER = update(items).where(*_ONE, _i.awaits).values(awaits=None, reply_id=bindparam("reply"))
_REQUESTS = select(_i.reference, _i.kind, _i.message_id, _i.position).join(messages)


class Replies(NamedTuple):
    """Some replies of one message."""

    message_id: int
    sender: str | None
    recipient: str | None
    # For each: the reference and the kind of its request, and the token of its account.
    answering: Sequence[tuple[str, str, int]]


def answer(tx: Tx, replies: Replies) -> None:
    """A sender may use one reference for several requests. A reply answers those that name its account, or else all."""
    accounts, requests, naming = defaultdict(set), defaultdict(set), defaultdict(set)
    for reference, kind, account in replies.answering:
        accounts[reference, kind].add(account)
    asked = _REQUESTS.where(_m.sender == replies.recipient, _m.recipient == replies.sender)
    asked = asked.where(
        _i.reference.in_({each for each, _ in accounts}), _i.awaits | (_i.reply_id == replies.message_id)
    )
    for row in tx.rows(asked):
        requests[row.reference, row.kind].add((row.message_id, row.position))
    if doubtful := {each for request, places in requests.items() if len(places) > 1 for each in accounts[request]}:
        for row in tx.rows(select(mentions).where(mentions.c.token.in_(doubtful))):
            naming[row.token].add((row.message_id, row.position))
    rows = []
    for (reference, kind), places in requests.items():
        named = [places & naming[account] for account in accounts[reference, kind]]
        meant = set().union(*named) if all(named) else places
        rows += [{"message": each, "request": reference, "at": at, "reply": replies.message_id} for each, at in meant]
    tx.execute_many(_ANSWER, rows)


def note(tx: Tx, sides: Iterable[tuple[int, str | None]]) -> None:
    """Takes messages that hold requests, each with its sender or its recipient."""
    tx.execute_many(tx.upsert(open_requests), [{"message_id": each, "party": party} for each, party in sides if party])


def sweep(hub: Hub) -> None:
    """The search comes before the transactions, so that no writer waits for it."""
    with hub.read() as tx:
        spent = [row._asdict() for row in tx.rows(select(open_requests).where(_IS_SPENT))]
    one = delete(open_requests).filter_by(party=bindparam("party"), message_id=bindparam("message_id"))
    for start in range(0, len(spent), PAGE):
        with hub.change() as tx:
            tx.execute_many(one.where(_IS_SPENT), spent[start : start + PAGE])


def reopen(tx: Tx, reply_id: int) -> None:
    """Some of this message's replies were turned back, so their requests may be unanswered after all.

    A list of unanswered requests passes over those whose replies still stand.
    """
    last = tx.value(select(func.max(items.c.position)).filter_by(message_id=reply_id)) or 0
    if last < PAGE and not tx.row(select(reply_queue.c.id).filter_by(message_id=reply_id)):
        _reopen_page(tx, reply_id, 0)
    else:
        pages = [{"message_id": reply_id, "reopens_from": start} for start in range(0, last + 1, PAGE)]
        tx.execute_many(insert(reply_queue), pages)


def _reopen_page(tx: Tx, reply_id: int, start: int) -> None:
    reply = items.alias("reply").c
    named = select(reply.answers).where(reply.message_id == reply_id, reply.position.between(start, start + PAGE - 1))
    theirs = update(items).where(items.c.reference.in_(named), items.c.reply_id == reply_id)
    if asking := set(tx.values(theirs.values(awaits=True).returning(items.c.message_id))):
        (sides,) = tx.rows(select(messages.c.sender, messages.c.recipient).filter_by(id=reply_id))
        note(tx, ((each, party) for each in sorted(asking) for party in sides))


def any_queued(tx: Tx) -> bool:
    return tx.row(_QUEUED) is not None


def work_off_queue(hub: Hub) -> None:
    """Apply the replies of large documents that have been settled, a page in each transaction."""
    while True:
        # The page is read outside the transaction, which also gives other writers a moment to get the lock.
        with hub.read() as tx:
            if (page := tx.row(_QUEUED.add_columns(*reply_queue.c["message_id", "replies", "reopens_from"]))) is None:
                return
        with hub.write() as tx:
            tx.lock(page.party_id)
            if tx.execute(delete(reply_queue).filter_by(id=page.id)).rowcount:
                if page.replies:
                    answer(tx, Replies(*page.replies))
                else:
                    _reopen_page(tx, page.message_id, page.reopens_from)
