"""Where a NAESB file goes next: to whoever has its recipient's DUNS number today."""

from ebthub.core import parties
from ebthub.core.hub import Tx
from ebthub.core.mailboxes import Delivery
from ebthub.core.messages import Message
from ebthub.core.parties import Party, Role
from ebthub.core.routing import NoRoute, Router


class NaesbRouter(Router):
    def next_link(self, tx: Tx, message: Message, delivery: Delivery) -> Party:
        role = Role.PARTNER if "lane" in delivery.details else Role.SUBSCRIBER
        party = parties.with_duns(tx, str(message.recipient))
        if party is None or party.role is not role:
            raise NoRoute(f"no {role} has the DUNS {message.recipient}")
        return party
