"""Which requests still await a reply, and the way from a party to its own.

`open_requests` has a row for each side of a message that holds requests. Readers pass over a row whose requests have
all been answered, so a reply leaves the row alone and a sweep removes it later.
"""

from collections.abc import Iterable

from sqlalchemy import ColumnElement, FromClause, and_, bindparam, delete, exists, func, insert, select, update

from ebthub.core.hub import Hub, Tx
from ebthub.store.tables import items, mentions, messages, open_requests, reply_queue

# The most replies that one transaction deals with. Other writers may be waiting for it.
PAGE = 2500
_IS_SPENT = ~exists().where(items.c.message_id == open_requests.c.message_id, items.c.awaits.is_not(None))
_QUEUED = select(reply_queue.c.id, messages.c.party_id).join(messages).where(messages.c.settled_at.is_not(None))
_QUEUED = _QUEUED.order_by(reply_queue.c.id).limit(1)


def _is_asked(request: FromClause) -> ColumnElement[bool]:
    theirs = (messages.c.sender == bindparam("by"), messages.c.recipient == bindparam("of"))
    return and_(
        request.c.reference == bindparam("request"),
        # SQLite shows a statement the rows that it has already changed.
        request.c.awaits | (request.c.reply_id == bindparam("reply")),
        exists().where(messages.c.id == request.c.message_id, *theirs).correlate(request),
        request.c.kind == bindparam("of_kind"),
    )


def _names_the_account(request: FromClause) -> ColumnElement[bool]:
    there = (mentions.c.message_id == request.c.message_id, mentions.c.position == request.c.position)
    return exists().where(mentions.c.token == bindparam("account"), *there).correlate(request)


# A sender may use one reference for two requests. The reply's account then says which of them is meant.
_namesake = items.alias("namesake")
_IS_MEANT = _names_the_account(items) | ~exists().where(_is_asked(_namesake), _names_the_account(_namesake))
ANSWER = (
    update(items).where(items.c.awaits, _is_asked(items), _IS_MEANT).values(awaits=None, reply_id=bindparam("reply"))
)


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
                tx.execute_many(ANSWER, page.replies)
                if page.reopens_from is not None:
                    _reopen_page(tx, page.message_id, page.reopens_from)
