"""A file for the SMS has nowhere else to go."""

from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import Router
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party


class IsoneRouter(Router):
    def next_link(self, tx: Tx, message: Message, delivery: Delivery) -> Party:
        return parties.on_record(tx, delivery.party_id)
