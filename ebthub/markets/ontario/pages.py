"""Peers, routes and the checking of a file, in the console and the API."""

import io
from typing import Annotated, Any

from pydantic import Field
from twisted.internet.defer import DeferredLock

from ebthub.core import audit
from ebthub.core.hub import Tx
from ebthub.core.parties import parties, registration
from ebthub.core.parties.parties import Role
from ebthub.documents import judgement, reading
from ebthub.documents.objections import Objection
from ebthub.documents.terms import Term
from ebthub.markets.ontario import duties, schema_terms
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.peers import sheets
from ebthub.markets.ontario.peers.polling import Peer
from ebthub.markets.ontario.routing import routes
from ebthub.monitor import watch
from ebthub.plugin.operations import (
    Call,
    ConsolePart,
    Done,
    Form,
    Given,
    OfParty,
    Page,
    Route,
    Shape,
    download,
    only_looks,
    open_to_participants,
)
from ebthub.web.messages import Response

_CHECKING = DeferredLock()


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


async def access_sheet(call: Call, given: Given) -> Annotated[Response, "application/toml"]:
    """What another hub needs to reach this one. It holds no secret."""
    text = await call.node.wait_on(lambda: sheets.write(call.node.hub))
    return download("access-sheet.toml", "application/toml", io.BytesIO(text.encode()))


class Draft(Given):
    document: bytes = Field(repr=False)


class Checked(Shape):
    verdict: str
    transactions: int
    faults: list[str]


@open_to_participants
@only_looks
async def check(call: Call, given: Draft) -> Checked:
    """What a document of up to 2 MB would earn by its form. It is not kept."""
    hub = call.node.hub

    def judge() -> Checked:
        with hub.home.scratch() as scratch, hub.read() as tx:
            terms = schema_terms.every(tx)
            sets = schema_terms.in_order(Catalogue(scratch).sets(tx), terms, tx.now)
            found = reading.read(io.BytesIO(given.document), sets, hub.settings.limits)
            judged, listed, name = judgement.judge(found, io.BytesIO), found.contents.references, found.schemas.name
            is_test = routes.locate(tx, found.value("sender")).is_test
            if not found.misfit and (
                late := schema_terms.objection(name, terms.get(name, Term()), tx.now, is_test=is_test)
            ):
                judged = judgement.rejection(late)
        faults = [Objection("", each.line, each.code, each.text) for each in judged.problems]
        faults += [
            Objection(listed[at], each.line, each.code, each.text) for at, own in judged.faults.items() for each in own
        ]
        return Checked(verdict=judged.verdict, transactions=len(listed), faults=list(map(str, faults[:500])))

    # One at a time: this is work of the kind that workers are for.
    async with _CHECKING:
        return await call.node.wait_on(judge)


PART = ConsolePart(
    api=[
        Route("GET", "/access-sheet", access_sheet),
        Route("POST", "/check", check),
        Route("GET", "/routes", routing_table),
        Route("POST", "/parties/{id}/pull", pull),
        Route("POST", "/parties/{id}/refresh-routes", refresh_routes),
    ],
    pages=[
        Route("GET", "/access-sheet", Page("", [access_sheet])),
        Route("GET", "/check", Page("check", form_for=check)),
        Route("POST", "/check", Form(check, template="check")),
        Route("GET", "/peers", Page("peers", [peers])),
        Route("GET", "/routes", Page("routes", [routing_table])),
        Route("POST", "/parties/{id}/pull", Form(pull, "/peers")),
        Route("POST", "/parties/{id}/refresh-routes", Form(refresh_routes, "/routes")),
    ],
    sections=["Peers", "Routes", "Check"],
    participants_sections=["Check"],
    package=__package__,
)
