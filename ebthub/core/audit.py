"""The append-only trail. Each entry's keyed hash covers the one before, so none can be changed unseen.

A draft cannot know which entry will be before its own. So PostgreSQL numbers and links that one, with no key, and the
entry's proof is the keyed hash: of itself, and of the trail as it stood when the draft was begun.
"""

import hashlib
import json
import secrets
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import bindparam, func, insert, literal_column, select

from ebthub.basics.stamps import stamp
from ebthub.core.hub import Record, Tx
from ebthub.store.statements import Statement
from ebthub.store.tables import Text, audit

# With a parameter for its limit, PostgreSQL would plan it afresh each time.
_last = select(audit.c.id, audit.c.hash).order_by(audit.c.id.desc()).limit(literal_column("1"))
_LAST = Statement(_last)
_HASH = Statement(select(audit.c.hash).where(audit.c.id == bindparam("number")))
# Null, which the table refuses, if a failover has lost the entry that the proof covers.
_proof = select(bindparam("proven", type_=Text)).where(
    audit.c.id == bindparam("seen"), audit.c.hash == bindparam("its")
)
_linked = _last.with_only_columns(audit.c.hash).scalar_subquery().concat(_proof.scalar_subquery())
_LINK = Statement(
    insert(audit)
    .values(
        id=_last.with_only_columns(audit.c.id + 1).scalar_subquery(),
        hash=func.encode(func.sha256(func.convert_to(_linked, "UTF8")), "hex"),
    )
    .returning(audit.c.id, audit.c.hash)
)


def record(tx: Tx, action: str, subject: str, /, **detail: object) -> None:
    number, previous = tx.audit_head = tx.audit_head or next(map(_id_and_hash, tx.session.glance(_LAST)), (0, ""))
    entry = {
        "at": tx.now,
        "actor": tx.actor,
        "action": action,
        "subject": subject,
        "detail": json.dumps(detail, sort_keys=True),
    }
    if tx.session.is_draft:
        proof = _prove(tx, f"{number} {secrets.token_hex(4)}", previous, entry)
        tx.last_audited = tx.returned(
            _LINK, _id_and_hash, **entry, proof=proof, proven=proof, seen=number, its=previous
        )
    else:
        tx.audit_head = (number + 1, _link(tx, previous, number + 1, entry))
        tx.last_audited = [tx.audit_head]
        tx.add(audit, id=number + 1, **entry, hash=tx.audit_head[1])


def _id_and_hash(row: Record) -> tuple[int, str]:
    return row.id, row.hash


def has_all(tx: Tx, entries: Collection[tuple[int, str]]) -> bool:
    found = tx.rows(select(audit.c.id, audit.c.hash).where(audit.c.id.in_([number for number, _ in entries])))
    return {tuple(row) for row in found}.issuperset(entries)


def has_gone_back(tx: Tx) -> bool:
    """Whether the trail lacks what this process committed."""
    entries = list(tx.witnessed)
    if not has_all(tx, entries):
        return True
    forget(tx.witnessed, entries[:-1])
    return False


def forget(witnessed: deque[tuple[int, str]], entries: Iterable[tuple[int, str]]) -> None:
    for entry in entries:
        with suppress(ValueError):
            witnessed.remove(entry)


def about(tx: Tx, *subjects: str) -> Sequence[Record]:
    return tx.rows(select(audit).where(audit.c.subject.in_(subjects)).order_by(audit.c.id))


def whole(tx: Tx) -> Iterator[Record]:
    after = 0
    while page := tx.rows(select(audit).where(audit.c.id > after).order_by(audit.c.id).limit(1000)):
        yield from page
        after = page[-1].id


def latest(tx: Tx, limit: int, *, people_only: bool = False) -> Sequence[Record]:
    query = select(audit).order_by(audit.c.id.desc()).limit(limit)
    return tx.rows(query.where(audit.c.actor != "hub") if people_only else query)


def follows(tx: Tx, previous: Record | None, entry: Record) -> bool:
    number, before = _id_and_hash(previous) if previous else (0, "")
    if entry.proof is None:
        return bool(entry.hash == _link(tx, before, entry.id, entry._asdict()))
    place, seen = entry.proof.rpartition(" ")[0], entry.proof.partition(" ")[0]
    if (entry.id, entry.hash) != (number + 1, hashlib.sha256((before + entry.proof).encode()).hexdigest()):
        return False
    covered = seen.isdecimal() and int(seen) <= number and tx.value(_HASH, number=int(seen))
    return bool(covered and entry.proof == _prove(tx, place, covered, entry._asdict()))


def copies(tx: Tx) -> list[int]:
    """Entries that repeat an earlier one's proof, which no writer does."""
    proven = select(func.max(audit.c.id)).where(audit.c.proof.is_not(None)).group_by(audit.c.proof)
    return sorted(tx.values(proven.having(func.count() > 1)))


def _prove(tx: Tx, place: str, covered: str, entry: dict[str, Any]) -> str:
    return f"{place} {_link(tx, covered, place, entry)}"


def _link(tx: Tx, previous: str, place: int | str, entry: dict[str, Any]) -> str:
    fields = [entry[name] for name in ("actor", "action", "subject", "detail")]
    return tx.vault.sign(json.dumps([previous, f"{entry['at']:.6f}", place, *fields]))


def summary(entry: Record) -> dict[str, Any]:
    told = {name: value for name, value in entry._asdict().items() if name != "proof"}
    return {**told, "at": stamp(entry.at), "detail": json.loads(entry.detail)}
