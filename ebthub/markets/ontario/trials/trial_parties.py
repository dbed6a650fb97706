"""The parties that exist only for certification."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ebthub.basics.errors import HubError
from ebthub.core.hub import Hub
from ebthub.core.parties import parties, party_keys, registration
from ebthub.core.parties.parties import Party, Role
from ebthub.core.parties.registration import Particulars
from ebthub.documents.samples import Sampler
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.routing import routes

T = TypeVar("T")


def standard_ids(hub_id: str, sampler: Sampler | None = None) -> tuple[str, str]:
    """A hub's standard test retailer and test distributor. The standard does not name them; these names are ours.

    Given a `sampler`, they are ids that its set's documents can hold. Two ebthubs arrive at the same ones.
    """
    retailer, distributor = f"{hub_id}-TEST-RETAILER", f"{hub_id}-TEST-DISTRIBUTOR"
    if sampler is None:
        return retailer, distributor
    return (retailer := sampler.party_id(retailer)), sampler.party_id(distributor, [retailer])


def simulated_id(certifying: str, under_test: str, sampler: Sampler | None = None) -> str:
    usual = f"{under_test}-TEST-BY-{certifying}"
    if sampler is None:
        return usual
    return sampler.party_id(usual, [*standard_ids(certifying, sampler), *standard_ids(under_test, sampler)])


def for_each_set(hub: Hub, ids_of: Callable[[Sampler], T]) -> dict[T, list[str]]:
    """Each result, with the names of the hub's sets that give it. A set with no room for a further id gives none."""
    found: dict[T, list[str]] = {}
    with hub.home.scratch() as scratch:
        with hub.read() as tx:
            sets = Catalogue(scratch).sets(tx)
        for each in sets:
            with suppress(HubError):
                found.setdefault(ids_of(Sampler(each)), []).append(each.name)
    return found


def find_unclaimed(hub: Hub, party_id: str) -> Party | None:
    """A test participant with a real participant's id would be given that participant's mail."""
    with hub.read() as tx:
        existing, located = parties.find(tx, party_id), routes.locate(tx, party_id)
    if existing is None and located.reached_through:
        raise HubError(f"{party_id} cannot be a test participant here: it is a subscriber of {located.reached_through}")
    return existing


def set_up(hub: Hub, actor: str, ids: tuple[str, str] | None = None) -> None:
    """They have routes and mailboxes. What is sent to them is acknowledged and then discarded."""
    names = ("Test Retailer", "Test Distributor")
    for party_id, name in zip(ids or standard_ids(hub.settings.hub.id), names, strict=True):
        if (existing := find_unclaimed(hub, party_id)) is None:
            # Nobody is told the password: nobody needs to log in as them.
            options = {"test": True, "discard": True}
            given = Particulars(name, party_id, secrets.token_hex(), hub.settings.hub.operator_email, options=options)
            registration.add_with_keys(hub, actor, Role.SUBSCRIBER, party_id, given, [])
        elif not (existing.is_test and existing.discards):
            raise HubError(f"{party_id} exists, and is not a standard test participant")


def admit(hub: Hub, actor: str, peer_id: str, password: str, sampler: Sampler | None = None) -> Party:
    """Give a certifying hub the subscriber account through which it uploads. It signs with its hub's key."""
    with hub.read() as tx:
        peer = parties.get(tx, peer_id, Role.PEER)
        keys = party_keys.of(tx, peer_id)
    set_up(hub, actor, standard_ids(hub.settings.hub.id, sampler))
    find_unclaimed(hub, party_id := simulated_id(peer_id, hub.settings.hub.id, sampler))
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
