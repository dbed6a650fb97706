"""The append-only trail. Each entry's keyed hash covers the one before, so none can be changed unseen."""

import json
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import insert, select

from ebthub.basics.stamps import stamp
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import audit

_LAST = select(audit.c.id, audit.c.hash).order_by(audit.c.id.desc()).limit(1)
_APPEND = insert(audit)


def record(tx: Tx, action: str, subject: str, /, **detail: object) -> None:
    number, previous = tx.row(_LAST) or (0, "")
    entry = {
        "id": number + 1,
        "at": tx.now,
        "actor": tx.actor,
        "action": action,
        "subject": subject,
        "detail": json.dumps(detail, sort_keys=True),
    }
    tx.last_audited = (number + 1, _link(tx, previous, entry))
    tx.execute(_APPEND, {**entry, "hash": tx.last_audited[1]})


def has_all(tx: Tx, entries: Collection[tuple[int, str]]) -> bool:
    found = tx.rows(select(audit.c.id, audit.c.hash).where(audit.c.id.in_([number for number, _ in entries])))
    return {tuple(row) for row in found}.issuperset(entries)


def has_gone_back(tx: Tx) -> bool:
    """Whether the trail lacks what this process committed. To be asked in the writer's turn."""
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
    return bool(entry.hash == _link(tx, previous.hash if previous else "", entry._asdict()))


def _link(tx: Tx, previous: str, entry: dict[str, Any]) -> str:
    fields = [entry[name] for name in ("id", "actor", "action", "subject", "detail")]
    return tx.vault.sign(json.dumps([previous, f"{entry['at']:.6f}", *fields]))


def summary(entry: Record) -> dict[str, Any]:
    return {**entry._asdict(), "at": stamp(entry.at), "detail": json.loads(entry.detail)}
