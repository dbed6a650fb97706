"""What a spoke may ask at our own path about the schema sets: a signed list of them, and each one's files."""

from pydantic import BaseModel, Field

from ebthub.basics.errors import NotFound
from ebthub.core.hub import Hub
from ebthub.core.parties import rollovers
from ebthub.core.parties.parties import Role
from ebthub.mailbox.endpoint import Call, RequestType
from ebthub.mailbox.own_path import Asked, OwnEndpoint, asked
from ebthub.markets.ontario import catalogue
from ebthub.pgp.trust import statements
from ebthub.web.messages import Refusal, Response


class _Named(BaseModel):
    name: str = Field(max_length=64)


def request_types(endpoint: OwnEndpoint) -> list[RequestType]:
    node = endpoint.node

    async def listing(call: Call) -> Response:
        nonce = asked(call, Asked).nonce
        return await endpoint.answer(lambda: _signed_index(node.hub, call.party.id, nonce))

    async def files(call: Call) -> Response:
        try:
            return Response(200, "application/zip", await node.read(catalogue.archive, asked(call, _Named).name))
        except NotFound:
            raise Refusal(400, "There is no such schema set.") from None

    return [RequestType("Schemas", listing, (Role.SUBSCRIBER,)), RequestType("SchemaSet", files, (Role.SUBSCRIBER,))]


def _signed_index(hub: Hub, party_id: str, nonce: str) -> dict[str, str]:
    with hub.read() as tx:
        told = catalogue.index(tx)
    with rollovers.own_keyring(hub) as (keyring, signer):
        said = {"to": party_id, "nonce": nonce, "edition": catalogue.edition(told), **told}
        return {"statement": statements.make(keyring, signer, "schema sets", **said)}
