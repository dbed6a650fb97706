"""An 814 between two hubs, with its signed receipt and its 997; then a corrupt package, and its error notification."""

import time

from ebthub.archive import trace
from ebthub.basics.stamps import local
from ebthub.certify import wrappings
from ebthub.certify.probe import Probe
from ebthub.client import Spoke
from ebthub.core.custody import payloads
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.parties import parties
from ebthub.markets.naesb.details import Post
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import elements, reports
from ebthub.markets.naesb.trials.partners import trade
from ebthub.markets.naesb.x12 import samples
from ebthub.sandbox.hubs import LocalHub, Member, Sandbox
from ebthub.sandbox.narration import expect, first_journey, heading, journey, quote, say
from ebthub.sandbox.process import wait_for
from ebthub.web import form_writing

RETAILER, UTILITY = "000000001", "000000002"


def run(box: Sandbox, _keep: bool) -> None:
    hub_a, hub_b = box.hub("HUB-A", "Demo Hub A"), box.hub("HUB-B", "Demo Hub B")
    retailer = box.subscriber(hub_a, "RETAILER", "Test Retailer", duns=RETAILER, options={"test": True})
    utility = box.subscriber(hub_b, "UTILITY", "Test Utility", duns=UTILITY)
    passwords = trade(retailer, utility, signed_receipts="required", signed_notifications=True)
    sending, receiving = (box.spoke(member, "/naesb/mailbox") for member in (retailer, utility))
    box.start(hub_a, hub_b)
    for member in (retailer, utility):
        say(f"{member.home.id} serves DUNS {member.duns} at {member.home.url('/naesb/inbound')}")

    heading("1. An 814 enrolment")
    enrolment = samples.enrolments(RETAILER, UTILITY, 101, local(time.time()))
    sending.send(enrolment)
    quote("The retailer uploads, and its hub routes by the ISA receiver:", enrolment)
    expect(_collect(receiving, "X12") == enrolment, "the 814 to arrive byte for byte")
    outcome, answer = _collect(sending, "Outcome"), _collect(sending, "X12")
    expect(b"outcome=delivered*" in outcome and b"AK9*A*1*1*1" in answer, "a good receipt and an accepting 997")
    receipt = first_journey(hub_a, "000000101").related[0]
    expect(receipt.signer, "the receipt's signature to be verified")
    quote("The signed receipt, as HUB-A archived it:", _stored(hub_a, receipt.payload))
    quote("The outcome in the retailer's mailbox:", outcome)
    quote("The 997 in the retailer's mailbox:", answer)
    for hub in (hub_a, hub_b):
        journey(hub, "000000101")

    heading("2. A corrupt package")
    fields = reports.fields_of(_post_corrupt(retailer, utility, passwords[RETAILER]))
    say(f"HUB-B commits it and answers {fields['request-status']}, trans-id {fields['trans-id']}. It decrypts later.")

    def notified() -> list[trace.Journey]:
        with hub_a.hub.read() as tx:
            return [each for each in trace.journeys(tx, fields["trans-id"]) if each.message.kind == "ErrorNotification"]

    notification = wait_for("the error notification", notified)[0].message
    expect(notification.cause == "EEDM699" and notification.signer, "a signed EEDM699")
    quote("The error notification that HUB-B posted to HUB-A:", _stored(hub_a, notification.payload))


def _post_corrupt(sender: Member, receiver: Member, password: str) -> bytes:
    """By hand: a hub would never send one."""
    with private_workspace(sender.home.hub) as workspace:
        with workspace.hub.read() as tx:
            partner = parties.get(tx, UTILITY)
        content = samples.enrolments(RETAILER, UTILITY, 102, local(time.time()))
        sealed = wrappings.wrap(workspace, content, workspace.correspondent(partner), "corrupt")
    required, agreed = elements.to_send(Post(sender=RETAILER, format="X12"), UTILITY, Terms.of(partner), "102", "102")
    form = form_writing.form(required, elements.FILE, after=agreed)
    probe = Probe(receiver.home.url("/naesb/inbound"), receiver.home.certificate.read_text())
    request = probe.request(
        {"Content-Type": form.content_type, **form_writing.basic_login(RETAILER, password)}, form.body(sealed)
    )
    return probe.send(request, time.monotonic() + 60).body


def _collect(spoke: Spoke, kind: str) -> bytes:
    found = wait_for(
        f"mail for {spoke.mailbox.sender}", lambda: [each for each in spoke.mailbox.directory() if each.type == kind]
    )
    return spoke.receive(found[0].doc_id)


def _stored(hub: LocalHub, payload: payloads.Payload) -> bytes:
    with hub.hub.read() as tx:
        return b"".join(payloads.read(tx, payload))
