"""Remove what is past retention. A message goes with its repeats, answers and deliveries, or not at all."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Table, delete, exists, select, tuple_

from ebthub.archive import monthly
from ebthub.basics import installed
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, MINUTE
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, payloads, push_queue
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import UNCOLLECTED, DeliveryState, MessageState
from ebthub.core.hub import Hub, Tx
from ebthub.core.node import Node
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Role
from ebthub.core.work.timetable import Task
from ebthub.store import lifetimes, tables

_BATCH = 200
# The most seconds, bytes and rows for one transaction, because all other writers wait for it.
_LONGEST_LOCK = 0.1
_MOST_BYTES = 16 * 2**20
_MOST_ROWS = 10_000
_QUICK_TO_REWRITE = 256 * 2**20

_m = tables.messages.c
_HAS_ORIGINAL = exists().where((_original := tables.messages.alias()).c.id == _m.about_id)
_held = tables.messages.alias().c
# A held message may prove to be a copy of a delivered one. If that were pruned, the document would arrive twice.
_MAY_BE_REPEATED = (_m.state == MessageState.DELIVERED) & exists().where(
    _held.state == MessageState.HELD,
    (_held.reference == _m.reference) | (_held.reference.is_(None) & (_held.party_id == _m.party_id)),
)
_ORIGINALS = select(tables.messages).where(~_HAS_ORIGINAL).order_by(_m.id).limit(_BATCH)


@dataclass
class Pruning:
    cutoff: float
    removed: int = 0
    kept: int = 0
    shrunk: bool = False


def every_lifetime() -> lifetimes.Lifetimes:
    return {**lifetimes.CORE, **{table: rule for each in installed.markets() for table, rule in each.tables().items()}}


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    async def run() -> None:
        # A clock that has jumped ahead would make everything look old.
        if any(alert.kind is Kind.CLOCK for alert in await node.read(alerts.listing)):
            raise HubError("nothing is pruned while the clock cannot be trusted")
        await node.wait_on(lambda: prune(node.hub, "hub"))

    if interval := tx.settings.archive.prune_interval:
        yield Task("prune", interval, run)


def prune(hub: Hub, actor: str, *, dry_run: bool = False) -> Pruning:
    # Every month counts as a long one, so that the period is never short.
    result = Pruning(hub.now() - hub.settings.archive.retention_months * 31 * DAY)
    after: int | None = 0
    while after is not None:
        with hub.read() if dry_run else hub.change(actor) as tx:
            after = _prune_some(tx, result, after, dry_run=dry_run)
    if dry_run:
        return result
    for table, rule in every_lifetime().items():
        if callable(rule):
            _remove_rows(hub, table, rule(result.cutoff))
    if result.removed:
        _remove_mentions(hub)
    with hub.change(actor) as tx:
        audit.record(tx, "archive.pruned", "archive", removed=result.removed, cutoff=result.cutoff)
        beating = select(tables.uptime.c.id).filter_by(stopped=False).where(tables.uptime.c.seen_at > tx.now - MINUTE)
        is_idle, file = not tx.value(beating), hub.database.file
    may_pause = is_idle or not file or file.stat().st_size < _QUICK_TO_REWRITE
    result.shrunk = hub.database.give_back_space(may_pause=may_pause)
    return result


def _prune_some(tx: Tx, result: Pruning, after: int, *, dry_run: bool) -> int | None:
    """Returns the last message that it has looked at, or None if there was none."""
    last, leaving, give_way = None, list[Message](), time.monotonic() + _LONGEST_LOCK
    for row in tx.rows(_ORIGINALS.where(_m.received_at < result.cutoff, _m.id > after)):
        last, family = row.id, _family(tx, Message.of(row))
        is_over = all(_is_over(tx, message, result.cutoff) for message in family)
        if is_over and not tx.row(select(_m.id).where(_m.id == row.id, _MAY_BE_REPEATED)):
            result.removed += len(family)
            leaving += [] if dry_run else family
        else:
            result.kept += len(family)
        if time.monotonic() > give_way or sum(each.payload.size for each in leaving) > _MOST_BYTES:
            break
    monthly.keep_totals(tx, leaving)
    for message in leaving:
        _remove(tx, message)
    return last


def _family(tx: Tx, message: Message) -> list[Message]:
    later = map(Message.of, tx.rows(select(tables.messages).filter_by(about_id=message.id)))
    return [message, *(member for each in later for member in _family(tx, each))]


def _is_over(tx: Tx, message: Message, cutoff: float) -> bool:
    if message.state in (MessageState.RECEIVED, MessageState.HELD) or (message.settled_at or 0) >= cutoff:
        return False
    return all(
        not _is_awaited(tx, delivery)
        and max(delivery.placed_at, delivery.downloaded_at or 0, delivery.relisted_at or 0) < cutoff
        for delivery in mailboxes.made_from(tx, message.id)
    )


def _is_awaited(tx: Tx, delivery: Delivery) -> bool:
    if delivery.state is DeliveryState.DOWNLOADED:
        # The document may yet need a requeue: a peer may hold it unread, and a removed party cannot fetch it again.
        return (party := parties.find(tx, delivery.party_id)) is None or party.role is Role.PEER
    # A document follows a party that has left. An answer does not, so nobody will ever collect it.
    return delivery.state in UNCOLLECTED and not (delivery.is_answer and parties.find(tx, delivery.party_id) is None)


def _remove(tx: Tx, message: Message) -> None:
    made = mailboxes.made_from(tx, message.id)
    for payload in (message.payload, *(each for delivery in made for each in delivery.versions)):
        payloads.remove(tx, payload.id)
    for delivery in made:
        push_queue.remove(tx, delivery.id)
    alerts.clear_about(tx, [message.doc_id, *(each.doc_id for each in made)])
    for table in (tables.deliveries, tables.items, tables.jobs):
        tx.execute(delete(table).filter_by(message_id=message.id))
    sides = tables.open_requests.c.party.in_([message.sender, message.recipient])
    tx.execute(delete(tables.open_requests).filter_by(message_id=message.id).where(sides))
    tx.execute(delete(tables.messages).filter_by(id=message.id))
    audit.record(tx, "message.pruned", message.doc_id)


def _remove_rows(hub: Hub, table: Table, which: ColumnElement[bool]) -> None:
    some = select(*table.primary_key).where(which).limit(_MOST_ROWS).correlate(None)
    count = _MOST_ROWS
    while count == _MOST_ROWS:
        with hub.change() as tx:
            count = tx.execute(delete(table).where(tuple_(*table.primary_key).in_(some))).rowcount


def _remove_mentions(hub: Hub) -> None:
    """A slice of the hashes at a time, since nothing leads from a message to its own."""
    own, start = tables.mentions.c, -(2**63)
    is_orphan = ~exists().where(_m.id == own.message_id)
    while start < 2**63:
        with hub.change() as tx:
            end = tx.value(select(own.token).where(own.token >= start).order_by("token").offset(_MOST_ROWS).limit(1))
            end = 2**63 - 1 if end is None else end
            tx.execute(delete(tables.mentions).where(own.token.between(start, end), is_orphan))
        start = end + 1
