"""Which of four things a NAESB message is."""

from ebthub.core.bench import Bench
from ebthub.core.messages import Message
from ebthub.core.outcome import Outcome
from ebthub.core.parties import Party, Role
from ebthub.naesb import elements, incoming, outgoing, results


def process(bench: Bench, message: Message, party: Party) -> Outcome:
    if party.role is Role.SUBSCRIBER:
        return outgoing.outcome_of(bench, message, party)
    if "delivery" in message.details:
        return results.of_push(bench, message, party)
    if message.details["format"] == elements.ERROR:
        return results.of_notification(bench, message, party)
    return incoming.outcome_of(bench, message, party)
