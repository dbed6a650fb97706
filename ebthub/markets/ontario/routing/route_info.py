"""RouteInfo is a hub's list of its subscribers."""

from dataclasses import dataclass
from typing import NamedTuple

from ebthub.basics.text import one_line
from ebthub.mailbox import replies
from ebthub.mailbox.replies import Garbled

_SUSPENDED = {"good": False, "suspended": True}
_STATUS = {suspended: word for word, suspended in _SUSPENDED.items()}


class Listing(NamedTuple):
    suspended: bool
    # Our own addition to RouteInfo.
    test: bool = False

    @property
    def attributes(self) -> dict[str, str]:
        return {"status": _STATUS[self.suspended]} | ({"test": "true"} if self.test else {})


@dataclass(frozen=True)
class RouteInfo:
    identifier: str
    name: str
    subscribers: dict[str, Listing]


def parse(body: bytes) -> RouteInfo:
    """All or nothing: acting on part of a table would remove the subscribers in the rest."""
    section = replies.section(body, "routeinfo")
    hubs, listed = (list(replies.named(section, name)) for name in ("hub", "subscriber"))
    if len(hubs) != 1 or len(list(section.iterchildren("*"))) != 1 + len(listed):
        raise Garbled("its ROUTEINFO is not one HUB and its SUBSCRIBERs")
    subscribers: dict[str, Listing] = {}
    for entry in listed:
        licence, status = replies.field(entry, "oeblicense"), replies.field(entry, "status").lower()
        if not licence or len(licence) > 255 or not licence.isprintable():
            raise Garbled("its ROUTEINFO has a subscriber with no usable oeblicense")
        if status not in _SUSPENDED:
            raise Garbled(f'its ROUTEINFO gives {licence} the unknown status "{one_line(status, 40)}"')
        found = Listing(_SUSPENDED[status], replies.field(entry, "test").lower() == "true")
        # Listed twice, the more cautious entry holds.
        subscribers[licence] = max(found, subscribers.get(licence, found))
    return RouteInfo(
        one_line(replies.field(hubs[0], "identifier")), one_line(replies.field(hubs[0], "name")), subscribers
    )
