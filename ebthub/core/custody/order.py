"""Work in parallel, publish in order.

A message's job is its place in line. A document is placed as QUEUED, and is published once no earlier job of its
uploader can be for the same pair: the same sender and recipient. A job whose pair is not known yet may be for any.

A sender that changes hubs reaches us through another uploader. So a held message also leaves a barrier, which keeps
back the later documents of its pair, whoever brings them. They are all published together when it is lifted.
"""

from sqlalchemy import bindparam, delete, exists, func, insert, literal_column, or_, select, update

from ebthub.core import news
from ebthub.core.custody.states import RECALLED, UNCOLLECTED, DeliveryState
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import barriers, deliveries, jobs, messages, parties, pushes

# The pair of a message that carries no document, such as a receipt.
NO_PAIR = ""
PAIR = messages.c.sender + "\t" + messages.c.recipient

_AHEAD = (
    jobs.c.party_id == messages.c.party_id,
    jobs.c.market == messages.c.market,
    jobs.c.message_id < messages.c.id,
    or_(jobs.c.pair.is_(None), jobs.c.pair == PAIR),
)
_BARRED = (
    barriers.c.pair == PAIR,
    barriers.c.market == messages.c.market,
    barriers.c.message_id < messages.c.id,
)
# Its message has been settled, given up or released, or has turned out to be of another pair.
_IS_SPENT = ~exists().where(
    jobs.c.message_id == barriers.c.message_id, or_(jobs.c.pair.is_(None), jobs.c.pair == barriers.c.pair)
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
            ~exists().where(*_BARRED, barriers.c.message_id < deliveries.c.position).correlate(messages, deliveries),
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


def bar(tx: Tx, *, is_leaving: bool = False, **which: object) -> None:
    """Give these jobs their barriers, if they are held and came from a peer or from a sender that is leaving or gone.

    While a sender stays ours, what other hubs bring from it is older. A false sender must hold up nobody's documents.
    """
    is_own = func.substr(jobs.c.pair, 1, func.length(parties.c.id) + 1) == parties.c.id + "\t"
    has_left = is_own if is_leaving else is_own & parties.c.removed_at.is_not(None)
    held = select(*jobs.c[tuple(barriers.c.keys())]).filter_by(round=None, **which).where(jobs.c.pair != NO_PAIR)
    held = held.where(parties.c.id == jobs.c.party_id, has_left | (parties.c.role == "peer"))
    new = held.where(~exists().where(barriers.c.message_id == jobs.c.message_id))
    tx.execute(insert(barriers).from_select(barriers.c.keys(), new))


def any_barrier_spent(tx: Tx) -> bool:
    return tx.row(select(barriers).where(_IS_SPENT).limit(1)) is not None


def lift_barriers(tx: Tx) -> None:
    """Needs an exclusive transaction, because it publishes for several uploaders."""
    if lifted := tx.values(delete(barriers).where(_IS_SPENT).returning(barriers.c.message_id)):
        bar(tx)
        uploaders = select(messages.c.party_id).where(messages.c.id == deliveries.c.message_id, _IS_QUEUED).distinct()
        for uploader in tx.values(uploaders):
            publish(tx, uploader, min(lifted))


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
    """The job or the barrier that a queued document waits for."""
    job = select(jobs).where(messages.c.id == message_id, *_AHEAD).order_by(jobs.c.message_id)
    barrier = select(barriers).where(messages.c.id == message_id, *_BARRED).order_by(barriers.c.message_id)
    return tx.row(job.limit(1)) or tx.row(barrier.limit(1))
