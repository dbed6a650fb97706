"""/naesb/inbound: where partners post. The package is committed before its receipt is written."""

import base64
import binascii
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from urllib.parse import urlsplit

from sqlalchemy import insert, select
from twisted.logger import Logger

from ebthub.basics.errors import describe
from ebthub.config import Settings
from ebthub.core import audit, counters, space
from ebthub.core.custody import messages, order, payloads
from ebthub.core.custody.messages import Message, Upload
from ebthub.core.custody.payloads import Prepared
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import private_keyring
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import hub_keys, parties
from ebthub.core.parties.parties import Party, Role
from ebthub.mailbox.login import Login
from ebthub.markets.naesb import MARKET
from ebthub.markets.naesb.details import Package
from ebthub.markets.naesb.settings import NaesbSettings
from ebthub.markets.naesb.tables import naesb_refnums
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import codes, elements, reports
from ebthub.markets.naesb.transport.codes import Fault
from ebthub.pgp.keyring import Keyring
from ebthub.store import tables
from ebthub.store.database import StorageError
from ebthub.web.messages import Request, Response
from ebthub.web.submission import Submission

_CHALLENGE = Response(
    401, "text/plain", b"Log in with HTTP Basic authentication.\r\n", [("WWW-Authenticate", 'Basic realm="NAESB"')]
)

log = Logger()


def server_id(settings: Settings) -> str:
    return (
        settings.of(NaesbSettings).server_id
        or urlsplit(settings.listen.url or "").hostname
        or "-".join(settings.hub.id.split())
    )


@dataclass(frozen=True)
class Receipt:
    status: str
    at: float
    trans_id: str


class Inbound:
    def __init__(self, node: Node, login: Login) -> None:
        self._node = node
        self._login = login
        self._keyring: Keyring | None = None
        self._signing = threading.Lock()

    async def form(self, request: Request) -> Response:
        """For a partner that has only a browser."""
        if await self._partner(request) is None:
            return _CHALLENGE
        page = (resources.files(__package__) / "upload.html").read_bytes()
        policy = "default-src 'none'; form-action 'self'; frame-ancestors 'none'"
        return Response(200, "text/html; charset=utf-8", page, [("Content-Security-Policy", policy)])

    async def __call__(self, request: Request) -> Response:
        hub, fields, terms = self._node.hub, dict[str, str](), Terms()
        try:
            if (partner := await self._partner(request)) is None:
                return _CHALLENGE
            terms = Terms.of(partner)
            space.require(hub, int(request.headers.get("content-length", 0)))
            with Submission(elements.FILE, hub.settings.limits, hub.home.run) as form:
                if (
                    request.headers.get("content-length") != "0"
                    and "multipart/form-data" in request.headers.get("content-type", "").lower()
                ):
                    await form.read(request)
                arrived = hub.now()
                fields = {name: value.strip() for name, value in form.fields.items()}
                receipt = await self._node.store_for(
                    partner.id, lambda: self._commit(partner, terms, fields, form, arrived), form.size
                )
            self._node.job_added.ring()
        except (StorageError, OSError) as error:
            log.error("Storage failed: {cause}", cause=describe(error))
            # With 503 as well, so that a sender that reads only the HTTP status also tries again.
            return await self._answer(request, Receipt(codes.status("EEDM999"), hub.now(), "0"), False, terms, 503)
        return await self._answer(request, receipt, elements.wants_signature(fields, terms), terms)

    async def _partner(self, request: Request) -> Party | None:
        scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
        try:
            user, _, password = reports.text_of(base64.b64decode(encoded + "==")).partition(":")
        except (binascii.Error, ValueError):
            return None
        if scheme.lower() != "basic" or not user.isprintable():
            return None
        return await self._login.check(
            request, user, await self._node.read(parties.with_user, Role.PARTNER, user), password
        )

    def _commit(
        self, partner: Party, terms: Terms, fields: Mapping[str, str], form: Submission, arrived: float
    ) -> Receipt:
        hub = self._node.hub
        trans_id = str(counters.take(hub, "trans-id", per_second=1000))
        try:
            with hub.read() as tx:
                to = fields.get("to", "")
                spellings = dict.fromkeys((to, to.upper(), to.lower()))
                addressee = next(filter(None, (parties.with_duns(tx, each) for each in spellings)), None)
            is_ours = bool(addressee and addressee.role is Role.SUBSCRIBER and not addressee.suspended)
            status = elements.judge(fields, bool(form.file.read(1)), partner.id, is_ours, terms)
            if partner.suspended:
                raise Fault("EEDM105", "this partner is suspended")
            assert addressee and addressee.duns
            content, given = payloads.prepare(hub, form.file), {**fields, "to": addressee.duns}
            offered = Receipt(status, arrived, trans_id)
            with hub.write() as tx:
                receipt, doc_id = _accept(tx, partner, terms, given, content, offered)
            if doc_id:
                log.info("Message {doc_id} from {party}: received", doc_id=doc_id, party=partner.id)
            return receipt
        except Fault as fault:
            with hub.write() as tx:
                audit.record(tx, "package.refused", partner.id, status=fault.status, trans_id=trans_id)
            log.info("A package from {party} was refused: {status}", party=partner.id, status=fault.code)
            return Receipt(fault.status, arrived, trans_id)

    async def _answer(
        self, request: Request, receipt: Receipt, signed: bool, terms: Terms, status: int = 200
    ) -> Response:
        fields = {
            "time-c": reports.time_c(receipt.at),
            "request-status": receipt.status,
            "server-id": server_id(self._node.settings),
            "trans-id": receipt.trans_id,
            "time-c-qualifier": reports.QUALIFIER,
        }
        if request.query == "html":
            # A browser cannot show a multipart/report.
            return Response(
                status,
                "text/plain; charset=utf-8",
                reports.lines(fields).encode(),
                [("X-Content-Type-Options", "nosniff")],
            )
        title = "Acknowledgement Receipt " + {"o": "Success", "W": "Warning", "E": "Error"}[receipt.status[0]]
        sign = self._sign if signed else None
        return Response(
            status,
            *await self._node.hash(lambda: reports.write(elements.RECEIPT, title, fields, sign, terms.sign_headers)),
        )

    def _sign(self, data: bytes) -> bytes:
        with self._signing:
            self._keyring = self._keyring or self._node.resources.enter_context(private_keyring(self._node.hub))
            with self._node.hub.read() as tx:
                signer = hub_keys.load_into(tx, self._keyring)
            return self._keyring.sign_detached(data, signer)


def _accept(
    tx: Tx, partner: Party, terms: Terms, fields: Mapping[str, str], content: Prepared, offered: Receipt
) -> tuple[Receipt, str | None]:
    """The receipt to give, and the new message's doc_id."""
    tx.lock(partner.id)
    # The official time is that of the last byte, however long the commit had to wait.
    status, tx.now, trans_id = offered.status, offered.at, offered.trans_id
    kind = elements.input_format(fields["input-format"])
    refnum = fields.get("refnum", "") if terms.refnum != "off" else ""
    original = fields.get("refnum-orig", "")[:40] if terms.uses_refnum_orig else ""
    if first := _first_with(tx, partner, refnum):
        raise Fault("EEDM121", f"received before, as trans-id {first.origin_id}")
    if first := _first_with(tx, partner, original):
        return Receipt(status, first.received_at, str(first.origin_id)), None
    details = Package(to=fields["to"], format=kind, status=status, clear=kind == elements.ERROR)
    pair = order.NO_PAIR if kind == elements.ERROR else order.pair(partner.id, fields["to"])
    (doc_id,) = messages.accept(tx, Upload(MARKET, partner.id, content, trans_id, pair, details))
    own = select(tables.messages.c.id).filter_by(doc_id=doc_id).scalar_subquery()
    for number in {refnum, original} - {""}:
        tx.execute(insert(naesb_refnums).values(partner_id=partner.id, refnum=number, message_id=own))
    return offered, doc_id


def _first_with(tx: Tx, partner: Party, refnum: str) -> Message | None:
    """A try that failed does not count, or the good retry would be a duplicate."""
    refnums = naesb_refnums.c
    found = (
        select(tables.messages).join(naesb_refnums).where(refnums.partner_id == partner.id, refnums.refnum == refnum)
    )
    row = tx.row(found.where(tables.messages.c.state != MessageState.REJECTED)) if refnum else None
    return Message.of(row) if row else None
