"""The log of transfers: what guards against repeats, and what the daily report is made from."""

import re
import string
from typing import NamedTuple

from sqlalchemy import insert, or_, select, update

from ebthub.core import counters
from ebthub.core.custody import repeats
from ebthub.core.custody.messages import Message
from ebthub.core.hub import Hub, Record, Tx
from ebthub.core.work.jobs import Postpone
from ebthub.markets.rgma.acknowledgements import Code
from ebthub.markets.rgma.records import Header
from ebthub.markets.rgma.tables import rgma_transfers as transfers

_BASE36 = string.digits + string.ascii_uppercase


def new_id(hub: Hub) -> str:
    """Gateway, epoch second in base 36, check digit. A second that is taken gives way to the next.

    A restored gateway's numbers are far ahead of the clock, and no longer tell the time.
    """
    second = counters.take(hub, "rgma second", per_second=20, at_least=int(hub.now()))
    name = re.sub(r"[^A-Z0-9]", "", hub.settings.hub.id.upper())[:8].ljust(8, "0")
    body = name + "".join(_BASE36[second // 36**place % 36] for place in reversed(range(7)))
    return body + str(sum(int(each, 36) * (3 if at % 2 else 1) for at, each in enumerate(body)) % 10)


class Begun(NamedTuple):
    """A new transfer. It has a `code` if its result is known already."""

    message: Message
    header: Header
    network_id: str
    from_gateway: str
    to_gateway: str | None
    size: int
    code: Code | None

    def apply(self, tx: Tx) -> None:
        is_accepted = self.code in (None, Code.DELIVERED)
        if find(tx, self.from_gateway, self.network_id) or (is_accepted and not self._take_file_id(tx)):
            raise Postpone
        new = insert(transfers).values(
            **{name: getattr(self, name) for name in ("network_id", "from_gateway", "to_gateway", "size")},
            message_id=self.message.id,
            header=self.header._asdict(),
            file_key=_key(self.header),
            started_at=self.message.received_at,
            ended_at=tx.now if self.code and self.from_gateway == tx.settings.hub.id else None,
            code=self.code and int(self.code),
        )
        tx.execute(new)

    def _take_file_id(self, tx: Tx) -> bool:
        """Two hosts can use one file id at the same moment. The unique index of `accepted` lets only one through."""
        uses = repeats.count_uses(tx, [reference := ("", _key(self.header))])
        return not holder_of(tx, self.header) and bool(repeats.take(tx, {self.message.id: reference}, uses))


class Redirected(NamedTuple):
    """A transfer goes to another gateway than it did. If that is this gateway, the file has arrived."""

    message_id: int
    to_gateway: str

    def apply(self, tx: Tx) -> None:
        tx.execute(update(transfers).filter_by(message_id=self.message_id).values(to_gateway=self.to_gateway))
        if self.to_gateway == tx.settings.hub.id:
            conclude(tx, self.message_id, Code.DELIVERED)


def find(tx: Tx, gateway: str, network_id: str) -> Record | None:
    return tx.row(select(transfers).filter_by(network_id=network_id, from_gateway=gateway))


def of(tx: Tx, message_id: int) -> Record:
    return tx.rows(select(transfers).filter_by(message_id=message_id))[0]


def holder_of(tx: Tx, header: Header) -> str | None:
    """The transfer that has used this file id. One that failed leaves it free."""
    live = or_(transfers.c.code.is_(None), transfers.c.code == Code.DELIVERED)
    found: str | None = tx.value(select(transfers.c.network_id).filter_by(file_key=_key(header)).where(live))
    return found


def conclude(tx: Tx, message_id: int, code: Code) -> bool:
    """False if it had its result already."""
    unsettled = update(transfers).filter_by(message_id=message_id, code=None)
    return bool(tx.execute(unsettled.values(code=int(code), ended_at=tx.now)).rowcount)


def note_confirmed(tx: Tx, message_id: int) -> None:
    """The sending gateway has been told of a file that came from it."""
    tx.execute(update(transfers).filter_by(message_id=message_id, ended_at=None).values(ended_at=tx.now))


def active(tx: Tx, start: float, end: float) -> list[Record]:
    """Those that ended in this time, or were unfinished at its end."""
    unfinished = or_(transfers.c.ended_at.is_(None), transfers.c.ended_at >= start)
    return list(tx.rows(select(transfers).where(unfinished, transfers.c.started_at < end).order_by("message_id")))


def _key(header: Header) -> str:
    return f"{header.originator_id} {header.file_id} {'test' if header.is_test else 'production'}".upper()
