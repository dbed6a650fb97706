"""What only an administrator may do. Each is audited, and each calls what the command of that name calls."""

import tempfile
from typing import IO, Literal

from ebthub import config
from ebthub.archive import contents, evidence
from ebthub.basics.errors import HubError
from ebthub.console import reads
from ebthub.console.reads import Data
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.custody import requeue as requeuing
from ebthub.core.parties import parties, registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.markets import ROUTERS
from ebthub.markets.ontario.peers.polling import Peer
from ebthub.plugin.operations import Call, download
from ebthub.web.messages import Response


class NewParty(config.Section):
    role: Literal["subscriber", "peer"]
    id: str
    name: str
    user: str
    password: str
    email: str
    key: str
    phone: str | None = None
    duns: str | None = None
    url: str | None = None
    ca: str | None = None
    remote_user: str | None = None
    remote_password: str | None = None


async def add_party(call: Call) -> Data:
    new = config.validated(NewParty, {name: value for name, value in call.given.items() if value != ""}, "the party")
    if new.role == "peer" and not (new.url and new.remote_user and new.remote_password):
        raise HubError("a peer needs url, remote_user and remote_password")
    given = Particulars(**new.model_dump(exclude={"role", "id", "key"}))
    await call.node.wait_on(
        lambda: registration.add(call.node.hub, call.actor, Role(new.role), new.id, given, [new.key.encode()])
    )
    return {"done": f"Added {new.role} {new.id}.", "id": new.id}


async def suspend(call: Call) -> Data:
    await call.change(lambda tx: parties.set_suspended(tx, parties.get(tx, call.text("id")), True))
    return {"done": f"{call.text('id')} is suspended."}


async def resume(call: Call) -> Data:
    await call.change(lambda tx: parties.set_suspended(tx, parties.get(tx, call.text("id")), False))
    return {"done": f"{call.text('id')} is in good standing."}


async def add_key(call: Call) -> Data:
    added = await call.node.wait_on(
        lambda: registration.add_keys(call.node.hub, call.actor, call.text("id"), call.text("key").encode())
    )
    return {"done": f"Added key {', '.join(key.fingerprint for key in added)}."}


async def _peer(call: Call, action: str) -> Peer:
    party = await call.node.read(parties.get, call.text("id"), Role.PEER)
    await call.change(audit.record, action, party.id)
    return Peer(call.node, party)


async def pull(call: Call) -> Data:
    return {"done": f"{call.text('id')}: {await (await _peer(call, 'peer.pulled')).pull_now()}."}


async def refresh_routes(call: Call) -> Data:
    return {"done": f"{call.text('id')}: {await (await _peer(call, 'routes.refreshed')).refresh_now()}."}


async def acknowledge(call: Call) -> Data:
    await call.change(alerts.acknowledge, call.number("id") or 0)
    return {"done": f"Acknowledged alert {call.text('id')}."}


async def requeue(call: Call) -> Data:
    done = await call.node.wait_on(lambda: requeuing.requeue(call.node.hub, call.actor, ROUTERS, call.text("doc_id")))
    return {"done": done}


async def release(call: Call) -> Data:
    return {"done": await call.change(requeuing.release, call.text("doc_id"))}


async def content(call: Call) -> Data:
    text, whole = await call.node.wait_on(lambda: contents.view(call.node.hub, call.actor, call.text("doc_id")))
    return {"doc_id": call.text("doc_id"), "content": text, "whole": whole}


async def evidence_bundle(call: Call) -> Response:
    journey = await call.node.read(reads.journey_of, call.text("doc_id"))

    def pack() -> IO[bytes]:
        file = tempfile.TemporaryFile(dir=call.node.hub.home.run)  # noqa: SIM115
        evidence.export(call.node.hub, call.actor, [journey], file)
        return file

    return download(f"evidence-{journey.message.doc_id}.zip", "application/zip", await call.node.wait_on(pack))
