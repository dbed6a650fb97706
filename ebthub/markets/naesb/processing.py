"""Which of four things a NAESB message is."""

from ebthub.core.custody.messages import Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.workspace import Workspace
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.naesb import incoming, outgoing, results
from ebthub.markets.naesb.details import Package
from ebthub.markets.naesb.transport import elements


def process(workspace: Workspace, message: Message, party: Party) -> Outcome:
    if party.role is Role.SUBSCRIBER:
        return outgoing.outcome_of(workspace, message, party)
    if message.details.delivery:
        return results.of_push(workspace, message, party)
    if Package.of(message.details).format == elements.ERROR:
        return results.of_notification(workspace, message, party)
    return incoming.outcome_of(workspace, message, party)
