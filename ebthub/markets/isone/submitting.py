"""Take a subscriber's file to the SMS at most once. The SMS cannot tell a repeat, and the file may be a bid."""

from collections.abc import Iterator

from sqlalchemy import select

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import MINUTE, span
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import push_queue
from ebthub.core.custody.details import Arrival
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import parties
from ebthub.core.work import calling, posting
from ebthub.core.work.posting import Push
from ebthub.core.work.timetable import Task
from ebthub.markets.isone import MARKET, accounts, pages
from ebthub.markets.isone.access import Access
from ebthub.markets.isone.accounts import SERVICE
from ebthub.markets.isone.apps import APPS
from ebthub.markets.isone.client import Client
from ebthub.markets.isone.details import Submission
from ebthub.markets.isone.pages import Status
from ebthub.markets.isone.processing import NOT_SENT
from ebthub.store import tables
from ebthub.store.database import StorageError
from ebthub.web.caller import Answer, NoAnswer

# A bid should not reach the market long after its sender has stopped expecting it to.
RETRY_WINDOW = 30 * MINUTE
_LONGEST_WAIT = 5 * MINUTE


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    return posting.tasks(node, tx, MARKET, send)


async def send(node: Node, push: Push) -> None:
    if push.row.in_flight:
        await node.write_for(
            SERVICE, _note_unknown, push, "the hub stopped while it was submitting the file, or has been restored since"
        )
        return
    delivery, posted = push.delivery, False
    app, pausing = APPS[delivery.kind], calling.pausing(node, push.row.lane)
    try:
        with Client(
            node.reactor, await node.read(_access, push), app, proxy=node.proxy, on_retry_after=pausing
        ) as client:
            form = await client.prepare(f"{delivery.doc_id}.xml")
            with await node.wait_on(lambda: push.body(form.head, form.tail)) as body:
                if not await node.write_for(SERVICE, _mark_in_flight, push):
                    return
                posted = True
                answer = await client.submit(form, body, delivery.payload.size)
    except StorageError:
        raise
    except HubError as error:
        if posted:
            await node.write_for(SERVICE, _note_unknown, push, str(error))
        else:
            await node.write_for(SERVICE, _note_not_sent, push, error)
        return
    result = await node.wait_on(lambda: pages.result_of(app, answer.status, answer.body))
    await node.write_for(SERVICE, _note_answer, push, answer, result)


def _access(tx: Tx, push: Push) -> Access:
    subscriber = parties.get(tx, push.delivery.sender)
    if subscriber.suspended:
        raise HubError(f"{subscriber.id} is suspended")
    # As after a long stop of the hub.
    if _age(tx, push) > RETRY_WINDOW + _LONGEST_WAIT:
        raise HubError(f"it has waited {span(_age(tx, push))}, and may be out of date")
    return accounts.access_of(tx, subscriber)


def _age(tx: Tx, push: Push) -> float:
    return tx.now - (push.delivery.relisted_at or push.delivery.received_at)


def _mark_in_flight(tx: Tx, push: Push) -> bool:
    """False if another node has taken the push since this one read it."""
    row = tx.row(select(tables.pushes).filter_by(delivery_id=push.delivery.id))
    if row is None or row.in_flight or row.ready_at is None:
        return False
    push_queue.change(tx, push.delivery.id, in_flight=True)
    if push.delivery.relisted_at:
        alerts.clear(tx, Kind.NOT_SENT, push.delivery.sender, push.delivery.doc_id)
    return True


def _note_answer(tx: Tx, push: Push, answer: Answer, result: pages.Result) -> None:
    if result.outcome is Status.UNKNOWN:
        _hold(tx, push, _doubt(result.messages[0]))
    else:
        push.done(tx)
    push.pass_on(tx, answer.body, Submission(status=answer.status))


def _note_unknown(tx: Tx, push: Push, cause: str) -> None:
    _hold(tx, push, _doubt(cause))
    push.pass_on(tx, cause.encode(), Arrival(failed=Status.UNKNOWN.value))


def _note_not_sent(tx: Tx, push: Push, error: HubError) -> None:
    # Another node may have sent it meanwhile. A retry would clear its mark, and "not sent" would be untrue.
    if not _mark_in_flight(tx, push):
        return
    left = RETRY_WINDOW - _age(tx, push)
    if isinstance(error, NoAnswer) and left > 0:
        push.retry(tx, str(error), min(5 * 3 ** min(push.row.tries, 10), _LONGEST_WAIT, left))
        return
    _hold(tx, push, f"nothing was submitted: {error}")
    push.pass_on(tx, str(error).encode(), Arrival(failed=NOT_SENT))


def _hold(tx: Tx, push: Push, cause: str) -> None:
    # The SMS is no current party, so an alert of its own would be swept away.
    push.hold(tx, cause, alerted=push.delivery.sender)


def _doubt(cause: str) -> str:
    return f"the outcome is unknown ({cause}). The SMS may have taken it, so look there before any requeue"
