"""The parties that exist only for certification."""

import secrets

from ebthub.basics.errors import HubError
from ebthub.core.hub import Hub
from ebthub.core.parties import parties, party_keys, registration
from ebthub.core.parties.parties import Party, Role
from ebthub.core.parties.registration import Particulars


def standard_ids(hub_id: str) -> tuple[str, str]:
    """A hub's standard test retailer and test distributor. The standard does not name them; these names are ours."""
    return f"{hub_id}-TEST-RETAILER", f"{hub_id}-TEST-DISTRIBUTOR"


def simulated_id(certifying: str, under_test: str) -> str:
    return f"{under_test}-TEST-BY-{certifying}"


def set_up(hub: Hub, actor: str) -> None:
    """They have routes and mailboxes. What is sent to them is acknowledged and then discarded."""
    for party_id, name in zip(standard_ids(hub.settings.hub.id), ("Test Retailer", "Test Distributor"), strict=True):
        with hub.read() as tx:
            existing = parties.find(tx, party_id)
        if existing is None:
            # Nobody is told the password: nobody needs to log in as them.
            options = {"test": True, "discard": True}
            given = Particulars(name, party_id, secrets.token_hex(), hub.settings.hub.operator_email, options=options)
            registration.add_with_keys(hub, actor, Role.SUBSCRIBER, party_id, given, [])
        elif not (existing.is_test and existing.discards):
            raise HubError(f"{party_id} exists, and is not a standard test participant")


def admit(hub: Hub, actor: str, peer_id: str, password: str) -> Party:
    """Give a certifying hub the subscriber account through which it uploads. It signs with its hub's key."""
    set_up(hub, actor)
    with hub.read() as tx:
        peer = parties.get(tx, peer_id, Role.PEER)
        keys = party_keys.of(tx, peer_id)
    party_id = simulated_id(peer_id, hub.settings.hub.id)
    given = Particulars(
        f"Certification by {peer_id}", party_id, password, peer.email, peer.phone, options={"test": True}
    )
    return registration.add_with_keys(hub, actor, Role.SUBSCRIBER, party_id, given, keys)


def mark(hub: Hub, actor: str, peer_id: str, licences: list[str]) -> None:
    """Note that these subscribers of a peer are for tests."""
    with hub.change(actor) as tx:
        peer = parties.get(tx, peer_id, Role.PEER)
        known = peer.options.get("test_participants", [])
        if set(licences) - set(known):
            parties.edit(tx, peer, {"test_participants": sorted({*known, *licences})})
