"""E-mail, written in the same transaction as its cause and kept until a server has taken it."""

from collections.abc import Sequence

from sqlalchemy import func, insert, select, update

from ebthub.basics.stamps import MINUTE
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import outbox

_FIRST_RETRY = 2
_LONGEST_RETRY = 15 * MINUTE
_UNSENT = select(outbox).where(outbox.c.sent_at.is_(None)).order_by(outbox.c.id)


def queue(tx: Tx, address: str, subject: str, body: str) -> None:
    mail = {"address": address, "subject": subject, "body": body}
    tx.execute(insert(outbox).values(**mail, queued_at=tx.now, ready_at=tx.now, tries=0))


def unsent(tx: Tx) -> Sequence[Record]:
    return tx.rows(_UNSENT)


def due(tx: Tx, limit: int = 50) -> Sequence[Record]:
    return tx.rows(_UNSENT.where(outbox.c.ready_at <= tx.now).limit(limit))


def note_try(tx: Tx, mail: Record, error: str | None) -> None:
    # Never given up: a refusal that calls itself permanent is often a setting that someone will mend.
    retry = tx.now + min(_FIRST_RETRY * 2 ** min(mail.tries, 20), _LONGEST_RETRY)
    result = {"ready_at": retry} if error else {"sent_at": tx.now}
    tx.execute(update(outbox).filter_by(id=mail.id).values(**result, error=error, tries=mail.tries + 1))


def waiting(tx: Tx) -> int:
    return int(tx.value(select(func.count()).select_from(outbox).filter_by(sent_at=None)))


def an_error(tx: Tx) -> str | None:
    error: str | None = tx.value(select(func.max(outbox.c.error)).filter_by(sent_at=None))
    return error
