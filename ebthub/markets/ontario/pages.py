"""Peers and routes, in the console and the API."""

from typing import Any

from ebthub.core import audit
from ebthub.core.hub import Tx
from ebthub.core.parties import parties, registration
from ebthub.core.parties.parties import Role
from ebthub.markets.ontario import duties
from ebthub.markets.ontario.peers.polling import Peer
from ebthub.markets.ontario.routing import routes
from ebthub.monitor import watch
from ebthub.plugin.operations import Call, ConsolePart, Done, Form, Given, OfParty, Page, Route, Shape


class Peers(Shape):
    parties: list[dict[str, Any]]
    duties: list[dict[str, Any]]


async def peers(call: Call, given: Given) -> Peers:
    def read(tx: Tx) -> Peers:
        listed = [registration.summary(tx, each) for each in parties.every(tx, Role.PEER)]
        return Peers(parties=listed, duties=watch.summary(list(duties.duties(tx)))["duties"])

    return await call.node.read(read)


class Claim(Shape):
    licence: str
    hub: str
    status: str
    refreshed: str | None
    also_claimed_by: list[str]


class RoutingTable(Shape):
    routes: list[Claim]


async def routing_table(call: Call, given: Given) -> RoutingTable:
    """The routing table."""
    return RoutingTable(routes=await call.node.read(routes.listing))


async def _peer(call: Call, peer_id: str, action: str) -> Peer:
    party = await call.node.read(parties.get, peer_id, Role.PEER)
    await call.change(audit.record, action, party.id)
    return Peer(call.node, party)


async def pull(call: Call, given: OfParty) -> Done:
    """Drain our mailbox on a peer now."""
    peer = await _peer(call, given.id, "peer.pulled")
    return Done(done=f"{given.id}: {await peer.pull_now()}.")


async def refresh_routes(call: Call, given: OfParty) -> Done:
    """Ask a peer for RouteInfo now."""
    peer = await _peer(call, given.id, "routes.refreshed")
    return Done(done=f"{given.id}: {await peer.refresh_now()}.")


PART = ConsolePart(
    api=[
        Route("GET", "/routes", routing_table),
        Route("POST", "/parties/{id}/pull", pull),
        Route("POST", "/parties/{id}/refresh-routes", refresh_routes),
    ],
    pages=[
        Route("GET", "/peers", Page("peers", [peers])),
        Route("GET", "/routes", Page("routes", [routing_table])),
        Route("POST", "/parties/{id}/pull", Form(pull, "/peers")),
        Route("POST", "/parties/{id}/refresh-routes", Form(refresh_routes, "/routes")),
    ],
    sections=["Peers", "Routes"],
    package=__package__,
)
