"""The append-only audit trail. Each entry's keyed hash covers the entry before it, so none can be changed unseen.

Transactions that run side by side cannot know which entry comes before theirs. So each entry first goes into a queue,
with a keyed hash of its own, the proof. `chain` then moves it into the trail.
"""

import hashlib
import json
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import ColumnElement, delete, exists, func, insert, null, or_, select, union_all

from ebthub.basics.stamps import stamp
from ebthub.core.hub import Hub, Record, Tx, Values
from ebthub.store.tables import audit, audit_queue, counters
from ebthub.store.vault import Vault

_PAGE = 1000
_FIELDS = ("at", "actor", "action", "subject", "detail", "proof")
# The trail, and the queue, whose entries have no hash yet.
_EVERY = union_all(
    select(audit.c.id, audit.c.hash, *audit.c[_FIELDS]), select(audit_queue.c.id, null(), *audit_queue.c[_FIELDS])
).subquery()


def record(tx: Tx, action: str, subject: str, /, **detail: object) -> None:
    record_all(tx, [(action, subject, detail)])


def record_all(tx: Tx, events: Iterable[tuple[str, str, Values]]) -> None:
    """Takes the action, subject and details of each entry. An exclusive transaction chains its entries as it ends."""
    entries = []
    for action, subject, detail in events:
        entry = {"at": tx.now, "actor": tx.actor, "action": action, "subject": subject}
        entry["detail"] = json.dumps(detail, sort_keys=True)
        tx.last_audited = subject, _proof(tx.vault, "", secrets.token_hex(4), entry)
        entries.append({**entry, "proof": tx.last_audited[1]})
    tx.execute_many(insert(audit_queue), entries)
    if tx.is_exclusive:
        tx.before_commit = chain


def chain(tx: Tx) -> None:
    """Move the queue into the trail."""
    _lock_trail(tx)
    (number, previous), entries = head(tx), []
    for row in sorted(tx.rows(delete(audit_queue).returning(audit_queue))):
        entry = {**row._asdict(), "id": (number := number + 1)}
        entries.append({**entry, "hash": (previous := _keyed(tx.vault, previous, f"{number} {row.proof}", entry))})
    tx.execute_many(insert(audit), entries)


def _lock_trail(tx: Tx) -> None:
    """Writing this row locks it, so that two nodes cannot continue the trail from the same entry."""
    tx.execute(tx.upsert(counters, value=0).values(name="audit trail", value=0))


def chain_all(hub: Hub) -> None:
    with hub.read() as tx:
        any_queued = tx.row(select(audit_queue.c.id).limit(1))
    if any_queued:
        with hub.write() as tx:
            chain(tx)


def head(tx: Tx) -> tuple[int, str]:
    return next(((last.id, last.hash) for last in latest(tx, 1)), (0, ""))


def hash_of(tx: Tx, number: int) -> Any:
    return tx.value(select(audit.c.hash).filter_by(id=number))


def has_gone_back(tx: Tx) -> bool:
    """Whether the database lacks an entry that this process committed."""
    entries = list(tx.hub.witnessed)
    about_them = select(_EVERY.c.subject, _EVERY.c.proof).where(_EVERY.c.subject.in_({each for each, _ in entries}))
    if not set(map(tuple, tx.rows(about_them))).issuperset(entries):
        return True
    forget(tx.hub, entries[:-1])
    return False


def forget(hub: Hub, entries: Iterable[tuple[str, str]]) -> None:
    for entry in entries:
        with suppress(ValueError):
            hub.witnessed.remove(entry)


def about(tx: Tx, *subjects: str) -> Sequence[Record]:
    return tx.rows(select(_EVERY).where(_EVERY.c.subject.in_(subjects)).order_by(_EVERY.c.hash.is_(None), _EVERY.c.id))


def has_entry(subject: ColumnElement[str], actions: Sequence[str], since: float) -> ColumnElement[bool]:
    both = (audit.c, audit_queue.c)
    return or_(*(exists().where(each.subject == subject, each.action.in_(actions), each.at >= since) for each in both))


def whole(tx: Tx) -> Iterator[Record]:
    """The trail, and then the queue."""
    after = 0
    while page := tx.rows(select(audit).where(audit.c.id > after).order_by(audit.c.id).limit(_PAGE)):
        yield from page
        after = page[-1].id
    yield from tx.rows(select(audit_queue, null().label("hash")).order_by("id"))


def latest(tx: Tx, limit: int, *, people_only: bool = False) -> Sequence[Record]:
    query = select(audit).order_by(audit.c.id.desc()).limit(limit)
    return tx.rows(query.where(audit.c.actor != "hub") if people_only else query)


def is_genuine(tx: Tx, vault: Vault, previous: Record | None, entry: Record) -> bool:
    """Whether the hub wrote this entry under that vault key, and put it right after the previous one."""
    fields, (number, before) = entry._asdict(), (previous.id, previous.hash) if previous else (0, "")
    match (entry.proof or "").split(" "):
        case [nonce, _]:
            is_linked = entry.hash in (None, _keyed(vault, before, f"{entry.id} {entry.proof}", fields))
            return bool(is_linked and entry.proof == _proof(vault, "", nonce, fields))
        case [seen, nonce, _] if seen.isdecimal() and int(seen) <= number:
            # Written under database revisions 0010 to 0013. The link has no key, and the proof covers an earlier entry.
            link = (number + 1, hashlib.sha256((before + entry.proof).encode()).hexdigest())
            covered = (entry.id, entry.hash) == link and hash_of(tx, int(seen))
            return bool(covered and entry.proof == _proof(vault, covered, f"{seen} {nonce}", fields))
    # Written under those revisions or earlier ones, with no proof.
    return bool(entry.proof is None and entry.hash == _keyed(vault, before, entry.id, fields))


def copies(tx: Tx) -> list[int]:
    """Entries that repeat an earlier one's proof, which no writer does."""
    proven = select(func.max(audit.c.id)).where(audit.c.proof.is_not(None)).group_by(audit.c.proof)
    return sorted(tx.values(proven.having(func.count() > 1)))


def _proof(vault: Vault, covered: str, nonce: str, entry: Values) -> str:
    return f"{nonce} {_keyed(vault, covered, nonce, entry)}"


def _keyed(vault: Vault, previous: str, place: int | str, entry: Values) -> str:
    fields = [entry[name] for name in ("actor", "action", "subject", "detail")]
    return vault.sign(json.dumps([previous, f"{entry['at']:.6f}", place, *fields]))


def summary(entry: Record) -> dict[str, Any]:
    told = {name: getattr(entry, name) for name in ("id", "at", "actor", "action", "subject", "detail", "hash")}
    return {**told, "at": stamp(entry.at), "detail": json.loads(entry.detail)}
