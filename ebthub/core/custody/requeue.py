"""What an operator can do with a stuck document: requeue it, or let the documents behind it pass."""

from sqlalchemy import ColumnElement, select, update

from ebthub.basics import installed
from ebthub.basics.errors import HubError, NotFound
from ebthub.basics.text import one_line
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages, order, push_queue, recalls, resending, routing
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import Routers
from ebthub.core.custody.states import DeliveryState, MessageState, Step
from ebthub.core.custody.workspace import Workspace, private_workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties, roster
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Postpone
from ebthub.store import tables


def requeue(hub: Hub, actor: str, routers: Routers, doc_id: str) -> str:
    """Blocks. Takes an upload's doc_id or a delivery's, and returns what was done."""
    with hub.read() as tx:
        found = target(tx, doc_id)
    if isinstance(found, Message):
        with hub.change(actor) as tx:
            return _retry(tx, found)
    with private_workspace(hub) as workspace:
        return _send_again(workspace, actor, routers, found)


def target(tx: Tx, doc_id: str) -> Message | Delivery:
    """What requeuing this doc_id would try again. Raises if nothing may be."""
    found = _meant(tx, doc_id)
    return _repeatable(found) if isinstance(found, Delivery) else found


def all_held(tx: Tx) -> list[str]:
    """Requeue all that is held, except what must never arrive twice. Returns what was done with each."""
    held = select(tables.messages).filter_by(state=MessageState.HELD).order_by(tables.messages.c.id)
    done = [_retry(tx, Message.of(row)) for row in tx.rows(held)]
    for delivery in mailboxes.held(tx):
        if delivery.details.once:
            done.append(f"Delivery {delivery.doc_id} is left, and goes only if you name it: {delivery.held_for}.")
        else:
            _recall(tx, delivery)
            done.append(f"Delivery {delivery.doc_id} will be routed and sent again.")
    return done


def since(hub: Hub, actor: str, party_id: str, moment: float, *which: ColumnElement[bool]) -> int:
    """Blocks. Offer a party again all that it has collected since that moment. The party may have restored a backup."""
    with hub.read() as tx:
        had = [row.id for row in tx.rows(mailboxes.had_since(parties.get(tx, party_id).id, moment).where(*which))]
    # A hundred in each transaction, because all other writers wait for it.
    for start in range(0, len(had), 100):
        with hub.change(actor) as tx:
            for number in had[start : start + 100]:
                recalls.offer_again(tx, mailboxes.get(tx, number))
    return len(had)


def release(tx: Tx, doc_id: str) -> str:
    """Let the later documents of a pair pass one that is held. The held one stays held."""
    for market in installed.markets():
        if done := market.release(tx, doc_id):
            return str(done)
    found = _meant(tx, doc_id)
    if isinstance(found, Delivery):
        if not found.held_for:
            raise HubError(f"{doc_id} is not held, so there is nothing to release")
        tx.execute(update(tables.deliveries).filter_by(id=found.id).values(is_released=True))
        push_queue.change(tx, found.id, pair=None)
    message = found if isinstance(found, Message) else messages.get(tx, found.message_id)
    if isinstance(found, Message) or found.is_recalled:
        jobs.park(tx, message.id, order.NO_PAIR)
    audit.record(tx, "order.released", found.doc_id)
    return f"Those behind {found.doc_id} go on. It stays held, and will be out of order if it is requeued."


def _meant(tx: Tx, doc_id: str) -> Message | Delivery:
    if delivery := mailboxes.find(tx, doc_id):
        return _meant(tx, delivery.moved_to) if delivery.moved_to else delivery
    message = messages.find(tx, doc_id)
    if message is None:
        raise NotFound(f"there is no message or delivery {one_line(doc_id)}")
    if message.state is MessageState.HELD:
        return message
    made = mailboxes.made_from(tx, message.id)
    if wanted := next((each for each in made if each.held_for), mailboxes.onward(made)):
        return wanted
    raise HubError(f"message {doc_id} is {message.state}: it is not held, and nothing was delivered from it")


def _retry(tx: Tx, message: Message) -> str:
    messages.move(tx, [(message, {"state": MessageState.RECEIVED, "cause": None})])
    left = jobs.drop(tx, [message.id])
    # A message that was never read may be known by a peer's listing.
    jobs.add(tx, {message.doc_id: message.place.pair or next((each.pair for each in left if each.pair), None)})
    order.publish(tx, left)
    audit.record(tx, "message.requeued", message.doc_id)
    alerts.clear(tx, Kind.HELD, message.party_id, message.doc_id)
    return f"Message {message.doc_id} will be tried again."


def _recall(tx: Tx, delivery: Delivery) -> None:
    if delivery.is_recalled:
        jobs.add_resends(tx, [delivery.message_id])
    else:
        recalls.anew(tx, delivery)


def _send_again(workspace: Workspace, actor: str, routers: Routers, delivery: Delivery) -> str:
    """This does the work of a job at once, so that the operator hears the result."""
    with workspace.hub.read() as tx:
        message = messages.get(tx, delivery.message_id)
    planned = resending.plan(workspace, routers[message.market], message, delivery)
    try:
        with workspace.hub.change(actor) as tx:
            roster.require(tx, workspace.roster_version)
            # Otherwise the requeued document could overtake earlier ones that still wait for the recipient's old hub.
            routing.review(tx, routers)
            delivery = _repeatable(mailboxes.get(tx, delivery.id))
            if delivery.moved_to:
                raise Postpone
            _recall(tx, delivery)
            resending.carry_out(tx, message, delivery.id, planned)
            if not any(each.is_recalled for each in mailboxes.made_from(tx, message.id)):
                resending.conclude(tx, message)
            if delivery.state is DeliveryState.WAITING:
                # The pair's later documents are listed already, so the requeued one must not wait for any job.
                mailboxes.advance(tx, mailboxes.get(tx, delivery.id), Step.PUBLISH)
            now = _meant(tx, delivery.doc_id)
    except Postpone:
        raise HubError("a party, key or route changed just now, so nothing was done; try again") from None
    if now.state is DeliveryState.CLOSED:
        return f"{now.party_id} has accepted this document already. To send it again, requeue {now.doc_id}."
    if now.doc_id != delivery.doc_id:
        return f"Delivery {delivery.doc_id} now goes to {now.party_id}, as {now.doc_id}."
    if delivery.details.lane:
        return f"Delivery {delivery.doc_id} will be sent to {delivery.party_id} again."
    return f"Delivery {delivery.doc_id} is listed again for {delivery.party_id}."


def _repeatable(delivery: Delivery) -> Delivery:
    details, doc_id = delivery.details, delivery.doc_id
    if delivery.state is DeliveryState.ABANDONED:
        raise HubError(f"the sender of {doc_id} has been told that it failed, and must send it again itself")
    if details.lane and delivery.verdict and delivery.state is DeliveryState.CLOSED:
        raise HubError(
            f"{delivery.party_id} has answered {delivery.verdict} to {doc_id}; only its sender can send anew"
        )
    if details.once and not delivery.held_for:
        raise HubError(f"{doc_id} is not held, and {delivery.party_id} would take it twice")
    return delivery
