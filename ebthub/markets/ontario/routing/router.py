"""Where an accepted Ontario document goes next."""

from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import NoRoute, Router
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party
from ebthub.markets.ontario.routing import routes


class OntarioRouter(Router):
    def next_link(self, tx: Tx, message: Message, delivery: Delivery) -> Party:
        """A suspension is no obstacle: the document was accepted before it."""
        if message.recipient is None:
            # Certification loaded it for this very peer, whomever it is addressed to.
            return super().next_link(tx, message, delivery)
        recipient = routes.locate(tx, message.recipient)
        if recipient.reached_through is None:
            raise NoRoute(f"{recipient} is not a subscriber of this hub, or of any peer")
        if recipient.reached_through != delivery.party_id and recipient.is_test != _is_test(tx, message):
            raise NoRoute(f"test traffic and real traffic must not mix, and {recipient} is now of the other kind")
        return parties.get(tx, recipient.reached_through)


def _is_test(tx: Tx, message: Message) -> bool:
    return parties.on_record(tx, message.party_id).is_test or routes.locate(tx, str(message.sender)).is_test
