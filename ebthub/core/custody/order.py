"""Work in parallel, publish in order.

A message's job is its place in line. A document is placed as QUEUED, and is published once no earlier job of its
uploader can be for the same pair: the same sender and recipient. A job whose pair is not known yet may be for any.
"""

from sqlalchemy import bindparam, exists, func, literal_column, or_, select, update

from ebthub.core import news
from ebthub.core.custody.states import RECALLED, UNCOLLECTED, DeliveryState
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import deliveries, jobs, messages, pushes

# The pair of a message that carries no document, such as a receipt.
NO_PAIR = ""
PAIR = messages.c.sender + "\t" + messages.c.recipient

_AHEAD = (
    jobs.c.party_id == messages.c.party_id,
    jobs.c.market == messages.c.market,
    jobs.c.message_id < messages.c.id,
    or_(jobs.c.pair.is_(None), jobs.c.pair == PAIR),
)
# A literal and not a parameter, so that SQLite sees that the partial index applies.
_IS_QUEUED = deliveries.c.state == literal_column("'queued'")
_PUBLISH = (
    update(deliveries)
    .where(
        _IS_QUEUED,
        deliveries.c.message_id >= bindparam("first"),
        exists().where(
            messages.c.id == deliveries.c.message_id,
            messages.c.party_id == bindparam("uploader"),
            ~exists().where(*_AHEAD, jobs.c.message_id < deliveries.c.position).correlate(messages, deliveries),
        ),
    )
    # The time allowed for the acknowledgement starts when the document is published.
    .values(state=DeliveryState.WAITING, due_at=deliveries.c.due_at - deliveries.c.placed_at + bindparam("now"))
    .returning(deliveries.c.party_id)
)

_OWN = messages.alias()
_OF_ITS_LINE = exists().where(
    _OWN.c.id == bindparam("own"),
    messages.c.id == deliveries.c.message_id,
    *(messages.c[name] == _OWN.c[name] for name in ("party_id", "sender", "recipient")),
)
_IN_ITS_MAILBOX = (deliveries.c.party_id == bindparam("to"), deliveries.c.market == bindparam("in_market"))
_FURTHEST_BACK = (
    select(func.max(deliveries.c.position))
    .where(*_IN_ITS_MAILBOX, deliveries.c.state.in_(UNCOLLECTED), deliveries.c.position > bindparam("own"))
    .where(deliveries.c.message_id <= bindparam("own"), _OF_ITS_LINE)
    .correlate(None)
    .scalar_subquery()
)
_FALL_IN = (
    update(deliveries)
    .where(*_IN_ITS_MAILBOX, _IS_QUEUED, deliveries.c.position < _FURTHEST_BACK)
    .where(deliveries.c.message_id >= bindparam("own"), _OF_ITS_LINE)
    .values(position=_FURTHEST_BACK)
)


def pair(sender: str | None, recipient: str | None) -> str | None:
    return f"{sender}\t{recipient}" if sender and recipient else None


def publish(tx: Tx, uploader: str, first: int) -> None:
    """Publish what waited only for the job of message `first`, which has ended or has learnt its pair.

    The caller holds the uploader's lock. Without the lock, two transactions could each leave a document to the other.
    """
    news.of_mail(tx, tx.values(_PUBLISH, uploader=uploader, first=first, now=tx.now))


def fall_in(tx: Tx, message_id: int, market: str, party_id: str) -> None:
    """A document has been given a later position than its own. Move the later documents of its pair behind it."""
    tx.execute(_FALL_IN, {"own": message_id, "in_market": market, "to": party_id})


def hand_place_to(tx: Tx, copy_id: int, message_id: int) -> None:
    """A later copy of a message was judged first, so the copy is what is delivered. Give it the earlier position."""
    unseen = deliveries.c.state.in_([DeliveryState.QUEUED, *RECALLED])
    waiting = update(deliveries).filter_by(message_id=copy_id, position=copy_id).where(unseen)
    for number in tx.values(waiting.values(position=message_id).returning(deliveries.c.id)):
        tx.execute(update(pushes).filter_by(delivery_id=number).values(position=message_id))


def first_ahead(tx: Tx, message_id: int) -> Record | None:
    """The job that a queued document waits for."""
    return tx.row(select(jobs).where(messages.c.id == message_id, *_AHEAD).order_by(jobs.c.message_id).limit(1))
