"""Index what was archived before there was an index, or before its schema set said what to look for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import func, select

from ebthub.basics.errors import HubError
from ebthub.core import audit, counters, indexing, open_requests
from ebthub.core.custody import messages
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import Workspace, private_keyring
from ebthub.core.hub import Hub, Tx
from ebthub.core.indexing import Listing
from ebthub.store import tables
from ebthub.store.tables import items

# Gives a message's transactions, and the names of its parties.
Relist = Callable[[Workspace, Message], tuple[Listing, Sequence[str]]]

_DONE, _UNTIL = "indexed through", "unindexed through"
_m = tables.messages.c
_WITH_ITEMS = select(_m.id).where(select(items).filter_by(message_id=_m.id).exists(), _m.state != MessageState.RECEIVED)


@dataclass(frozen=True)
class Step:
    doc_id: str
    fault: str | None = None


def is_behind(tx: Tx) -> bool:
    done, until = counters.values(tx, _DONE, _UNTIL)
    return done < until


def begin(tx: Tx, *, anew: bool) -> int:
    """Returns how many there are to do."""
    done, until = counters.values(tx, _DONE, _UNTIL)
    if anew or done < until:
        # Replies that came since must meet their requests, which are only now indexed.
        counters.put(tx, _UNTIL, until := messages.latest(tx))
        counters.put(tx, _DONE, done := 0 if anew else done)
    audit.record(tx, "archive.indexing", "archive")
    return int(tx.value(select(func.count()).select_from(_WITH_ITEMS.where(_m.id > done, _m.id <= until).subquery())))


def run(hub: Hub, relisters: Mapping[str, Relist]) -> Iterator[Step]:
    """Oldest first. It may be stopped at any point, and goes on from there."""
    with private_keyring(hub) as keyring:
        while True:
            with hub.read() as tx:
                done, until = counters.values(tx, _DONE, _UNTIL)
                number = tx.value(_WITH_ITEMS.where(_m.id > done, _m.id <= until).order_by(_m.id).limit(1))
                if number is None:
                    break
                message, workspace = messages.get(tx, number), Workspace(tx, hub, keyring)
                stored = select(items.c.reference, items.c.kind, items.c.fault).filter_by(message_id=number)
                known = Listing.of([tuple(row) for row in tx.rows(stored.order_by(items.c.position))])
            with workspace:
                listed, names, fault = _relisted(workspace, message, known, relisters.get(message.market))
            went_on = message.state in (MessageState.DELIVERED, MessageState.DISCARDED)
            with hub.change() as tx:
                entries = indexing.Entries(tx.vault, number, listed, names, went_on, message.sender, message.recipient)
                while indexing.drop_page(tx, number):
                    pass
                indexing.store(tx, [entries])
                counters.put(tx, _DONE, number)
            open_requests.work_off_queue(hub)
            yield Step(message.doc_id, fault)
    with hub.change() as tx:
        counters.put(tx, _DONE, until)


def _relisted(
    workspace: Workspace, message: Message, known: Listing, relist: Relist | None
) -> tuple[Listing, Sequence[str], str | None]:
    try:
        found, names = relist(workspace, message) if relist else (known, ())
    except HubError as error:
        return known, (), str(error)
    if len(found.kinds) < len(known.kinds):
        return known, (), "its schema set no longer finds its transactions"
    return replace(found.first(len(known.kinds)), faults=known.faults), names, None
