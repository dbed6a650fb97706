"""What comes back about a file that we sent: its receipt, an error notification, or nothing at all."""

from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import select

from ebthub.basics.verdicts import Verdict
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, faults, mailboxes, messages, push_queue
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party
from ebthub.core.work.jobs import Postpone
from ebthub.markets.naesb import MARKET, outgoing
from ebthub.markets.naesb.details import Package
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import codes, reports
from ebthub.pgp.faults import NotVerified, Unopenable
from ebthub.store import tables

# A quick partner's notification can overtake the storing of its own receipt.
_OVERTAKING = 15


def verified(
    workspace: Workspace, body: bytes, partner: Party, must_be_signed: bool
) -> tuple[dict[str, str], str | None]:
    """A report's fields, from what was signed if anything was, and its signer. Raises Unopenable."""
    sender, parts = workspace.correspondent(partner), reports.signed_parts(body)
    if parts is None:
        if must_be_signed:
            raise NotVerified("it has no OpenPGP signature")
        return reports.fields_of(body), None
    failure: Unopenable | None = None
    for candidate in parts.candidates:
        try:
            return reports.fields_of(candidate), workspace.keyring.verify_detached(candidate, parts.signature, sender)
        except NotVerified as error:
            failure = failure or error
    try:
        # Some put a signed copy of the report where a detached signature belongs.
        inner, signer = workspace.keyring.verify_inline(parts.signature, sender, reports.LARGEST)
    except Unopenable as error:
        raise failure or error from None
    if reports.fields_of(inner) != reports.fields_of(parts.candidates[0]):
        raise NotVerified("what is signed is not what it says")
    return reports.fields_of(inner), signer


def of_push(workspace: Workspace, message: Message, partner: Party) -> Outcome:
    body = workspace.load(message.payload).read()
    with workspace.hub.read() as tx:
        delivery = mailboxes.find(tx, str(message.details.delivery))
    assert delivery is not None
    facts = Facts("Receipt", partner.id, delivery.sender, message.origin_id, about_id=delivery.message_id)
    if message.details.failed:
        facts.kind = "ExchangeFailure"
        return _told(workspace, delivery, facts, None, {"outcome": "exchange-failure", "comments": body.decode()})
    try:
        fields, facts.signer = verified(workspace, body, partner, Terms.of(partner).signed_receipts == "required")
    except Unopenable as error:
        # It may well have arrived, so it is not sent again.
        outcome = _told(
            workspace,
            delivery,
            facts,
            None,
            {"outcome": "unverified", **reports.fields_of(body), "comments": str(error)},
        )
        detail = f"The receipt for delivery {delivery.doc_id} proves nothing: {error}."
        return replace(outcome, effects=[alerts.Report(Kind.BAD_ANSWER, partner.id, message.doc_id, detail)])
    code = codes.code_of(fields.get("request-status", "")) or "EEDM999"
    # After a try whose outcome was unknown, "duplicate" means that it arrived after all.
    if code.startswith("E") and not (code == "EEDM121" and Package.of(message.details).retried):
        return _refused(workspace, delivery, facts, code, fields)
    moment = reports.moment_of(fields)
    return _told(
        workspace,
        delivery,
        facts,
        code,
        {"outcome": "delivered", **fields, "received": moment.isoformat() if moment else ""},
    )


def of_notification(workspace: Workspace, message: Message, partner: Party) -> Outcome:
    facts = Facts("ErrorNotification", partner.id, Package.of(message.details).to)
    try:
        body = workspace.load(message.payload).read(reports.LARGEST)
        fields, facts.signer = verified(workspace, body, partner, Terms.of(partner).signed_notifications)
    except Unopenable as error:
        return faults.reported(message, Kind.NOT_VERIFIED, error, facts)
    code, facts.reference = (
        codes.code_of(fields.get("request-status", "")) or "no code",
        fields.get("resp-trans-id", "")[:40],
    )
    if not facts.reference:
        cause = (
            f"an error notification ({code}) with no resp-trans-id that can be read, in clear, to say what it is about"
        )
        return faults.reported(message, Kind.BAD_ANSWER, cause, facts)
    with workspace.hub.read() as tx:
        sending = push_queue.next_due(tx, MARKET, partner.id)
        delivery, subscriber = (
            _sent_as(tx, partner, facts.reference),
            parties.with_duns(tx, Package.of(message.details).to),
        )
    if delivery and delivery.sender == facts.recipient:
        facts.about_id = delivery.message_id
        return _refused(workspace, delivery, facts, code, fields)
    if subscriber and subscriber.is_test:
        # A certification run posts its packages itself.
        return Outcome(MessageState.NOTED, facts, cause=code)
    if workspace.hub.now() - message.received_at < _OVERTAKING and sending:
        raise Postpone(1)
    return faults.reported(
        message,
        Kind.BAD_ANSWER,
        f"an error notification ({code}) about trans-id {facts.reference}, which is not ours",
        facts,
    )


def _sent_as(tx: Tx, partner: Party, trans_id: str) -> Delivery | None:
    found = (
        select(tables.messages).filter_by(origin_id=trans_id, party_id=partner.id).order_by(tables.messages.c.id.desc())
    )
    receipts = (Message.of(row) for row in tx.rows(found))
    return next((mailboxes.find(tx, each.details.delivery) for each in receipts if each.details.delivery), None)


class _Refusal(NamedTuple):
    delivery_id: int
    code: str

    def apply(self, tx: Tx) -> None:
        deadlines.acknowledged(tx, delivery := mailboxes.get(tx, self.delivery_id), Verdict.REJECT)
        deadlines.report_refusal(tx, delivery, f"{self.code} ({codes.DESCRIPTIONS.get(self.code, 'an unknown code')})")


def _refused(workspace: Workspace, delivery: Delivery, facts: Facts, code: str, fields: dict[str, str]) -> Outcome:
    outcome = _told(workspace, delivery, facts, code, {"outcome": "refused", **fields})
    return replace(outcome, effects=[_Refusal(delivery.id, code)])


def _told(workspace: Workspace, delivery: Delivery, facts: Facts, code: str | None, fields: dict[str, str]) -> Outcome:
    outcome = Outcome(MessageState.NOTED, facts, cause=" ".join(filter(None, (fields["outcome"], code))))
    # Our own 997s and notifications are no subscriber's uploads.
    if not delivery.is_answer:
        with workspace.hub.read() as tx:
            upload = messages.get(tx, delivery.message_id)
            subscriber = parties.on_record(tx, upload.party_id)
        return replace(outcome, new_deliveries=[outgoing.word(workspace, upload, subscriber, upload, fields)])
    return outcome
