"""The documents that peers have listed for us, and which of them we have yet to fetch."""

import math
from collections.abc import Sequence

from sqlalchemy import bindparam, delete, insert, select, update

from ebthub.basics.stamps import HOUR, MINUTE
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.custody import messages, order, payloads
from ebthub.core.custody.messages import Upload
from ebthub.core.custody.payloads import Prepared
from ebthub.core.hub import Record, Tx
from ebthub.mailbox.replies import Entry
from ebthub.markets.ontario import MARKET
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.tables import pulls

_TRIES_BEFORE_ALERT = 3
_TRIES_OUT_OF_TURN = 10
_SIDES = ("sender", "recipient")
_LONGEST_RETRY = 10 * MINUTE

_ONE = select(pulls).filter_by(peer_id=bindparam("peer"), doc_id=bindparam("doc"))
_CHANGE = update(pulls).where(pulls.c.id == bindparam("pull"))
_earlier = pulls.alias("earlier")
_AHEAD = select(_earlier.c.id).where(
    _earlier.c.wanted == bindparam("yes", True),
    _earlier.c.peer_id == pulls.c.peer_id,
    _earlier.c.id < pulls.c.id,
    _earlier.c.sha256.is_(None),
    ~_earlier.c.gives_way,
    *((_earlier.c[side] == pulls.c[side]) | (_earlier.c[side] == "") | (pulls.c[side] == "") for side in _SIDES),
)
_FREE = (
    select(pulls)
    .where(pulls.c.wanted == bindparam("yes", True), pulls.c.peer_id == bindparam("peer"), ~_AHEAD.exists())
    .order_by(pulls.c.id)
    .limit(bindparam("most"))
)
_DUE = _FREE.where(pulls.c.ready_at <= bindparam("by"))
# One that has given way is tried once more before those behind it: the whole peer may have been failing.
_NEXT = _FREE.where((pulls.c.ready_at <= bindparam("by")) | (pulls.c.gives_way & (pulls.c.tries < _TRIES_OUT_OF_TURN)))


def note_listed(tx: Tx, peer_id: str, entries: Sequence[Entry], *, only_unknown: bool = False) -> None:
    listed = select(pulls).filter_by(peer_id=peer_id).where(pulls.c.doc_id.in_([entry.doc_id for entry in entries]))
    had, new = {row.doc_id: row for row in tx.rows(listed)}, {}
    for entry in entries:
        wanted = {"relisted": entry.relisted, "wanted": True, "ready_at": 0}
        if (known := had.get(entry.doc_id)) is None:
            sides = {side: getattr(entry, side)[:255] for side in _SIDES}
            new[entry.doc_id] = {"peer_id": peer_id, "doc_id": entry.doc_id, "tries": 0, **sides, **wanted}
        elif entry.relisted != known.relisted or _was_withdrawn(known):
            _change(tx, known, **wanted, sha256=None, tries=0, gives_way=False)
        elif not (known.wanted or only_unknown) and known.ready_at <= tx.now:
            # Still listed well after we fetched it: the peer missed our download, or has used the doc_id anew.
            _change(tx, known, **wanted)
    tx.execute_many(insert(pulls), list(new.values()))


def due(tx: Tx, peer_id: str, most: int) -> Sequence[Record]:
    """Those that no earlier one holds back. That is any whose sender and recipient may be the same."""
    return tx.rows(_DUE, peer=peer_id, by=tx.now, most=most)


def next_ones(tx: Tx, peer_id: str, most: int, *, impatient: bool = False) -> Sequence[Record]:
    return tx.rows(_NEXT, peer=peer_id, by=math.inf if impatient else tx.now, most=most)


def release(tx: Tx, doc_id: str) -> str | None:
    """Takes the doc_id that a peer has listed. None if we are waiting for no such document."""
    if not tx.execute(update(pulls).filter_by(doc_id=doc_id, wanted=True).values(gives_way=True)).rowcount:
        return None
    audit.record(tx, "order.released", doc_id)
    return f"Those behind {doc_id} are fetched. It is still tried, and will be out of order if it comes."


def take(tx: Tx, pull: Record, content: Prepared) -> str | None:
    """Accept what was fetched, unless we have it already. Returns its doc_id here."""
    tx.lock(pull.peer_id)
    had = tx.rows(_ONE, peer=pull.peer_id, doc=pull.doc_id)[0]
    is_new = (had.wanted or _was_withdrawn(had)) and had.sha256 != content.payload.sha256
    looks = 0 if is_new else had.tries + 1
    _change(tx, pull, wanted=False, tries=looks, sha256=content.payload.sha256, ready_at=tx.now + _until_next(looks))
    if is_new and had.tries >= _TRIES_BEFORE_ALERT:
        alerts.clear(tx, OntarioKind.NOT_FETCHED, pull.peer_id, pull.doc_id)
    if is_new:
        return messages.accept(
            tx, Upload(MARKET, pull.peer_id, content, pull.doc_id, order.pair(pull.sender, pull.recipient))
        )[0]
    payloads.remove(tx, content.payload.id)
    return None


def note_failure(tx: Tx, pull: Record, cause: str, *, status: int | None = None) -> None:
    """`status` is that of an answer which will not mend by itself."""
    had = tx.rows(_ONE, peer=pull.peer_id, doc=pull.doc_id)[0]
    if had.sha256:
        # Only a second look at something that we have.
        _change(tx, pull, wanted=False, tries=had.tries + 1, ready_at=tx.now + _until_next(had.tries + 1))
        return
    _change(tx, pull, tries=had.tries + 1, ready_at=tx.now + min(2 ** min(had.tries, 20), _LONGEST_RETRY))
    if had.tries + 1 >= _TRIES_BEFORE_ALERT:
        alerts.report(
            tx, OntarioKind.NOT_FETCHED, pull.peer_id, pull.doc_id, f"{pull.doc_id} on {pull.peer_id}: {cause}."
        )
        # The peer no longer has it; or it names no pair, and all its mail would wait for this one.
        if status and (status in (400, 404) or not (had.sender and had.recipient)):
            _change(tx, pull, gives_way=True)


def note_withdrawn(tx: Tx, pull: Record) -> None:
    """Stop asking for the document until the peer lists it again. The peer answers for what becomes of it."""
    _change(tx, pull, wanted=False, ready_at=tx.now)
    audit.record(tx, "pull.withdrawn", pull.doc_id, party=pull.peer_id)
    alerts.clear(tx, OntarioKind.NOT_FETCHED, pull.peer_id, pull.doc_id)


def follow_clock_back(tx: Tx, step: float) -> None:
    tx.execute(update(pulls).filter_by(wanted=True).values(ready_at=pulls.c.ready_at + step))


def prune(tx: Tx, cutoff: float) -> None:
    tx.execute(delete(pulls).filter_by(wanted=False).where(pulls.c.ready_at < cutoff))


def _was_withdrawn(pull: Record) -> bool:
    return not pull.wanted and pull.sha256 is None


def _until_next(looks: int) -> float:
    """Soon at first, for a peer that crashed before noting our download. Rarely for one that never unlists."""
    return min(MINUTE * (1 << min(looks, 6)), HOUR)


def _change(tx: Tx, pull: Record, **values: object) -> None:
    tx.execute(_CHANGE, {"pull": pull.id, **values})
