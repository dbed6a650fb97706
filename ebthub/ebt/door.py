"""The Ontario mailbox address: the common three requests, and RouteInfo for hubs."""

from ebthub.core import parties
from ebthub.core.node import Node
from ebthub.core.parties import Role
from ebthub.ebt import MARKET
from ebthub.mailbox.answers import Element, element
from ebthub.mailbox.door import Call, Door, RequestType
from ebthub.mailbox.login import Login


class OntarioDoor(Door):
    def __init__(self, node: Node, login: Login) -> None:
        super().__init__(node, login, MARKET, collectors=(Role.SUBSCRIBER, Role.PEER))
        self.types.append(RequestType("RouteInfo", self.route_info, (Role.PEER,)))

    async def route_info(self, _call: Call) -> Element:
        hub = self.node.settings.hub
        subscribers = await self.node.read(parties.every, Role.SUBSCRIBER)
        listed = [element("SUBSCRIBER", oeblicense=party.id, status=party.status) for party in subscribers]
        return element("ROUTEINFO", None, [element("HUB", name=hub.title, identifier=hub.id), *listed])
