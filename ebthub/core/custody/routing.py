"""Where a waiting delivery should go today. Each market has a router that answers this for its own deliveries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import func, select

from ebthub.core.custody import mailboxes, messages, recalls
from ebthub.core.custody.mailboxes import Delivery, NewDelivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.outcome import Effect
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties, roster
from ebthub.core.parties.parties import Party
from ebthub.store import tables
from ebthub.store.tables import deliveries


class NoRoute(NeedsOperator):
    pass


@dataclass(frozen=True)
class Onward:
    """A recalled document, sealed for the party that is now the way to its recipient."""

    new_delivery: NewDelivery
    answers: Sequence[NewDelivery] = ()
    effects: Sequence[Effect] = ()


class Router:
    """The default, for deliveries that can go to one party only."""

    def next_link(self, tx: Tx, message: Message, delivery: Delivery) -> Party:
        """Raises NoRoute."""
        if party := parties.find(tx, delivery.party_id):
            return party
        raise NoRoute(f"{delivery.party_id} has been removed")

    def readdress(self, workspace: Workspace, message: Message, delivery: Delivery, party: Party) -> Onward:
        return Onward(workspace.reissue(delivery, party))

    def abandoned(self, tx: Tx, delivery: Delivery, cause: str) -> None:
        """An operator has given up on the delivery. Its sender gets an e-mail, and a market may have more to do."""


Routers = Mapping[str, Router]


def review(tx: Tx, routers: Routers) -> None:
    """After a change in the roster, recall what now waits in the wrong place."""
    if roster.standing(tx)[1]:
        return
    d, m = deliveries.c, tables.messages.c
    keys = (d.party_id, d.market, m.sender, m.recipient)
    # Naming every party lets the index lead straight to the few open rows of a large archive.
    waiting = select(func.max(d.id), *keys).join(tables.messages).where(recalls.ROUTABLE).group_by(*keys)
    for number, party_id, market, *pair in tx.rows(waiting.where(d.party_id.in_(select(tables.parties.c.id)))):
        delivery = mailboxes.get(tx, number)
        try:
            stays = routers[market].next_link(tx, messages.get(tx, delivery.message_id), delivery).id == party_id
        except NoRoute:
            stays = False
        if not stays:
            recalls.misrouted(tx, party_id, market, *pair)
    roster.note_reviewed(tx)
