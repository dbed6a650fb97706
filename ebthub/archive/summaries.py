"""How a message or a delivery stands now, for a list or for JSON."""

from collections.abc import Sequence
from typing import Any

from ebthub.archive import scope
from ebthub.basics.stamps import stamp, stamp_if
from ebthub.basics.verdicts import Verdict
from ebthub.core.custody import mailboxes
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import UNCOLLECTED, DeliveryState, MessageState
from ebthub.core.hub import Tx

# The commands and the API have fewer words for a delivery's state than the hub has states.
_SHOWN_AS = {
    **dict.fromkeys(
        (DeliveryState.RETURNED, DeliveryState.HELD_RECALLED, DeliveryState.HELD_RETURNED), DeliveryState.RECALLED
    ),
    **dict.fromkeys((DeliveryState.MOVED, DeliveryState.ABANDONED), DeliveryState.CLOSED),
    DeliveryState.HELD_STALE: DeliveryState.STALE,
    DeliveryState.HELD_POST: DeliveryState.WAITING,
}


def standing(message: Message, deliveries: Sequence[Delivery]) -> str:
    """Where it is now, in one line. A held document matters more than a held answer to it."""
    for each in sorted(deliveries, key=lambda delivery: delivery.is_answer):
        if cause := each.held_for:
            return f"{each.kind} for {each.party_id} is held: {cause}"
    if delivery := mailboxes.onward(deliveries):
        party = delivery.party_id
        if delivery.state is DeliveryState.ABANDONED:
            return f"could not be sent to {party}"
        if delivery.verdict:
            return f"{party} answered {delivery.verdict}"
        if delivery.is_recalled:
            return f"taken back from {party}, to be routed and sealed afresh"
        if delivery.state is DeliveryState.QUEUED:
            return f"for {party}, behind an earlier document from its sender"
        if delivery.details.lane:
            return (
                f"not known to have reached {party}" if delivery.state is DeliveryState.WAITING else f"sent to {party}"
            )
        if delivery.state is DeliveryState.WAITING:
            return f"waiting for {party} to collect it"
        return f"collected by {party}" + (
            ", not yet acknowledged" if delivery.state is DeliveryState.DOWNLOADED else ""
        )
    if message.state is MessageState.NOTED:
        return "an acknowledgement, noted"
    if message.state is MessageState.RECEIVED:
        return "received, waiting for a worker"
    return f"{message.state}: {message.cause}" if message.cause else str(message.state)


def fate(message: Message, deliveries: Sequence[Delivery]) -> str:
    """In one word. The hub's own verdict stands only until the next link has worse news."""
    if any(each.held_for for each in deliveries):
        return "held"
    if delivery := mailboxes.onward(deliveries):
        if delivery.state is DeliveryState.ABANDONED:
            return "failed"
        if delivery.verdict not in (None, Verdict.ACCEPT):
            return str(delivery.verdict)
        if delivery.details.lane and delivery.state in UNCOLLECTED:
            return "sending"
    return str(message.verdict or message.state)


def listing(tx: Tx, found: Sequence[Message]) -> list[dict[str, Any]]:
    made = mailboxes.made_from_each(tx, [message.id for message in found])
    return [
        with_standing(message, [each for each in made[message.id] if scope.shows(tx, each, message)])
        for message in found
    ]


def with_standing(message: Message, deliveries: Sequence[Delivery]) -> dict[str, Any]:
    return {**summary(message), "fate": fate(message, deliveries), "standing": standing(message, deliveries)}


def summary(message: Message) -> dict[str, Any]:
    names = ("doc_id", "market", "state", "verdict", "cause", "sender", "recipient", "reference", "signer")
    return {
        **{name: getattr(message, name) for name in names},
        "origin_id": known_as(message),
        "type": message.kind,
        "party": message.party_id,
        "received": stamp(message.received_at),
        "size": message.payload.size,
        "sha256": message.payload.sha256,
    }


def delivery_summary(delivery: Delivery) -> dict[str, Any]:
    return {
        **{
            name: getattr(delivery, name)
            for name in ("doc_id", "market", "verdict", "sender", "reference", "is_answer")
        },
        "state": _SHOWN_AS.get(delivery.state, delivery.state),
        "type": delivery.kind,
        "party": delivery.party_id,
        "sealed": not delivery.details.clear,
        "placed": stamp(delivery.placed_at),
        "downloaded": stamp_if(delivery.downloaded_at),
        "acknowledged": stamp_if(delivery.acknowledged_at),
        "size": delivery.payload.size,
        "sha256": delivery.payload.sha256,
    }


def known_as(message: Message) -> str | None:
    """To its sender. A file's origin_id is only our own guard against taking it twice."""
    return message.details.name or message.origin_id
