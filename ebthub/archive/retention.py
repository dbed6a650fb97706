"""Remove what is past retention. A message goes with its repeats, answers and deliveries, or not at all."""

import time
from dataclasses import dataclass

from sqlalchemy import delete, exists, select

from ebthub.archive import monthly
from ebthub.basics import installed
from ebthub.basics.stamps import DAY, MINUTE
from ebthub.core import audit
from ebthub.core.custody import mailboxes, payloads
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import UNCOLLECTED, MessageState
from ebthub.core.hub import Hub, Tx
from ebthub.store import tables

_BATCH = 200
# The most seconds and bytes for one transaction, because all other writers wait for it.
_LONGEST_LOCK = 0.1
_MOST_BYTES = 16 * 2**20
_QUICK_TO_REWRITE = 256 * 2**20


@dataclass
class Pruning:
    cutoff: float
    removed: int = 0
    kept: int = 0
    shrunk: bool = False


def prune(hub: Hub, actor: str, *, dry_run: bool = False) -> Pruning:
    # Every month counts as a long one, so that the period is never short.
    result = Pruning(hub.now() - hub.settings.archive.retention_months * 31 * DAY)
    m, after, last = tables.messages.c, 0, 0
    old = (
        select(tables.messages).where(m.received_at < result.cutoff, m.about_id.is_(None)).order_by(m.id).limit(_BATCH)
    )
    while True:
        with hub.read() if dry_run else hub.change(actor) as tx:
            originals = [Message.of(row) for row in tx.rows(old.where(m.id > after))]
            leaving: list[Message] = []
            give_way = time.monotonic() + _LONGEST_LOCK
            for original in originals:
                if last > after and time.monotonic() > give_way:
                    break
                last = original.id
                family = [original, *map(Message.of, tx.rows(select(tables.messages).filter_by(about_id=original.id)))]
                if not all(_is_over(tx, message, result.cutoff) for message in family):
                    result.kept += len(family)
                    continue
                result.removed += len(family)
                leaving += [] if dry_run else family
                if sum(each.payload.size for each in leaving) > _MOST_BYTES:
                    break
            monthly.keep_totals(tx, leaving)
            for message in leaving:
                _remove(tx, message)
            if not originals:
                if not dry_run:
                    _remove_history(tx, result.cutoff)
                    audit.record(tx, "archive.pruned", "archive", removed=result.removed, cutoff=result.cutoff)
                is_idle = not tx.value(
                    select(tables.uptime.c.id).filter_by(stopped=False).where(tables.uptime.c.seen_at > tx.now - MINUTE)
                )
                break
        after = last
    if result.removed and not dry_run:
        _remove_mentions(hub)
    file = hub.database.file
    result.shrunk = dry_run or hub.database.give_back_space(
        may_pause=is_idle or not file or file.stat().st_size < _QUICK_TO_REWRITE
    )
    return result


def _is_over(tx: Tx, message: Message, cutoff: float) -> bool:
    if message.state in (MessageState.RECEIVED, MessageState.HELD) or (message.settled_at or 0) >= cutoff:
        return False
    return all(
        delivery.state not in UNCOLLECTED
        and max(delivery.placed_at, delivery.downloaded_at or 0, delivery.relisted_at or 0) < cutoff
        for delivery in mailboxes.made_from(tx, message.id)
    )


def _remove(tx: Tx, message: Message) -> None:
    sent = (each for delivery in mailboxes.made_from(tx, message.id) for each in delivery.versions)
    for payload in (message.payload, *sent):
        payloads.remove(tx, payload.id)
    for table in (tables.deliveries, tables.items):
        tx.execute(delete(table).filter_by(message_id=message.id))
    sides = tables.open_requests.c.party.in_([message.sender, message.recipient])
    tx.execute(delete(tables.open_requests).filter_by(message_id=message.id).where(sides))
    tx.execute(delete(tables.messages).filter_by(id=message.id))
    audit.record(tx, "message.pruned", message.doc_id)


def _remove_mentions(hub: Hub) -> None:
    """A slice of the hashes at a time, since nothing leads from a message to its own."""
    own, step = tables.mentions.c, 2**56
    is_orphan = ~exists().where(tables.messages.c.id == own.message_id)
    for start in range(-(2**63), 2**63, step):
        with hub.change() as tx:
            tx.execute(delete(tables.mentions).where(own.token.between(start, start + step - 1), is_orphan))


def _remove_history(tx: Tx, cutoff: float) -> None:
    """The hub's uptime stays, for the monthly report."""
    for column in (tables.clock_samples.c.at, tables.outbox.c.sent_at):
        tx.execute(delete(column.table).where(column < cutoff))
    for market in installed.markets():
        market.prune(tx, cutoff)
