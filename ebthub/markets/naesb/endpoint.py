"""/naesb/mailbox: where subscribers send and collect."""

from ebthub.core.node import Node
from ebthub.mailbox.endpoint import Call, Endpoint
from ebthub.mailbox.login import Login
from ebthub.mailbox.site import Address
from ebthub.markets.naesb import MARKET
from ebthub.markets.naesb.details import Package
from ebthub.markets.naesb.terms import FORMATS
from ebthub.markets.naesb.transport import elements
from ebthub.markets.naesb.transport.inbound import Inbound
from ebthub.web.messages import Refusal


class NaesbEndpoint(Endpoint):
    def __init__(self, node: Node, login: Login) -> None:
        super().__init__(node, login, MARKET)

    def details_of(self, call: Call) -> Package:
        if not call.party.duns:
            raise Refusal(403, "This subscriber has no DUNS number at the hub.")
        stated = call.field("input-format") and elements.input_format(call.field("input-format"))
        if stated not in ("", *FORMATS):
            raise Refusal(400, f"The input-format must be one of {', '.join(FORMATS)}.")
        if not (call.field("to") + call.field("transaction-set")).isprintable():
            raise Refusal(400, "The fields to and transaction-set must be printable text.")
        return Package(to=call.field("to"), format=stated or "", transaction_set=call.field("transaction-set"))


def addresses(node: Node, login: Login) -> list[Address]:
    return [
        Address("/naesb/mailbox", NaesbEndpoint(node, login)),
        Address("/naesb/inbound", inbound := Inbound(node, login), inbound.form),
    ]
