"""The documents that peers have listed for us, and which of them we have yet to fetch."""

from collections.abc import Iterable, Sequence

from sqlalchemy import bindparam, insert, select, update

from ebthub.core import alerts, messages
from ebthub.core.alert_kinds import Kind
from ebthub.core.hub import Record, Tx
from ebthub.core.messages import Message
from ebthub.core.payloads import Prepared
from ebthub.ebt import MARKET
from ebthub.mailbox.replies import Entry
from ebthub.stamps import HOUR, MINUTE
from ebthub.store.tables import pulls

_TRIES_BEFORE_ALERT = 3
_LONGEST_RETRY = 10 * MINUTE

_ONE = select(pulls).where(pulls.c.peer_id == bindparam("peer"), pulls.c.doc_id == bindparam("doc"))
_DUE = (
    select(pulls)
    .where(
        pulls.c.wanted == bindparam("yes", True),
        pulls.c.peer_id == bindparam("peer"),
        pulls.c.ready_at <= bindparam("by"),
    )
    .order_by(pulls.c.id)
    .limit(bindparam("most"))
)


def note_listed(tx: Tx, peer_id: str, entries: Iterable[Entry]) -> None:
    for entry in entries:
        wanted = {"relisted": entry.relisted, "wanted": True, "ready_at": tx.now}
        known = tx.row(_ONE, peer=peer_id, doc=entry.doc_id)
        if known is None:
            tx.execute(insert(pulls), {"peer_id": peer_id, "doc_id": entry.doc_id, "tries": 0, **wanted})
        elif entry.relisted != known.relisted:
            _change(tx, known, **wanted, sha256=None, tries=0)
        elif not known.wanted and known.ready_at <= tx.now:
            # Still listed well after we fetched it: the peer missed our download, or has used the doc_id anew.
            _change(tx, known, **wanted)


def due(tx: Tx, peer_id: str, most: int, *, by: float | None = None) -> Sequence[Record]:
    return tx.rows(_DUE, peer=peer_id, by=by or tx.now, most=most)


def take(tx: Tx, pull: Record, content: Prepared) -> Message | None:
    """Accept what was fetched, unless we have it already. The doc_id is struck off in the same transaction."""
    had = tx.rows(_ONE, peer=pull.peer_id, doc=pull.doc_id)[0]
    is_new = had.wanted and had.sha256 != content.payload.sha256
    looks = 0 if is_new else had.tries + 1
    _change(tx, pull, wanted=False, tries=looks, sha256=content.payload.sha256, ready_at=tx.now + _until_next(looks))
    if is_new and had.tries >= _TRIES_BEFORE_ALERT:
        alerts.clear(tx, Kind.NOT_FETCHED, pull.peer_id, pull.doc_id)
    return messages.accept(tx, MARKET, pull.peer_id, content, pull.doc_id) if is_new else None


def note_failure(tx: Tx, pull: Record, cause: str) -> None:
    had = tx.rows(_ONE, peer=pull.peer_id, doc=pull.doc_id)[0]
    if had.sha256:
        # Only a second look at something that we have.
        _change(tx, pull, wanted=False, tries=had.tries + 1, ready_at=tx.now + _until_next(had.tries + 1))
        return
    _change(tx, pull, tries=had.tries + 1, ready_at=tx.now + min(2 ** min(had.tries, 20), _LONGEST_RETRY))
    if had.tries + 1 >= _TRIES_BEFORE_ALERT:
        alerts.report(tx, Kind.NOT_FETCHED, pull.peer_id, pull.doc_id, f"{pull.doc_id} on {pull.peer_id}: {cause}.")


def _until_next(looks: int) -> float:
    """Soon at first, for a peer that crashed before noting our download. Rarely for one that never unlists."""
    return min(MINUTE * (1 << min(looks, 6)), HOUR)


def _change(tx: Tx, pull: Record, **values: object) -> None:
    tx.execute(update(pulls).filter_by(id=pull.id).values(values))
