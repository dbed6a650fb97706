"""Which of four things a NAESB message is."""

from ebthub.core.custody.messages import Message
from ebthub.core.custody.settling import Outcome
from ebthub.core.custody.workspace import Bench
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.naesb import incoming, outgoing, results
from ebthub.markets.naesb.transport import elements


def process(bench: Bench, message: Message, party: Party) -> Outcome:
    if party.role is Role.SUBSCRIBER:
        return outgoing.outcome_of(bench, message, party)
    if "delivery" in message.details:
        return results.of_push(bench, message, party)
    if message.details["format"] == elements.ERROR:
        return results.of_notification(bench, message, party)
    return incoming.outcome_of(bench, message, party)
