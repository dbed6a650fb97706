"""Work through the queue of pushes: a task for each lane, so that a dead server delays only its own."""

import tempfile
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import IO

from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, mailboxes, messages, payloads, push_queue
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.states import DeliveryState, Step
from ebthub.core.hub import Hub, Record, Tx
from ebthub.core.node import Node
from ebthub.core.work import calling
from ebthub.core.work.timetable import Task
from ebthub.web.caller import Answer, Caller, time_to_send
from ebthub.web.form_writing import Form


@dataclass(frozen=True)
class Push:
    hub: Hub
    delivery: Delivery
    row: Record

    @property
    def is_retry(self) -> bool:
        return bool(self.row.is_retry)

    def body(self, before: bytes, after: bytes) -> IO[bytes]:
        """Blocks. A temporary file with the delivery's bytes between `before` and `after`."""
        file = tempfile.TemporaryFile(dir=self.hub.home.run)  # noqa: SIM115
        with self.hub.read() as tx:
            file.write(before)
            file.writelines(payloads.read(tx, self.delivery.payload))
            file.write(after)
        file.seek(0)
        return file

    def retry(self, tx: Tx, cause: str, delay: float) -> None:
        first = self.row.first_tried_at or tx.now
        next_try = {"tries": self.row.tries + 1, "ready_at": tx.now + delay}
        push_queue.change(tx, self.delivery.id, first_tried_at=first, in_flight=False, **next_try)
        audit.record(tx, "delivery.failed", self.delivery.doc_id, cause=cause)

    def hold(self, tx: Tx, cause: str, alerted: str | None = None) -> None:
        """Leave the delivery to an operator. The alert is its recipient's, unless `alerted` names another party."""
        delivery = mailboxes.get(tx, self.delivery.id)
        if delivery.state is DeliveryState.RECALLED and not delivery.details.once:
            # The recipient moved during the post, so the delivery gets another try by the new route.
            return
        push_queue.change(tx, delivery.id, ready_at=None)
        if not mailboxes.advance(tx, delivery, Step.HOLD_POST, cause=cause, due_at=None):
            return
        audit.record(tx, "delivery.held", delivery.doc_id, cause=cause)
        what = f"{delivery.kind} {delivery.reference} from {delivery.sender} to {delivery.party_id}"
        detail = f"{what} ({delivery.doc_id}): {cause}."
        alerts.report(tx, Kind.NOT_SENT, alerted or delivery.party_id, delivery.doc_id, detail)

    def give_up(self, tx: Tx, cause: str) -> None:
        """The sender will be told that the delivery failed, so not even an operator can send it afterwards."""
        push_queue.remove(tx, self.delivery.id)
        mailboxes.advance(tx, self.delivery, Step.ABANDON, cause=None, due_at=None)
        audit.record(tx, "delivery.abandoned", self.delivery.doc_id, cause=cause)

    def done(self, tx: Tx) -> None:
        push_queue.remove(tx, self.delivery.id)
        deadlines.collected(tx, self.delivery.doc_id, "delivery.sent")

    def pass_on(self, tx: Tx, answer: bytes, details: Arrival, origin_id: str | None = None) -> None:
        sent = self.delivery
        messages.accept_result(tx, sent.market, sent.party_id, sent.doc_id, answer, details, origin_id)


# A market's function that posts one push. It must end by calling the push's `retry`, `hold`, `give_up` or `done`.
Send = Callable[[Node, Push], Awaitable[None]]


async def post(
    node: Node,
    push: Push,
    caller: Caller,
    url: str,
    form: Form,
    limit: int,
    leaving: Callable[[Tx], object],
    headers: Mapping[str, str] | None = None,
) -> Answer:
    """Post the delivery as the form's file.

    `leaving` commits what must stand if the hub stops before the answer is stored.
    """
    within = node.settings.peers.timeout + time_to_send(push.delivery.payload.size)
    with await node.wait_on(lambda: push.body(form.head, form.tail)) as body:
        await node.write_for(push.delivery.party_id, leaving)
        headers = {"Content-Type": form.content_type, **(headers or {})}
        return await caller.request("POST", url, headers, body, within=within, limit=limit)


def tasks(node: Node, tx: Tx, market: str, send: Send) -> Iterator[Task]:
    lanes = push_queue.lanes_due(tx, market)
    for lane in sorted(lanes - calling.paused(tx).keys()) if lanes else ():
        yield Task(f"push {market} {lane}", 0.5, partial(drain, node, market, lane, send), longest_backoff=60)


async def drain(node: Node, market: str, lane: str, send: Send) -> None:
    def next_due(tx: Tx) -> Record | None:
        return None if lane in calling.paused(tx) else push_queue.next_due(tx, market, lane)

    while row := await node.read(next_due):
        await send(node, Push(node.hub, await node.read(mailboxes.get, row.delivery_id), row))
        node.job_added.ring()
