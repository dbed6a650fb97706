"""A host's outbox and inbox, whichever way it reaches them."""

import itertools
import os
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from sqlalchemy import select

from ebthub.core import space
from ebthub.core.custody import mailboxes, messages, payloads
from ebthub.core.custody.mailboxes import Delivery, NewDelivery
from ebthub.core.custody.messages import Upload
from ebthub.core.custody.states import DeliveryState
from ebthub.core.hub import Hub, Tx
from ebthub.core.work.jobs import Postpone
from ebthub.markets.rgma import MARKET
from ebthub.markets.rgma.details import UserFile
from ebthub.store import tables

MOST_LISTED = 5000
_LONGEST_NAME = 200


def safe_name(name: str) -> str:
    """A sender's file name, made fit to be one in another party's folder."""
    plain = "".join(each if each.isprintable() and each not in "/\\" else "_" for each in name)
    return plain.encode()[:_LONGEST_NAME].decode(errors="ignore").lstrip(".- ") or "file"


def take(
    hub: Hub, host_id: str, name: str, file: IO[bytes], origin_id: str | None = None, refused_size: int | None = None
) -> None:
    """Blocks until the file is committed. One with an `origin_id` that is known is not taken twice."""
    known = select(tables.messages.c.id).filter_by(origin_id=origin_id, party_id=host_id)
    with hub.read() as tx:
        if origin_id and tx.value(known):
            return
    space.require(hub, file.seek(0, os.SEEK_END))
    content = payloads.prepare(hub, file)
    with hub.write() as tx:
        tx.lock(host_id)
        if origin_id and tx.value(known):
            payloads.remove(tx, content.payload.id)
        else:
            details = UserFile(clear=True, name=safe_name(name), refused_size=refused_size)
            messages.accept(tx, Upload(MARKET, host_id, content, origin_id, details=details))


def inbox(tx: Tx, host_id: str) -> dict[str, Delivery]:
    """By file name, oldest first."""
    rows = tx.rows(_waiting(host_id).order_by(*mailboxes.IN_ORDER).limit(MOST_LISTED))
    found: dict[str, Delivery] = {}
    for row in rows:
        found.setdefault(row.reference, Delivery.of(row))
    return found


def named(tx: Tx, host_id: str, name: str) -> Delivery | None:
    row = tx.row(_waiting(host_id).filter_by(reference=name).order_by(*mailboxes.IN_ORDER).limit(1))
    return Delivery.of(row) if row else None


def numbered(name: str, number: int) -> str:
    """The number goes first, so that the ending still says what the file is."""
    return name if number == 1 else f"{number}-{name}"


def free_name(tx: Tx, host_id: str, name: str) -> str:
    return next(each for n in itertools.count(1) if not _is_taken(tx, host_id, each := numbered(name, n)))


class ConfirmFree(NamedTuple):
    """Another worker may have given these file names meanwhile. The outcome must lock the hosts that get the files."""

    new_deliveries: Sequence[NewDelivery]

    def apply(self, tx: Tx) -> None:
        if any(_is_taken(tx, each.party_id, each.reference) for each in self.new_deliveries):
            raise Postpone


def _is_taken(tx: Tx, host_id: str, name: str) -> bool:
    alike = select(tables.deliveries.c.state).filter_by(reference=name, party_id=host_id, market=MARKET)
    return bool({DeliveryState.QUEUED, DeliveryState.WAITING}.intersection(tx.values(alike)))


def _waiting(host_id: str) -> Any:
    return select(tables.deliveries).filter_by(party_id=host_id, state=DeliveryState.WAITING, market=MARKET)
