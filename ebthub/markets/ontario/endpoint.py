"""The Ontario mailbox address: the common three requests, and RouteInfo for hubs."""

from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.hub import Tx
from ebthub.core.node import Node, in_background
from ebthub.core.parties.parties import Party, Role
from ebthub.mailbox.answers import Element, element
from ebthub.mailbox.endpoint import Call, Endpoint, RequestType
from ebthub.mailbox.forms import OWN_PATH
from ebthub.mailbox.login import Login
from ebthub.mailbox.replies import edition_of
from ebthub.mailbox.site import Address
from ebthub.markets.ontario import MARKET, catalogue, spokes_sets
from ebthub.markets.ontario.peers import far_fates, polls
from ebthub.markets.ontario.peers.catching_up import PeersEndpoint
from ebthub.markets.ontario.routing import moves, routes


class OntarioEndpoint(Endpoint):
    acknowledges = True

    def __init__(self, node: Node, login: Login) -> None:
        super().__init__(node, login, MARKET, collectors=(Role.SUBSCRIBER, Role.PEER))
        self.types.append(RequestType("RouteInfo", self.route_info, (Role.PEER,)))

    async def directory(self, call: Call) -> Element:
        listing = await super().directory(call)
        if call.party.role is Role.PEER and not call.field("after"):
            listing.set("routes", edition_of(await self.node.read(routes.our_own)))
            await in_background("noting a poll", self._note_poll(call.party.id))
        return listing

    def marks(self, tx: Tx, party: Party) -> dict[str, str]:
        marks = super().marks(tx, party)
        if party.role is Role.SUBSCRIBER and (edition := catalogue.edition(catalogue.index(tx))):
            marks["schemas"] = edition
        if party.role is Role.PEER and (leavers := moves.leavers(tx)):
            marks["leavers"] = leavers
        return marks

    async def before_download(self, party: Party, delivery: Delivery) -> None:
        # No Accept will come to prompt us to ask what became of it.
        if delivery.details.final and party.options.get("_is_ebthub"):
            await self.node.write(far_fates.expect, delivery)

    async def _note_poll(self, peer_id: str) -> None:
        await self.node.write(polls.record, peer_id, polls.Direction.THEIRS)

    async def route_info(self, _call: Call) -> Element:
        hub = self.node.settings.hub
        subscribers = await self.node.read(routes.our_own)
        listed = [element("SUBSCRIBER", oeblicense=licence, **each.attributes) for licence, each in subscribers.items()]
        return element("ROUTEINFO", None, [element("HUB", name=hub.title, identifier=hub.id), *listed])


def addresses(node: Node, login: Login) -> list[Address]:
    own = PeersEndpoint(node, login)
    own.types += spokes_sets.request_types(own)
    return [
        Address(node.settings.listen.path, OntarioEndpoint(node, login), needs_http_11=True),
        Address(OWN_PATH, own),
    ]
