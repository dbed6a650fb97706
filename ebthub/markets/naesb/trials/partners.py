"""Partners in a sandbox."""

import secrets
from typing import Any

from ebthub.core.parties import registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.sandbox.hubs import ACTOR, Member


def trade(one: Member, other: Member, **terms: Any) -> dict[str, str]:
    """Make two hubs' subscribers each other's NAESB partners. Returns the password of each, by its DUNS."""
    passwords = {str(member.duns): secrets.token_urlsafe(12) for member in (one, other)}
    for here, there in ((one, other), (other, one)):
        duns = str(there.duns)
        link = {"url": there.home.url("/naesb/inbound"), "ca": there.home.certificate.read_text()}
        link |= {"remote_user": str(here.duns), "remote_password": passwords[str(here.duns)]}
        given = Particulars(there.id, duns, passwords[duns], f"{duns}@localhost", None, duns, **link, options=terms)
        registration.add_with_keys(here.home.hub, ACTOR, Role.PARTNER, duns, given, there.home.public_keys())
    return passwords
