"""Which requests still await a reply, and the way from a party to its own.

`open_requests` has a row for each side of a message that holds requests. Readers pass over a row whose requests have
all been answered, so a reply leaves the row alone and a sweep removes it later.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, exists, func, insert, select, update

from ebthub.core.hub import Hub, Record, Tx, Values
from ebthub.store import tokens
from ebthub.store.tables import items, mentions, messages, open_requests, reply_queue

# The most replies, or requests, that one transaction deals with. Other writers may be waiting for it.
PAGE = 2500
# Replies go through the queue if matching them takes this many more rows than their own number.
_SURPLUS = 100
_IS_SPENT = ~exists().where(items.c.message_id == open_requests.c.message_id, items.c.awaits.is_not(None))
_QUEUED = select(reply_queue.c.id, messages.c.party_id).join(messages).where(messages.c.settled_at.is_not(None))
_QUEUED = _QUEUED.order_by(reply_queue.c.id).limit(1)
_i, _m = items.c, messages.c
_ONE = (_i.message_id == bindparam("message"), _i.reference == bindparam("request"), _i.position == bindparam("at"))
_ANSWER = update(items).where(*_ONE, _i.awaits).values(awaits=None, reply_id=bindparam("reply"))
_REQUESTS = select(*items.primary_key, _i.kind).join(messages)


class Replies(NamedTuple):
    """Some replies of one message."""

    message_id: int
    sender: str | None
    recipient: str | None
    # For each: the reference and the kind of its request, and the token of its account under the first vault key.
    answering: Sequence[tuple[str, str, int]]


def answer(tx: Tx, replies: Replies) -> None:
    if (requests := _answered_by(tx, replies, len(replies.answering) + _SURPLUS)) is None:
        tx.execute(insert(reply_queue).values(message_id=replies.message_id, replies=replies))
    else:
        tx.execute_many(_ANSWER, requests)


def _answered_by(tx: Tx, replies: Replies, most: int | None = None) -> list[Values] | None:
    """The requests that these replies answer, or None if finding them takes `most` rows or more.

    A sender may use one reference for several requests. A reply answers those that name its account, or else all.
    """
    accounts, requests, naming = defaultdict(set), defaultdict(set), defaultdict(set)
    for reference, kind, account in replies.answering:
        accounts[reference, kind].add(account)
    asked = _REQUESTS.where(_m.sender == replies.recipient, _m.recipient == replies.sender)
    asked = asked.where(_i.reference.in_({each for each, _ in accounts}), _i.message_id < replies.message_id)
    for row in (named := tx.rows(asked.where(_i.awaits | (_i.reply_id == replies.message_id)).limit(most))):
        requests[row.reference, row.kind].add((row.message_id, row.position))
    doubtful = {each for request, places in requests.items() if len(places) > 1 for each in accounts[request]}
    stored = {token: each for each in doubtful for token in tokens.with_later(tx.vault, each)}
    mentioned = tx.rows(select(mentions).where(mentions.c.token.in_(stored)).limit(most)) if stored else ()
    if most in (len(named), len(mentioned)):
        return None
    for row in mentioned:
        naming[stored[row.token]].add((row.message_id, row.position))
    rows: list[Values] = []
    for (reference, kind), places in requests.items():
        by_account = [places & naming[account] for account in accounts[reference, kind]]
        meant = set().union(*by_account) if all(by_account) else places
        rows += [{"message": each, "request": reference, "at": at, "reply": replies.message_id} for each, at in meant]
    return rows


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
    must_wait = last >= PAGE or tx.row(select(reply_queue.c.id).filter_by(message_id=reply_id))
    if must_wait or len(requests := _to_reopen(tx, reply_id, 0, PAGE + 1)) > PAGE:
        pages = [{"message_id": reply_id, "reopens_from": start} for start in range(0, last + 1, PAGE)]
        tx.execute_many(insert(reply_queue), pages)
    else:
        _reopen(tx, reply_id, requests)


def _to_reopen(tx: Tx, reply_id: int, start: int, most: int | None = None) -> list[Values]:
    """The requests that one page of a message's replies have answered."""
    reply = items.alias("reply").c
    named = select(reply.answers).where(reply.message_id == reply_id, reply.position.between(start, start + PAGE - 1))
    theirs = select(*items.primary_key).where(_i.reference.in_(named), _i.reply_id == reply_id).limit(most)
    return [{"message": each, "request": reference, "at": at} for each, reference, at in tx.rows(theirs)]


def _reopen(tx: Tx, reply_id: int, requests: Sequence[Values]) -> None:
    tx.execute_many(update(items).where(*_ONE).values(awaits=True), requests)
    (sides,) = tx.rows(select(_m.sender, _m.recipient).filter_by(id=reply_id))
    note(tx, ((each, party) for each in sorted({row["message"] for row in requests}) for party in sides))


def any_queued(tx: Tx) -> bool:
    return tx.row(_QUEUED) is not None


def work_off_queue(hub: Hub) -> None:
    """Do the queued work of the messages that have been settled, a page of requests in each transaction."""
    # By the number of a row in the queue: the requests that have yet to be answered or reopened.
    left: dict[int, list[Values]] = {}
    while True:
        # The requests are found outside the transaction, which also gives other writers a moment to get the lock.
        with hub.read() as tx:
            if (row := tx.row(_QUEUED.add_columns(*reply_queue.c["message_id", "replies", "reopens_from"]))) is None:
                return
            requests = left.pop(row.id, None) or _requests_of(tx, row)
        with hub.write() as tx:
            tx.lock(row.party_id)
            if not tx.row(select(reply_queue.c.id).filter_by(id=row.id)):
                continue
            if row.replies:
                tx.execute_many(_ANSWER, requests[:PAGE])
            else:
                _reopen(tx, row.message_id, requests[:PAGE])
            if len(requests) > PAGE:
                left[row.id] = requests[PAGE:]
            else:
                tx.execute(delete(reply_queue).filter_by(id=row.id))


def _requests_of(tx: Tx, row: Record) -> list[Values]:
    if row.replies:
        return _answered_by(tx, Replies(*row.replies)) or []
    return _to_reopen(tx, row.message_id, row.reopens_from)
