"""Work in parallel, publish in order.

A message's job is its place in line. A document is placed as QUEUED, and is published once no job ahead of it can be
for the same pair: the same sender and recipient. A job whose pair is not known yet may be for any.

One uploader's messages go by their numbers. A sender that changes hubs reaches us through several uploaders, and then
`sent_at` tells which document is older. It is the time at which the sender gave the document to its first hub.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Double, bindparam, exists, func, literal_column, or_, select, tuple_, update

from ebthub.core import counters, news
from ebthub.core.custody.states import RECALLED, DeliveryState
from ebthub.core.hub import Tx
from ebthub.store import tables
from ebthub.store.tables import deliveries, jobs, messages, parties, pushes

# The pair of a message that carries no document, such as a receipt.
NO_PAIR = ""
PAIR = messages.c.sender + "\t" + messages.c.recipient
# The least time between two messages.
TICK = 1e-6

_STEPS = select(tables.counters.c.value).filter_by(name=counters.CLOCK_AHEAD).scalar_subquery()
_UNSTEPPED = bindparam("now", type_=Double) - func.coalesce(_STEPS, 0)
_stored = messages.alias().c
_AFTER_THE_LAST = select(func.max(_stored.sent_at) + TICK).where(_stored.sent_at >= _UNSTEPPED).scalar_subquery()
# The clock of `sent_at`. It leaves out the steps of the wall clock, and is always later than every stored message.
NOW = func.coalesce(_AFTER_THE_LAST, _UNSTEPPED)

_j, _m, _d = jobs.c, messages.c, deliveries.c
_IS_OLDER = tuple_(_j.sent_at, _j.message_id) < tuple_(_m.sent_at, _d.position)
_MAY_BE_OF_ITS_PAIR = or_(_j.pair.is_(None), _j.pair == PAIR)
_IS_FROM_A_PEER = exists().where(parties.c.id == _j.party_id, parties.c.role == "peer")
_JOBS = select(_j.message_id).where(_j.market == _m.market).correlate_except(jobs)
# A delivery waits for three kinds of job. Only its sender and the peers can hold up a pair, so a false sender cannot.
_EARLIER_OF_ITS_UPLOADER = _JOBS.where(_j.party_id == _m.party_id, _j.message_id < _d.position, _MAY_BE_OF_ITS_PAIR)
_OLDER_OF_ITS_PAIR = _JOBS.where(_j.pair == PAIR, _IS_OLDER, or_(_j.party_id == _m.sender, _IS_FROM_A_PEER))
# A test for an unknown pair would be enough here, but SQLite would then search the backlog of every party.
_OLDER_OF_ITS_SENDER = _JOBS.where(_j.party_id == _m.sender, _IS_OLDER, _MAY_BE_OF_ITS_PAIR)
_AHEAD = (_EARLIER_OF_ITS_UPLOADER, _OLDER_OF_ITS_PAIR, _OLDER_OF_ITS_SENDER)
# A literal and not a parameter, so that SQLite sees that the partial index applies.
_IS_QUEUED = _d.state == literal_column("'queued'")
_PUBLISH = (
    update(deliveries)
    .where(
        _IS_QUEUED,
        or_(_d.message_id >= bindparam("first"), _d.sent_at >= bindparam("oldest")),
        exists().where(
            _m.id == _d.message_id,
            or_(_m.party_id.in_(bindparam("senders")), _m.sender.in_(bindparam("senders"))),
            ~_EARLIER_OF_ITS_UPLOADER.exists(),
            ~_OLDER_OF_ITS_PAIR.exists(),
            # The first condition has covered a sender's own uploads, and a second search of them would be slow.
            or_(_m.party_id == _m.sender, ~_OLDER_OF_ITS_SENDER.exists()),
        ),
    )
    # The time allowed for the acknowledgement starts when the document is published.
    .values(state=DeliveryState.WAITING, due_at=_d.due_at - _d.placed_at + bindparam("now"))
    .returning(_d.party_id)
)


class Place(NamedTuple):
    """Where a message stands in line."""

    message_id: int
    party_id: str
    sent_at: float
    pair: str | None


def pair(sender: str | None, recipient: str | None) -> str | None:
    return f"{sender}\t{recipient}" if sender and recipient else None


def now(tx: Tx) -> float:
    return float(tx.value(select(NOW), now=tx.hub.now()))


def of_lost_upload(tx: Tx, party_id: str, age: float) -> float:
    """The `sent_at` for an upload that a restore took, and that its party first made `age` seconds ago.

    The party's clock may be wrong. So the upload is never dated before a message in the backup, or before the last
    upload that the party sent again. A hub that was never restored ignores the age.
    """
    restored_at, last_in_backup = counters.values(tx, counters.RESTORED_AT, counters.RESTORED_THROUGH)
    stated = now(tx) - (age if restored_at else 0)
    is_older = (_m.id <= last_in_backup) | ((_m.party_id == party_id) & _m.origin_id.is_not(None))
    latest = select(_m.sent_at).where(_m.sent_at > stated, is_older).order_by(_m.sent_at.desc()).limit(1)
    return float(tx.value(latest) or stated)


def lock(tx: Tx, places: Sequence[Place]) -> set[str]:
    """Lock and return the senders and uploaders of these places.

    Without the lock, two transactions could each see the other's job, and both would leave a document queued.
    """
    senders = {each.party_id for each in places} | {each.pair.partition("\t")[0] for each in places if each.pair}
    tx.lock_names(senders)
    return senders


def publish(tx: Tx, places: Sequence[Place]) -> None:
    """Publish the documents in these places, and those that waited only for the jobs that have left these places."""
    if not (senders := lock(tx, places)):
        return
    bounds = {"first": min(each.message_id for each in places), "oldest": min(each.sent_at for each in places)}
    news.of_mail(tx, tx.values(_PUBLISH, senders=list(senders), now=tx.now, **bounds))


def backdate(tx: Tx, message_id: int, sent_at: float) -> None:
    for number in (_j.message_id, _m.id, _d.message_id):
        newer = update(number.table).where(number == message_id, number.table.c.sent_at > sent_at)
        tx.execute(newer.values(sent_at=sent_at))


def hand_place_to(tx: Tx, copy_id: int, message_id: int, sent_at: float) -> None:
    """A message is a repeat of a copy that was judged first. If the message is the older, the copy takes its place."""
    # A copy that has been collected keeps its place, because the message may be that very copy, handed back by a peer.
    if tx.row(select(_d.id).filter_by(message_id=copy_id, is_answer=False).where(_d.downloaded_at.is_not(None))):
        return
    backdate(tx, copy_id, sent_at)
    unseen = _d.state.in_([DeliveryState.QUEUED, *RECALLED])
    waiting = update(deliveries).filter_by(message_id=copy_id).where(unseen, _d.position > message_id)
    for number in tx.values(waiting.values(position=message_id).returning(_d.id)):
        tx.execute(update(pushes).filter_by(delivery_id=number).values(position=message_id))


def first_ahead(tx: Tx, delivery_id: int) -> int | None:
    """The message whose job a queued document waits for."""
    its = (_d.id == delivery_id, _m.id == _d.message_id)
    found = (tx.value(ahead.where(*its).order_by(_j.message_id).limit(1)) for ahead in _AHEAD)
    return next(filter(None, found), None)
