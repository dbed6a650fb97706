"""Where a NAESB file goes next: to whoever has its recipient's DUNS number today."""

from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import NoRoute, Router
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role


class NaesbRouter(Router):
    def next_link(self, tx: Tx, message: Message, delivery: Delivery) -> Party:
        role = Role.PARTNER if delivery.details.lane else Role.SUBSCRIBER
        party = parties.with_duns(tx, str(message.recipient))
        if party is None or party.role is not role:
            raise NoRoute(f"no {role} has the DUNS {message.recipient}")
        return party
