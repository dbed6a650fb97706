"""What has become of a document in the end, as its sender would ask it: all the way to its final recipient."""

from collections.abc import Sequence
from typing import Any

from ebthub.basics.stamps import stamp
from ebthub.basics.verdicts import Fate, Verdict
from ebthub.core.custody import mailboxes, messages
from ebthub.core.custody.details import Whereabouts
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import UNCOLLECTED, DeliveryState, MessageState
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Role
from ebthub.transactions import outcomes

_ANSWERS = {Verdict.ACCEPT: Fate.ACCEPTED, Verdict.PARTIAL: Fate.PARTLY_ACCEPTED, Verdict.REJECT: Fate.REFUSED}
# The most refused transactions in one answer to a spoke or a peer, since they limit an answer's size.
_MOST_REFUSED_TOLD = 20_000


def of(tx: Tx, message: Message) -> Whereabouts:
    if message.state is MessageState.REPEATED and message.about_id:
        return of(tx, messages.get(tx, message.about_id))
    own, since = tx.settings.hub.id, message.settled_at or message.received_at
    match message.state:
        case MessageState.RECEIVED:
            return _at(Fate.RECEIVED, f"{own} has it, and has yet to judge it", since)
        case MessageState.HELD:
            return _at(Fate.HELD, f"at {own}: {message.cause}", since)
        case MessageState.REJECTED:
            return _at(Fate.REJECTED, f"by {own}: {message.cause}", since)
        case MessageState.DELIVERED:
            made = mailboxes.made_from(tx, message.id)
            delivery = mailboxes.onward(made) or made[0]
            found = _onward(tx, delivery).model_copy(update={"refused": _refused(delivery)})
            if message.verdict == Verdict.PARTIAL:
                return found.model_copy(update={"reason": f"{found.reason}; at {own}, {message.cause}"})
            return found
    return _at(Fate.ACCEPTED, f"by {own}, and it goes no further", since)


def told(tx: Tx, asked: Sequence[Message]) -> list[dict[str, Any]]:
    """The fates of these messages, for their sender or for the peer that they came from."""
    found = [of(tx, each) for each in asked]
    most = _MOST_REFUSED_TOLD // max(1, sum(bool(each.refused) for each in found))
    return [
        each.summary | {"refused": outcomes.at_most(each.refused or {}, most, str(message.recipient))}
        for message, each in zip(asked, found, strict=True)
    ]


def _refused(delivery: Delivery) -> dict[str, str]:
    details, party, found = delivery.details, delivery.party_id, {}
    if delivery.verdict in (Verdict.PARTIAL, Verdict.REJECT):
        named = outcomes.refused_in(details.objection or "", party) if details.refused is None else details.refused
        found = {
            reference: f"refused by {party}: {cause}" if reference else cause for reference, cause in named.items()
        }
    if beyond := details.beyond:
        is_in_words = beyond.refused is None and beyond.fate is Fate.PARTLY_ACCEPTED
        found |= outcomes.refused_in(beyond.reason, "its recipient") if is_in_words else beyond.refused or {}
    return found


def _onward(tx: Tx, delivery: Delivery) -> Whereabouts:
    own = tx.settings.hub.id
    party, details = parties.on_record(tx, delivery.party_id), delivery.details
    since = delivery.acknowledged_at or delivery.downloaded_at or delivery.placed_at
    if cause := delivery.held_for:
        return _at(Fate.HELD, f"at {own}: {cause}", since)
    if delivery.state is DeliveryState.ABANDONED:
        why = f", and {delivery.cause}" if delivery.cause else ""
        return _at(Fate.REJECTED, f"by {own}, which could not send it to {party.id}{why}", details.given_up_at or since)
    if not delivery.verdict and delivery.state in UNCOLLECTED:
        return _at(Fate.IN_TRANSIT, f"waiting at {own} for {party.id}", delivery.placed_at)
    objection = f": {details.objection}" if details.objection else ""
    if party.role is Role.PEER and not details.lane:
        if (delivery.verdict or details.final) and details.beyond:
            return details.beyond
        if delivery.verdict == Verdict.REJECT:
            return _at(Fate.REJECTED, f"by {party.id}{objection}", since)
        unanswered = "answers only to reject" if details.final else "has yet to answer"
        answer = f"answered {delivery.verdict}{objection}" if delivery.verdict else unanswered
        more = "" if party.options.get("_is_ebthub") else "; no more can be known from that hub"
        return _at(Fate.IN_TRANSIT, f"with {party.id}, which {answer}{more}", since)
    if delivery.verdict:
        return _at(_ANSWERS[Verdict(delivery.verdict)], f"by {party.id}{objection}", since)
    return _at(Fate.COLLECTED, f"by {party.id}", since)


def _at(fate: Fate, reason: str, moment: float) -> Whereabouts:
    return Whereabouts(fate=fate, reason=reason, since=stamp(moment))
