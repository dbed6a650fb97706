"""The last login of each party and operator, and the failed ones."""

from typing import Any

from sqlalchemy import select

from ebthub.basics.stamps import stamp_if
from ebthub.core.hub import Tx
from ebthub.store.tables import logins

PARTY, OPERATOR = "party", "operator"


def note(tx: Tx, kind: str, name: str, address: str, *, failed: bool) -> None:
    seen = {"failed_at": tx.now, "failed_from": address} if failed else {"last_at": tx.now, "last_from": address}
    noting = tx.upsert(logins, **seen, failures=logins.c.failures + int(failed))
    tx.execute(noting.values(kind=kind, name=name, **seen, failures=int(failed)))


def summary(tx: Tx, kind: str, name: str) -> dict[str, Any]:
    row = tx.row(select(logins).filter_by(kind=kind, name=name))
    return {
        "last_login": row and stamp_if(row.last_at),
        "last_login_from": row and row.last_from,
        "failed_logins": row.failures if row else 0,
        "last_failure": row and stamp_if(row.failed_at),
        "last_failure_from": row and row.failed_from,
    }
