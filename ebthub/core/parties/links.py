"""How to call another party's server: its address, whom to trust there, and our login."""

from dataclasses import dataclass, field, replace
from typing import Any

from ebthub.basics.trust import ANY_SERVER, require_certificates, require_https
from ebthub.core.hub import Tx
from ebthub.core.parties.parties import Party

PLACE = "password for {}"


@dataclass(frozen=True)
class Link:
    party_id: str
    url: str
    # PEM certificates. Without them, the system's authorities are trusted.
    ca: str | None
    user: str
    password: str = field(repr=False)
    old_tls: bool

    def untrusted(self) -> "Link":
        """For asking a server whose certificate we cannot verify. It gets no login."""
        return replace(self, ca=ANY_SERVER, user="", password="")


def options(
    tx: Tx, party_id: str, url: str | None, ca: str | None, user: str | None, password: str | None
) -> dict[str, Any]:
    """The party's options that hold these; what is None is left as it is."""
    if url is not None:
        require_https(url)
    if ca:
        require_certificates(ca, "the CA file")
    sealed = password and tx.vault.seal(password.encode(), PLACE.format(party_id)).hex()
    given = {"url": url, "ca": ca, "remote_user": user, "remote_password": sealed}
    return {name: value for name, value in given.items() if value is not None}


def of(tx: Tx, party: Party) -> Link:
    held = party.options
    password = tx.hub.vault.open(bytes.fromhex(held["remote_password"]), PLACE.format(party.id)).decode()
    return Link(party.id, held["url"], held.get("ca") or None, held["remote_user"], password, party.may_use_old_tls)
