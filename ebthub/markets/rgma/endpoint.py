"""/rgma/mailbox: where another gateway hands over files and service messages."""

import re

from ebthub.core.custody import restores
from ebthub.core.node import Node
from ebthub.core.parties.parties import Role
from ebthub.mailbox.answers import Element, element
from ebthub.mailbox.endpoint import Call, Endpoint, RequestType
from ebthub.mailbox.login import Login
from ebthub.mailbox.site import Address
from ebthub.markets.rgma import MARKET, PATH
from ebthub.markets.rgma.details import UserFile
from ebthub.markets.rgma.hosts import boxes
from ebthub.web.messages import Refusal


class GatewayEndpoint(Endpoint):
    def __init__(self, node: Node, login: Login) -> None:
        super().__init__(node, login, MARKET)
        self.types = [
            RequestType("Upload", self.upload, (Role.PEER,)),
            RequestType("Directory", self.nothing_waits, (Role.PEER,)),
        ]

    async def nothing_waits(self, call: Call) -> Element:
        """Everything is pushed. A gateway asks only to learn that we are there, and take its login."""
        if await self.node.read(restores.catch_up_since, call.party.id) is not None:
            # Or its next file would overtake those that it has yet to be asked for.
            raise Refusal(503, "This gateway has been restored, and is catching up.", 5)
        return element("DIRECTORY", more="false")

    def details_of(self, call: Call) -> UserFile:
        if not call.field("file_name"):
            return UserFile()
        if not re.fullmatch(r"[0-9A-Z]{16}", call.field("message_id")):
            raise Refusal(400, "A file needs the field message_id, of 16 capital letters or digits.")
        return UserFile(name=boxes.safe_name(call.field("file_name")), network_id=call.field("message_id"))


def addresses(node: Node, login: Login) -> list[Address]:
    return [Address(PATH, GatewayEndpoint(node, login))]
