"""The documents that peers have listed for us, and which of them we have yet to fetch."""

import math
from collections.abc import Sequence

from sqlalchemy import bindparam, delete, insert, select, update

from ebthub.basics.stamps import DAY, HOUR, MINUTE
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import messages, order, payloads
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.messages import Upload
from ebthub.core.custody.payloads import Prepared
from ebthub.core.hub import Record, Tx
from ebthub.mailbox.replies import Entry
from ebthub.markets.ontario import MARKET
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.peers import ages
from ebthub.markets.ontario.tables import pulls

_TRIES_BEFORE_ALERT = 3
_TRIES_OUT_OF_TURN = 10
_SIDES = ("sender", "recipient")
_LONGEST_RETRY = 10 * MINUTE
# How long a document that gives way is still tried.
_LAST_CHANCE = 7 * DAY
# In place of a digest, so that the pull is neither tried nor taken for a withdrawn one.
_GIVEN_UP = "given up"

_ONE = select(pulls).filter_by(peer_id=bindparam("peer"), doc_id=bindparam("doc"))
_CHANGE = update(pulls).where(pulls.c.id == bindparam("pull"))
_WITHDRAWN = ~pulls.c.wanted & pulls.c.sha256.is_(None)
_UNTRIED = pulls.c.wanted & pulls.c.sha256.is_(None) & (pulls.c.tries == 0)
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
    """`only_unknown` is for a catch-up, which lists mostly what the peer counts as fetched already."""
    of_page = (pulls.c.peer_id == peer_id) & pulls.c.doc_id.in_([entry.doc_id for entry in entries])
    # A withdrawn document that is listed again takes its new place in line.
    tx.execute(delete(pulls).where(of_page, _WITHDRAWN))
    had, new = {row.doc_id: row for row in tx.rows(select(pulls).where(of_page))}, {}
    dates = ages.Dates(tx, peer_id, [entry for entry in entries if entry.doc_id not in had])
    for entry in entries:
        wanted = {"relisted": entry.relisted, "wanted": True, "ready_at": 0}
        if (known := had.get(entry.doc_id)) is None:
            place = {"sent_at": dates.next(entry), "is_dated": entry.age is not None}
            place |= {side: getattr(entry, side)[:255] for side in _SIDES}
            new[entry.doc_id] = {"peer_id": peer_id, "doc_id": entry.doc_id, "tries": 0, **place, **wanted}
        elif entry.relisted != known.relisted:
            _change(tx, known, **wanted, sha256=None, tries=0, gives_way=False, ends_at=None)
        elif not (known.wanted or only_unknown or known.sha256 == _GIVEN_UP) and known.ready_at <= tx.now:
            # Still listed well after we fetched it: the peer missed our download, or has used the doc_id anew.
            _change(tx, known, **wanted, sent_at=known.sent_at if known.is_dated else dates.next(entry))
    tx.execute_many(insert(pulls), list(new.values()))
    if only_unknown:
        # A Directory may never list these again, so they must not pass for untried in `note_withdrawn`.
        tx.execute(update(pulls).where(of_page, _UNTRIED).values(tries=1))


def due(tx: Tx, peer_id: str, most: int) -> Sequence[Record]:
    """Those that no earlier one holds back. That is any whose sender and recipient may be the same."""
    return tx.rows(_DUE, peer=peer_id, by=tx.now, most=most)


def next_ones(tx: Tx, peer_id: str, most: int, *, impatient: bool = False) -> Sequence[Record]:
    return tx.rows(_NEXT, peer=peer_id, by=math.inf if impatient else tx.now, most=most)


def wanted(tx: Tx, peer_id: str) -> list[str]:
    """The doc_ids that we have yet to fetch."""
    return tx.values(select(pulls.c.doc_id).filter_by(peer_id=peer_id, wanted=True))


def release(tx: Tx, doc_id: str) -> str | None:
    """Takes the doc_id that a peer has listed. None if we are waiting for no such document."""
    giving_way = update(pulls).values(gives_way=True, ends_at=tx.now + _LAST_CHANCE)
    if not tx.execute(giving_way.filter_by(doc_id=doc_id, wanted=True)).rowcount:
        return None
    audit.record(tx, "order.released", doc_id)
    return f"Those behind {doc_id} are fetched. It is tried for another week, unless the peer says that it has lost it."


def give_up(tx: Tx, doc_id: str, cause: str) -> str | None:
    """Takes the doc_id that a peer has listed. None if we are waiting for no such document."""
    if not (rows := tx.rows(select(pulls).filter_by(doc_id=doc_id, wanted=True, sha256=None))):
        return None
    for row in rows:
        _end(tx, row, cause)
    return f"{doc_id} is no longer fetched, and {', '.join(row.peer_id for row in rows)} is told."


def _end(tx: Tx, pull: Record, cause: str) -> None:
    """The pull begins again only if the peer's operator requeues the document."""
    _change(tx, pull, wanted=False, sha256=_GIVEN_UP, ready_at=tx.now)
    audit.record(tx, "pull.given-up", pull.doc_id, party=pull.peer_id, cause=cause)
    alerts.clear(tx, OntarioKind.NOT_FETCHED, pull.peer_id, pull.doc_id)
    sides = f", from {pull.sender}" * bool(pull.sender) + f" to {pull.recipient}" * bool(pull.recipient)
    detail = f"Your document {pull.doc_id}{sides} could not be downloaded, and {cause}."
    alerts.report(tx, Kind.GIVEN_UP, pull.peer_id, pull.doc_id, detail)


def take(tx: Tx, pull: Record, content: Prepared) -> str | None:
    """Accept what was fetched, unless we have it already. Returns its doc_id here."""
    tx.lock(pull.peer_id)
    had = tx.rows(_ONE, peer=pull.peer_id, doc=pull.doc_id)[0]
    is_new = (had.wanted or had.sha256 is None) and had.sha256 != content.payload.sha256
    looks = 0 if is_new else had.tries + 1
    _change(tx, had, wanted=False, tries=looks, sha256=content.payload.sha256, ready_at=tx.now + _until_next(looks))
    if is_new and had.tries >= _TRIES_BEFORE_ALERT:
        alerts.clear(tx, OntarioKind.NOT_FETCHED, pull.peer_id, pull.doc_id)
    if is_new:
        pair, details = order.pair(pull.sender, pull.recipient), Arrival(is_dated=had.is_dated)
        return messages.accept(tx, Upload(MARKET, pull.peer_id, content, pull.doc_id, pair, details, had.sent_at))[0]
    payloads.remove(tx, content.payload.id)
    return None


def note_failure(tx: Tx, pull: Record, cause: str, *, status: int | None = None) -> None:
    """`status` is that of an answer which will not mend by itself."""
    had = tx.rows(_ONE, peer=pull.peer_id, doc=pull.doc_id)[0]
    if had.sha256:
        # Only a second look at something that we have, or an operator has given up on it meanwhile.
        _change(tx, had, wanted=False, tries=had.tries + 1, ready_at=tx.now + _until_next(had.tries + 1))
        return
    if had.gives_way:
        is_lost = status in (400, 404) and any(each.action == "order.released" for each in audit.about(tx, had.doc_id))
        if is_lost or tx.now >= (had.ends_at or math.inf):
            _end(tx, had, f"{tx.settings.hub.id} has stopped trying. The last time, {cause}")
            return
        _change(tx, had, ends_at=had.ends_at or tx.now + _LAST_CHANCE)
    _change(tx, had, tries=had.tries + 1, ready_at=tx.now + min(2 ** min(had.tries, 20), _LONGEST_RETRY))
    if had.tries + 1 >= _TRIES_BEFORE_ALERT:
        alerts.report(
            tx, OntarioKind.NOT_FETCHED, pull.peer_id, pull.doc_id, f"{pull.doc_id} on {pull.peer_id}: {cause}."
        )
        # The peer no longer has it; or it names no pair, and all its mail would wait for this one.
        if status and (status in (400, 404) or not (had.sender and had.recipient)):
            _change(tx, had, gives_way=True, ends_at=had.ends_at or tx.now + _LAST_CHANCE)


def note_withdrawn(tx: Tx, pull: Record) -> bool:
    """Stop asking for the document until the peer lists it again. Returns False if this is an ordinary failure."""
    had = tx.rows(_ONE, peer=pull.peer_id, doc=pull.doc_id)[0]
    # A peer that keeps listing what it has withdrawn is faulty, and must raise an alert.
    times = sum(each.action == "pull.withdrawn" for each in audit.about(tx, had.doc_id))
    if had.sha256 or times >= _TRIES_BEFORE_ALERT:
        return False
    _change(tx, had, wanted=False, ready_at=tx.now)
    audit.record(tx, "pull.withdrawn", had.doc_id, party=had.peer_id)
    alerts.clear(tx, OntarioKind.NOT_FETCHED, had.peer_id, had.doc_id)
    # The document may be back under a new doc_id, so those behind it take their order from a new poll. That is safe
    # only if they have waited for it all along: a download that has begun may never be listed again.
    if had.wanted and not (had.gives_way or had.relisted):
        of_pair = update(pulls).filter_by(peer_id=had.peer_id, sender=had.sender, recipient=had.recipient)
        tx.execute(of_pair.where(pulls.c.id > had.id, _UNTRIED).values(wanted=False, ready_at=tx.now))
    return True


def any_withdrawn(tx: Tx, peer_id: str, entries: Sequence[Entry]) -> bool:
    withdrawn = select(pulls.c.doc_id).where(pulls.c.peer_id == peer_id, _WITHDRAWN)
    return bool(entries) and not {entry.doc_id for entry in entries}.isdisjoint(tx.values(withdrawn))


def follow_clock_back(tx: Tx, step: float) -> None:
    tx.execute(update(pulls).filter_by(wanted=True).values(ready_at=pulls.c.ready_at + step))


def _until_next(looks: int) -> float:
    """Soon at first, for a peer that crashed before noting our download. Rarely for one that never unlists."""
    return min(MINUTE * (1 << min(looks, 6)), HOUR)


def _change(tx: Tx, pull: Record, **values: object) -> None:
    tx.execute(_CHANGE, {"pull": pull.id, **values})
