"""A partner's package: open it, check it, hand it to our subscriber, and answer with a 997 or an error notification."""

from dataclasses import replace
from functools import partial

from ebthub.basics.stamps import local
from ebthub.basics.verdicts import Verdict
from ebthub.core import counters
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import faults, mailboxes, repeats
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Effect, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party
from ebthub.markets.naesb import groups, outgoing
from ebthub.markets.naesb.details import Package, Post
from ebthub.markets.naesb.files import contents
from ebthub.markets.naesb.files.contents import Content
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import elements, reports, sending
from ebthub.markets.naesb.transport.codes import Fault
from ebthub.markets.naesb.transport.inbound import server_id
from ebthub.markets.naesb.x12 import answers, envelopes
from ebthub.pgp import framing
from ebthub.pgp.faults import InvalidSigner, NotVerified, Unopenable, WrongRecipient
from ebthub.pgp.framing import Framing
from ebthub.pgp.keyring import Opened

# Our 997s go out in the subscriber's name, so their numbers keep clear of those that its own translator gives.
_FIRST_CONTROL = 900_000_000
_LOWEST = 10_000_000
_KINDS = {"EEDM604": Kind.NOT_VERIFIED, **dict.fromkeys(("EEDM701", "EEDM702", "EEDM703"), Kind.NOT_READ)}


def outcome_of(workspace: Workspace, message: Message, partner: Party) -> Outcome:
    facts = Facts(Package.of(message.details).format, partner.id, Package.of(message.details).to)
    with workspace.hub.read() as tx:
        subscriber = parties.with_duns(tx, Package.of(message.details).to, as_of=message.id)
    if subscriber is None:
        raise NeedsOperator(f"no subscriber has the DUNS {facts.recipient} any longer")
    try:
        opened = _open(workspace, message, partner)
        facts.signer, facts.digest = opened.signer, opened.digest()
        content = contents.read(workspace, opened.content, facts.kind)
        facts.reference = content.interchanges[0].control if content.interchanges else facts.digest[:16]
        contents.require_agreed(content, partner, subscriber, Terms.of(partner))
    except Fault as fault:
        outcome = faults.reported(message, _KINDS.get(fault.code, Kind.NOT_DECRYPTED), f"{fault.code}, {fault}", facts)
        return replace(outcome, new_deliveries=[_notification(workspace, message, partner, fault)])

    with workspace.hub.read() as tx:
        first = repeats.identical(tx, message, facts)
        given = [each for each in mailboxes.made_from(tx, first.id) if each.kind == "997"] if first else []
    if first:
        new_deliveries = [sending.untried(workspace.reissue(delivery, partner)) for delivery in given]
        return Outcome(
            MessageState.REPEATED,
            replace(facts, about_id=first.id),
            first.verdict,
            f"a repeat of {first.doc_id}",
            new_deliveries,
        )
    return _judged(workspace, message, partner, subscriber, content, facts)


def _control_number(count: int) -> int:
    """Nine digits do not last for ever. The lowest ten million are a new hub's, and a restored one's go round above."""
    return _FIRST_CONTROL + (count if count < _LOWEST else _LOWEST + (count - _LOWEST) % (8 * _LOWEST))


def _open(workspace: Workspace, message: Message, partner: Party) -> Opened:
    sealed = workspace.unwrapped(message.payload)
    if framing.recognise(sealed.read(framing.HEAD)) in (Framing.PLAIN, Framing.SIGNED):
        raise Fault("EEDM602")
    if framing.is_cut_short(sealed):
        raise Fault("EEDM603")
    try:
        return workspace.open(message, partner)
    except (WrongRecipient, InvalidSigner) as error:
        raise Fault("EEDM601", str(error)) from None
    except Unopenable as error:
        raise Fault("EEDM604" if isinstance(error, NotVerified) else "EEDM699", str(error)) from None


def _judged(
    workspace: Workspace, message: Message, partner: Party, subscriber: Party, content: Content, facts: Facts
) -> Outcome:
    interchanges, onward = content.interchanges, content.file
    verdict, new_deliveries = answers.verdict(interchanges), []
    effects: list[Effect] = [repeats.ConfirmIdentical(message, facts)]
    if needed := answers.numbers_needed(interchanges):
        start = _control_number(counters.take(workspace.hub, f"x12 {subscriber.id} {partner.id}", needed, per_second=4))
        written = answers.write_997(interchanges, iter(range(start, start + needed)), local(workspace.hub.now()))
        # A TA1 may yet reject it.
        sent = envelopes.read(written)
        effects += groups.expect(workspace.hub, message, subscriber, partner, sent)
        new_deliveries.append(
            replace(
                outgoing.new_delivery(
                    workspace, Content(workspace.file(written), "X12"), subscriber, partner, str(start)
                ),
                kind="997",
                is_answer=True,
            )
        )
    if broken := answers.untold(interchanges):
        new_deliveries.append(_notification(workspace, message, partner, Fault("EEDM702", broken)))
    if verdict is Verdict.PARTIAL:
        content.file.seek(0)
        (onward := workspace.file()).writelines(answers.accepted_part(content.file.read(), interchanges))
    if verdict is not Verdict.REJECT:
        new_deliveries.append(
            NewDelivery(
                subscriber.id,
                content.format,
                partner.id,
                str(facts.reference),
                workspace.seal(onward, subscriber),
                details=Handling(final=True),
            )
        )
    if given := [answer for each in interchanges for answer in each.answers()]:
        effects += groups.match(workspace.hub, message, subscriber, partner, given)
    return Outcome(
        MessageState.REJECTED if verdict is Verdict.REJECT else MessageState.DELIVERED,
        facts,
        verdict,
        next(answers.faults(interchanges), None) or contents.reuse_warning(workspace, message, content, facts),
        new_deliveries,
        content.items(),
        effects,
    )


def _notification(workspace: Workspace, message: Message, partner: Party, fault: Fault) -> NewDelivery:
    terms, ours = Terms.of(partner), Package.of(message.details).to
    fields = {
        "orig-from": partner.id,
        "orig-to": ours,
        "orig-input-format": Package.of(message.details).format,
        "resp-time-c": reports.time_c(message.received_at),
        "resp-server-id": server_id(workspace.hub.settings),
        "resp-trans-id": str(message.origin_id),
        "request-status": fault.status,
        "comments": str(fault),
    }
    sign = partial(workspace.keyring.sign_detached, signer=workspace.signer) if terms.signed_notifications else None
    content_type, body = reports.write(
        "gisb-error-notification", "Error Notification", fields, sign, terms.sign_headers
    )
    details = Post(lane=partner.id, clear=True, sender=ours, format=elements.ERROR, content_type=content_type)
    return NewDelivery(
        partner.id,
        "ErrorNotification",
        ours,
        str(message.origin_id),
        workspace.keep(body),
        is_answer=True,
        details=details,
    )
