"""The requests that only ebthub spokes and hubs know. Each brings JSON in place of a document, and gets JSON back."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import select

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import MINUTE, stamp
from ebthub.core.custody import fates
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import certificates, following, invitations, party_keys, rollovers
from ebthub.core.parties.parties import Party, Role
from ebthub.mailbox.endpoint import Call, Endpoint, RequestType
from ebthub.mailbox.forms import MOST_ASKED
from ebthub.mailbox.login import Login
from ebthub.mailbox.pace import LONGEST_WAIT
from ebthub.mailbox.waiting import Waiting
from ebthub.pgp.trust import round_trip
from ebthub.store.database import StorageError
from ebthub.store.tables import items, messages
from ebthub.web.allowances import Allowances
from ebthub.web.messages import Refusal, Request, Response

_LARGEST = 256 * 1024
# Requests with no login, from one address in a minute. Each may cost the hub a signature.
_OF_A_STRANGER = 600
_STRANGER = Party("", Role.SUBSCRIBER, "", "", "", "")
M = TypeVar("M", bound=BaseModel)


class _Joining(BaseModel):
    key: str
    password: str = Field(min_length=16, max_length=200)


class _Keys(BaseModel):
    # Without it, the party only asks.
    trusted: list[str] | None = Field(None, max_length=100)
    # Of the last statement that the party has followed.
    number: int | None = None


class _Pinned(BaseModel):
    trusted: list[str] = Field(max_length=100)
    number: int
    pinned: list[str] = Field(max_length=10)
    is_one_server: bool = False
    nonce: str = Field(max_length=64)


class _Trial(BaseModel):
    sealed: str


class _NewKey(BaseModel):
    statement: str


class _Wait(BaseModel):
    seen: str | None = Field(None, max_length=64)
    seconds: float = Field(LONGEST_WAIT, ge=0, allow_inf_nan=False)


class Asked(BaseModel):
    doc_ids: list[str] = Field([], max_length=MOST_ASKED)
    reference: str = ""
    nonce: str = Field("", max_length=64)


class OwnEndpoint(Endpoint):
    def __init__(self, node: Node, login: Login, market: str) -> None:
        super().__init__(node, login, market)
        self.types = [
            RequestType("Join", self.join, (Role.SUBSCRIBER,)),
            RequestType("Status", self.status, (Role.SUBSCRIBER,)),
            RequestType("Keys", self.keys, (Role.SUBSCRIBER, Role.PEER)),
            RequestType("NewKey", self.new_key, (Role.SUBSCRIBER,)),
            RequestType("Certificate", self.certificate, (Role.SUBSCRIBER,)),
            RequestType("Trial", self.trial, (Role.SUBSCRIBER, Role.PEER)),
            RequestType("Wait", self.wait, (Role.SUBSCRIBER, Role.PEER)),
        ]
        self._waiting = Waiting(node)
        self._strangers = Allowances(_OF_A_STRANGER, MINUTE, node.reactor.seconds)

    async def _log_in(self, request: Request, fields: Mapping[str, str]) -> Party:
        """For a Join, and for nothing else, an invitation's secret is the password. Certificate takes no login."""
        if "request_type" not in fields:
            raise Refusal(400, "The field request_type must come before the document.")
        if (kind := self._request_type(fields)) and kind.name == "Certificate":
            if wait := self._strangers.wait(request.address):
                raise Refusal(429, "Too many requests with no login from this address.", wait)
            self._strangers.spend(request.address)
            return _STRANGER
        if kind is None or kind.name != "Join":
            return await super()._log_in(request, fields)
        sender = fields.get("sender", "").strip()
        found = await self.node.read(invitations.find, sender)
        invited = found and Party(found.id, Role.SUBSCRIBER, found.name, found.id, found.password_hash, found.email)
        if party := await self._login.check(request, sender, invited or None, fields.get("user_password", "")):
            return party
        raise Refusal(403, "The invitation is not known here. It may have been withdrawn, or replaced by a newer one.")

    async def join(self, call: Call) -> Response:
        given, invitation = asked(call, _Joining), await self.node.read(invitations.find, call.party.id)
        if invitation is None or invitation.password_hash != call.party.password_hash:
            raise Refusal(403, "The invitation has just been withdrawn.")
        return await self.answer(
            lambda: invitations.redeem(self.node.hub, invitation, given.key.encode(), given.password)
        )

    async def keys(self, call: Call) -> Response:
        given = asked(call, _Keys)
        return await self.answer(lambda: rollovers.tell(self.node.hub, call.party, given.trusted, given.number))

    async def new_key(self, call: Call) -> Response:
        statement = asked(call, _NewKey).statement
        return await self.answer(lambda: following.spoke_keys(self.node.hub, call.party, statement))

    async def certificate(self, call: Call) -> Response:
        """A party that has missed a new key must follow that first, or it could not verify the answer."""
        given = asked(call, _Pinned)
        if statement := await self.node.read(rollovers.next_statement, given.trusted, given.number):
            return _as_json({"statement": statement})
        question = given.model_dump(exclude={"trusted", "number"})
        return await self.answer(lambda: {"certificate": certificates.vouch(self.node.hub, **question)})

    async def trial(self, call: Call) -> Response:
        sealed, party = asked(call, _Trial).sealed, await self.node.read(party_keys.correspondent, call.party)

        def send_back() -> dict[str, str]:
            with rollovers.own_keyring(self.node.hub) as (keyring, signer):
                return round_trip.answer(keyring, signer, party, sealed)

        return await self.answer(send_back)

    async def status(self, call: Call) -> Response:
        return _as_json({"documents": await self.node.read(_own_documents, call.party.id, asked(call, Asked))})

    async def wait(self, call: Call) -> Response:
        given = asked(call, _Wait)
        seen, seconds = given.seen or None, min(given.seconds, LONGEST_WAIT)
        return _as_json(await self._waiting.wait(call.request, call.party, seen, seconds))

    async def answer(self, work: Callable[[], object]) -> Response:
        try:
            return _as_json(await self.node.wait_on(work) or {})
        except StorageError:
            raise
        except HubError as error:
            raise Refusal(400, str(error)) from None


def asked(call: Call, model: type[M]) -> M:
    try:
        return model.model_validate_json(call.form.file.read(_LARGEST) or b"{}")
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"])) or "its JSON"
        raise Refusal(400, f"The request is not in the form that it takes: see {where}.") from None


def _as_json(value: object) -> Response:
    return Response(200, "application/json", json.dumps(value).encode())


def _own_documents(tx: Tx, party_id: str, given: Asked) -> list[dict[str, Any]]:
    """The latest that fit, oldest first."""
    m = messages.c
    found = select(messages).filter_by(party_id=party_id).order_by(m.id.desc()).limit(MOST_ASKED)
    if given.doc_ids:
        found = found.where(m.doc_id.in_(given.doc_ids))
    else:
        found = found.where(m.state.not_in([MessageState.NOTED, MessageState.REPEATED]))
    if name := given.reference:
        known_as = [select(m.id).where(column == name).correlate(None) for column in (m.reference, m.doc_id)]
        found = found.where(m.id.in_(select(items.c.message_id).filter_by(reference=name).union(*known_as)))
    listed = [Message.of(row) for row in reversed(tx.rows(found))]
    return [
        {
            **{name: getattr(message, name) for name in ("doc_id", "reference", "recipient", "verdict")},
            "received": stamp(message.received_at),
            **fate,
        }
        for message, fate in zip(listed, fates.told(tx, listed), strict=True)
    ]
