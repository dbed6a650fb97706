"""Keys and certificates that are about to run out."""

import math
from collections.abc import Iterator

from ebthub.basics.stamps import DAY, local
from ebthub.core.alerts.kinds import Kind
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import hub_keys, parties, party_keys
from ebthub.monitor import availability
from ebthub.monitor.duty import Duty, Standing
from ebthub.web import tls

NOTICE = 30 * DAY


def ends(hub: Hub, tx: Tx) -> Iterator[tuple[str, float, str]]:
    """What ends, when, and the party that must renew it. A key that has a successor is of no concern."""
    # What a daemon serves, which is not what the file holds if it could not load a renewal.
    served = [row.certificate_end for row in availability.serving(tx) if row.certificate_end]
    try:
        in_file = tls.expiry((hub.home.path / hub.settings.listen.certificate).read_bytes())
        yield "the TLS certificate", min([in_file, *served]), ""
    except (OSError, ValueError):
        yield "the TLS certificate (unreadable)", 0, ""
    for row in hub_keys.every(tx):
        if row.state == hub_keys.State.CURRENT:
            yield "the hub's OpenPGP key", row.expires_at or math.inf, ""
    for party in parties.every(tx):
        in_use = (key for key in party_keys.of(tx, party.id) if key.retired_at is None)
        last = max((key.expires_at or math.inf for key in in_use), default=math.inf)
        yield f"the OpenPGP key of {party.id}", last, party.id
        if end := party.options.get("_certificate_end"):
            yield f"the client certificate of {party.id}", end, party.id
        if ca := party.options.get("ca"):
            yield f"the certificate trusted for {party.id}", tls.last_expiry(ca.encode()), party.id


def duties(hub: Hub, tx: Tx) -> Iterator[Duty]:
    everything = sorted(ends(hub, tx), key=lambda end: end[1])
    for what, moment, party_id in everything:
        if moment - tx.now <= NOTICE:
            standing, verb = (Standing.WARNING, "expires") if moment > tx.now else (Standing.FAILING, "expired")
            yield Duty("expiry of", standing, f"{verb} on {local(moment):%Y-%m-%d}", what, Kind.EXPIRY, party_id)
    what, moment, _ = everything[0]
    if moment - tx.now > NOTICE:
        yield Duty("expiry", Standing.OK, f"the next is {what}, on {local(moment):%Y-%m-%d}")
