"""/isone/mailbox: where subscribers hand in files for the SMS, and collect the results."""

import re
from collections.abc import Mapping

from ebthub.basics.text import one_line
from ebthub.core.custody import order
from ebthub.core.node import Node
from ebthub.core.parties.parties import Party
from ebthub.mailbox.endpoint import Call, Endpoint, RequestType
from ebthub.mailbox.login import Login
from ebthub.mailbox.site import Address
from ebthub.markets.isone import MARKET, accounts
from ebthub.markets.isone.apps import APPS
from ebthub.markets.isone.details import Submission
from ebthub.web.messages import Refusal

_FIELDS = {"sender", "user_id", "user_password", "request_type", "app", "reference"}


class IsoneEndpoint(Endpoint):
    def __init__(self, node: Node, login: Login) -> None:
        super().__init__(node, login, MARKET)

    def details_of(self, call: Call) -> Submission:
        if not accounts.exists(call.party):
            raise Refusal(403, "This subscriber has no ISO New England account at the hub.")
        # A mistyped reference would change what counts as a repeat.
        if strange := sorted(call.form.fields.keys() - _FIELDS):
            raise Refusal(400, f"There is no field {one_line(strange[0], 40)}; an upload takes app and reference.")
        app = call.field("app").lower()
        if app not in APPS:
            raise Refusal(400, f"The field app must be one of {', '.join(APPS)}.")
        if not re.fullmatch(r"[\w.-]{0,64}", call.field("reference"), re.ASCII):
            raise Refusal(400, "The field reference takes up to 64 letters, digits, dots, hyphens and underscores.")
        return Submission(app=app, reference=call.field("reference"))

    def pair_of(self, call: Call) -> str | None:
        return order.pair(call.party.id, f"{accounts.SERVICE}/{call.field('app').lower()}")

    def _permitted(self, party: Party, fields: Mapping[str, str]) -> RequestType:
        # A subscriber that was given this id would find everyone's bids in its mailbox.
        if party.id == accounts.SERVICE:
            raise Refusal(403, "This id is kept for the SMS itself.")
        return super()._permitted(party, fields)


def addresses(node: Node, login: Login) -> list[Address]:
    return [Address("/isone/mailbox", IsoneEndpoint(node, login))]
