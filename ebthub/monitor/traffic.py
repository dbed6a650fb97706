"""Duties towards the documents in hand, and the room to keep them."""

from collections.abc import Iterator

from sqlalchemy import func, select

from ebthub.basics.stamps import MINUTE, span
from ebthub.config import MB
from ebthub.core import space
from ebthub.core.alerts import alerts, outbox
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, push_queue
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Hub, Tx
from ebthub.core.work import jobs
from ebthub.monitor.duty import Duty, Standing
from ebthub.store.tables import messages

_LONG_WAIT = 15 * MINUTE


def oldest_wait(tx: Tx) -> float:
    oldest = select(messages.c.received_at).filter_by(state=MessageState.RECEIVED).order_by(messages.c.id).limit(1)
    return tx.now - float(tx.value(oldest) or tx.now)


def held(tx: Tx) -> int:
    unsettled = select(func.count()).select_from(messages).filter_by(state=MessageState.HELD)
    return int(tx.value(unsettled) + tx.value(select(func.count()).select_from(mailboxes.held_ones().subquery())))


def overdue(tx: Tx) -> int:
    return sum(len(alerts.cases(tx, alert)) for alert in alerts.listing(tx) if alert.kind is Kind.OVERDUE)


def duties(hub: Hub, tx: Tx) -> Iterator[Duty]:
    wait = oldest_wait(tx)
    text = f"{count} waiting, the oldest for {span(wait)}" if (count := jobs.waiting(tx)) else "empty"
    yield (
        Duty("queue", Standing.WARNING, text, alert=Kind.BACKLOG)
        if wait > _LONG_WAIT
        else Duty("queue", Standing.OK, text)
    )
    yield _count("posts being retried", push_queue.failing(tx), Standing.WARNING)
    yield _count("held messages", held(tx), Standing.FAILING)
    yield _count("overdue acknowledgements", overdue(tx), Standing.WARNING)
    yield _count(
        "unacknowledged alerts", sum(not alert.acknowledged_at for alert in alerts.listing(tx)), Standing.WARNING
    )
    yield _mail(tx)
    yield storage(hub)


def storage(hub: Hub) -> Duty:
    free, settings = space.free(hub), hub.settings.storage
    text = f"{free / MB / 1024:.1f} GB of disk free"
    if free < settings.min_free:
        return Duty("storage", Standing.FAILING, f"{text}; uploads are refused", alert=Kind.LOW_DISK)
    if free < settings.warn_free:
        return Duty("storage", Standing.WARNING, text, alert=Kind.LOW_DISK)
    return Duty("storage", Standing.OK, text)


def _count(name: str, count: int, otherwise: Standing) -> Duty:
    return Duty(name, otherwise if count else Standing.OK, str(count or "none"))


def _mail(tx: Tx) -> Duty:
    count = outbox.waiting(tx)
    if not tx.settings.smtp.host:
        return Duty(
            "e-mail", Standing.WARNING if count else Standing.OFF, f"no SMTP server is set (smtp.host); {count} waiting"
        )
    error = outbox.an_error(tx)
    return Duty(
        "e-mail", Standing.WARNING if error else Standing.OK, f"{count} waiting" + (f"; {error}" if error else "")
    )
