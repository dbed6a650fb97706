"""A market's mailbox address: logs the caller in, and does what the request asks."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from twisted.logger import Logger

from ebthub.basics.stamps import is_doc_id, stamp, stamp_if
from ebthub.core import counters, news, space
from ebthub.core.custody import mailboxes, order, payloads
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.states import RETURNED, DeliveryState
from ebthub.core.hub import Record, Tx
from ebthub.core.node import Node
from ebthub.core.parties import parties, rollovers
from ebthub.core.parties.parties import Party, Role
from ebthub.mailbox import answers
from ebthub.mailbox.answers import Element, element
from ebthub.mailbox.downloads import Downloads
from ebthub.mailbox.forms import DOCUMENT_FIELD
from ebthub.mailbox.login import Login
from ebthub.mailbox.replies import NO_SUCH_DOCUMENT, PAGE
from ebthub.mailbox.site import refusal_of, refuse
from ebthub.mailbox.uploads import NEW, Origin, Uploads
from ebthub.pgp import framing
from ebthub.pgp.framing import Framing
from ebthub.web.messages import Refusal, Request, Response, Stream
from ebthub.web.submission import Submission

_CREDENTIALS = ("sender", "user_id", "user_password")

log = Logger()


@dataclass
class Call:
    request: Request
    form: Submission
    party: Party

    def field(self, name: str) -> str:
        return self.form.fields.get(name, "").strip()


@dataclass(frozen=True)
class RequestType:
    name: str
    handle: Callable[[Call], Awaitable[Element | Response]]
    roles: tuple[Role, ...]


class Endpoint:
    """A market adds its own request types to `types`, and may override the methods from `details_of` on."""

    # Whether the market's parties acknowledge what they collect. If they do not, a download stays listable for a week.
    acknowledges = False

    def __init__(
        self, node: Node, login: Login, market: str, collectors: tuple[Role, ...] = (Role.SUBSCRIBER,)
    ) -> None:
        self.node = node
        self.market = market
        self.types = [
            RequestType("Upload", self.upload, (Role.SUBSCRIBER,)),
            RequestType("Directory", self.directory, collectors),
            RequestType("Download", self.download, collectors),
        ]
        self._login = login
        self._uploads = Uploads(node, market)
        self._downloads = Downloads(node, linger=not self.acknowledges)

    async def __call__(self, request: Request) -> Response:
        party: Party | None = None

        async def admit_early(fields: Mapping[str, str]) -> None:
            nonlocal party
            space.require(self.node.hub, int(request.headers.get("content-length", 0)))
            if all(name in fields for name in _CREDENTIALS):
                party = await self._log_in(request, fields)
                if "request_type" in fields:
                    self._permitted(party, fields)

        with Submission(DOCUMENT_FIELD, self.node.settings.limits, self.node.hub.home.run) as form:
            try:
                await form.read(request, admit_early)
                party = party or await self._log_in(request, form.fields)
                kind = self._permitted(party, form.fields)
                answer = await kind.handle(Call(request, form, party))
            except Exception as error:
                named = self._request_type(form.fields)
                return refuse(refusal_of(error), self.node.hub.now(), named.name if named else "")
        if isinstance(answer, Response):
            return answer
        return Response(200, answers.CONTENT_TYPE, answers.response(200, kind.name, self.node.hub.now(), answer))

    async def _log_in(self, request: Request, fields: Mapping[str, str]) -> Party:
        if missing := [name for name in _CREDENTIALS if name not in fields]:
            raise Refusal(400, f"The request lacks {', '.join(missing)}.")
        sender = fields["sender"].strip()
        found = await self.node.read(parties.find, sender)
        account = found if found and found.user_id == fields["user_id"].strip() else None
        if party := await self._login.check(request, sender, account, fields["user_password"]):
            return party
        raise Refusal(403, "The login was not accepted.")

    def _request_type(self, fields: Mapping[str, str]) -> RequestType | None:
        wanted = fields.get("request_type", "").strip().lower()
        return next((kind for kind in self.types if kind.name.lower() == wanted), None)

    def _permitted(self, party: Party, fields: Mapping[str, str]) -> RequestType:
        kind = self._request_type(fields)
        if kind is None:
            raise Refusal(400, f"The request_type must be one of {', '.join(kind.name for kind in self.types)}.")
        if party.role not in kind.roles:
            raise Refusal(403, f"A {party.role} may not make {kind.name} requests here.")
        return kind

    def details_of(self, call: Call) -> Arrival:
        """What to keep of an Upload's further fields. May refuse it."""
        return Arrival()

    def pair_of(self, call: Call) -> str | None:
        """An Upload's sender and recipient, if the request tells them for certain."""
        return None

    def marks(self, tx: Tx, party: Party) -> dict[str, str]:
        """Marks on a Directory, which tell an ebthub that there is something to ask for at our own path."""
        marks = {"news": news.counts(tx, party.id).mark} if tx.settings.limits.waiting else {}
        restored_at, mark = counters.values(tx, counters.RESTORED_AT, counters.RESTORE_MARK)
        if restored_at:
            marks["restored"] = f"{restored_at}-{mark}"
        return marks | {"hub": tx.settings.hub.id} | rollovers.marks(tx, party)

    async def before_download(self, party: Party, delivery: Delivery) -> None:
        """Called before a delivery's first byte is sent."""

    async def upload(self, call: Call) -> Element:
        details, first = self.details_of(call), await self._origin(call)
        pair, size = self.pair_of(call), call.form.size
        head = call.form.file.read(framing.HEAD)
        if not head:
            raise Refusal(400, f"An Upload needs a document in the field {DOCUMENT_FIELD}.")
        if (found := framing.recognise(head)) in (Framing.PLAIN, Framing.SIGNED):
            raise Refusal(
                400, f"The document is {found.value}, not encrypted. Sign it and encrypt it for the hub's key."
            )

        if "content-length" not in call.request.headers:
            space.require(self.node.hub, size)
        message = await self._uploads.accept(call.party.id, call.form.file, size, pair, details, first)
        self.node.job_added.ring()
        log.info("Message {doc_id} from {party}: received", doc_id=message.doc_id, party=call.party.id)
        return element("UPLOAD", doc_id=message.doc_id, received=stamp(message.received_at))

    async def _origin(self, call: Call) -> Origin:
        doc_id, age = call.field("first_doc_id"), call.field("age")
        if not doc_id:
            return NEW
        if not is_doc_id(doc_id):
            raise Refusal(400, "The field first_doc_id must be a doc_id that this hub gave to an upload.")
        if not re.fullmatch(r"([0-9]{1,9}(\.[0-9]+)?)?", age):
            raise Refusal(400, "The field age must be a number of seconds, such as 86400 or 0.250.")
        return Origin(doc_id, await self.node.read(order.of_lost_upload, call.party.id, float(age or 0)))

    async def directory(self, call: Call) -> Element:
        include = call.field("include").lower()
        if include not in ("", "downloaded"):
            raise Refusal(400, 'The field include can only be "downloaded".')
        await self._downloads.catch_up(call.party.id)

        def page(tx: Tx) -> Element:
            # Read first, so that mail which is too late for the listing is news.
            marks = self.marks(tx, call.party)
            after = self._own(tx, call.party, call.field("after")) if call.field("after") else None
            wider = {"unacknowledged_too": bool(include) or call.party.keep_listed, "lingering_too": bool(include)}
            rows = mailboxes.listing(tx, call.party.id, self.market, PAGE + 1, after=after, **wider)
            listing = page_of(tx, rows, for_hub=call.party.role is Role.PEER)
            for name, value in marks.items():
                listing.set(name, value)
            return listing

        return await self.node.read(page)

    async def download(self, call: Call) -> Response:
        if not call.field("doc_id"):
            raise Refusal(400, "A Download needs the field doc_id.")

        def begin(tx: Tx) -> tuple[Delivery, bytes]:
            delivery = self._own(tx, call.party, call.field("doc_id"))
            # The caller's listing is out of date. The document has been rerouted or given up, and could arrive twice.
            if delivery.state in (DeliveryState.MOVED, DeliveryState.ABANDONED):
                raise Refusal(400, NO_SUCH_DOCUMENT)
            # A stale copy is encrypted for a key that was removed. A copy that was handed back may be stale too.
            if delivery.state in (DeliveryState.STALE, DeliveryState.HELD_STALE, DeliveryState.QUEUED, *RETURNED):
                raise Refusal(503, "That document is being sealed anew, or waits for an earlier one.", 5)
            return delivery, payloads.chunk(tx, delivery.payload, 0)

        delivery, first = await self.node.read(begin)
        await self.before_download(call.party, delivery)

        async def chunks() -> AsyncIterator[bytes]:
            yield first
            for position in range(1, delivery.payload.chunks):
                yield await self.node.read(payloads.chunk, delivery.payload, position)

        body = Stream(delivery.payload.size, chunks(), partial(self._downloads.note, delivery))
        return Response(200, "application/octet-stream", body)

    def _own(self, tx: Tx, party: Party, doc_id: str) -> Delivery:
        delivery = mailboxes.find(tx, doc_id)
        if delivery is None or (delivery.party_id, delivery.market) != (party.id, self.market):
            raise Refusal(400, NO_SUCH_DOCUMENT)
        return delivery


def page_of(tx: Tx, rows: Sequence[Record], *, for_hub: bool) -> Element:
    """A Directory's page, marked as an ebthub's. A peer is told each recipient and age, to keep each pair's order."""
    now = order.now(tx) if for_hub and rows else 0

    def entry(row: Record) -> Element:
        facts = {"sender": row.sender, "type": row.kind, "size": str(row.size), "received": stamp(row.received_at)}
        age = for_hub and row.sent_at and f"{max(now - row.sent_at, 0):.3f}"
        further = {"relisted": stamp_if(row.relisted_at), "recipient": for_hub and row.recipient, "age": age}
        return element(
            "DOCUMENT", doc_id=row.doc_id, **facts, **{name: value for name, value in further.items() if value}
        )

    marks = {"more": "true" if len(rows) > PAGE else "false", "ebthub": "1"}
    return element("DIRECTORY", None, map(entry, rows[:PAGE]), **marks)
