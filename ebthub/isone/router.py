"""A file for the SMS has nowhere else to go."""

from ebthub.core import parties
from ebthub.core.hub import Tx
from ebthub.core.mailboxes import Delivery
from ebthub.core.messages import Message
from ebthub.core.parties import Party
from ebthub.core.routing import Router


class IsoneRouter(Router):
    def next_link(self, tx: Tx, message: Message, delivery: Delivery) -> Party:
        return parties.on_record(tx, delivery.party_id)
