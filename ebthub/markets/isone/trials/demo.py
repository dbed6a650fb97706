"""Every SMS operation against our own stand-in, and then a bid through a hub."""

import datetime
import json

from ebthub.basics.errors import HubError
from ebthub.core.parties import parties
from ebthub.markets.isone import access, accounts, direct
from ebthub.markets.isone.access import Access
from ebthub.markets.isone.apps import ASSETS, BIDS, IBT, App, Period
from ebthub.markets.isone.pages import Status
from ebthub.markets.isone.trials.sms import StandIn
from ebthub.sandbox.hubs import ACTOR, Sandbox
from ebthub.sandbox.narration import expect, heading, journey, quote, say
from ebthub.sandbox.process import wait_for
from ebthub.web.tls import write_self_signed

CONTRACT = b'<Contracts><Contract type="Energy" date="2027-06-01" mw="25"/></Contracts>'
ASSIGNMENT = b'<Assets><Asset asset="321" zone="7000" product="TMOR" date="2027-06-01" mw="10"/></Assets>'
BID = b'<Offers><Offer zone="7000" product="TMNSR" date="2027-06-01" mw="10" price="4.50"/></Offers>'
JUNE = Period(datetime.date(2027, 6, 1), datetime.date(2027, 6, 30))


def run(box: Sandbox, _keep: bool) -> None:
    sms = box.closing.enter_context(StandIn(box.folder / "stand-in"))
    reach = access.from_files(sms.url, sms.cert, sms.key, None, sms.ca)
    say(f"The server at {sms.url} is OUR STAND-IN, not ISO New England. The files' formats are made up too.")
    say("It demands the client certificate, the session cookie and the CSRF token.")

    heading("1. Internal bilateral transactions")
    _upload(reach, IBT, "contract.xml", CONTRACT, Status.WARNINGS)
    _upload(reach, IBT, "truncated.xml", CONTRACT[:40], Status.REJECTED)
    numbers, file = direct.contracts(reach, "Energy", JUNE)
    expect(len(numbers) == 1 and numbers[0].encode() in file, "the search to find the contract")
    quote(f"A search finds contract {numbers[0]}, and the download has it:", file)

    heading("2. Forward Reserve asset assignments")
    _upload(reach, ASSETS, "assets.xml", ASSIGNMENT, Status.ACCEPTED)
    file = direct.assignments(reach, JUNE)
    expect(file.startswith(b"321,"), "the assignment to be in the download")
    quote("The download for June:", file)

    heading("3. Forward Reserve bids")
    _upload(reach, BIDS, "bid.xml", BID, Status.ACCEPTED)
    _upload(reach, BIDS, "wrong-product.xml", BID.replace(b"TMNSR", b"SPIN"), Status.REJECTED)

    heading("4. A certificate that the server does not know")
    cert, key, refusal = box.folder / "stranger.pem", box.folder / "stranger.key", ""
    write_self_signed(cert, key, "Stranger")
    try:
        direct.upload(access.from_files(sms.url, cert, key, None, sms.ca), BIDS, "bid.xml", BID)
    except HubError as error:
        refusal = str(error)
    expect(refusal, "the stand-in to refuse the certificate")
    say(f"Nothing was submitted: {refusal}")

    heading("5. A bid through a hub")
    _through_a_hub(box, sms, reach)


def _upload(reach: Access, app: App, name: str, content: bytes, wanted: Status) -> None:
    result, _ = direct.upload(reach, app, name, content)
    expect(result.outcome is wanted, f"{name} to be {wanted}")
    quote(f"{name}: {result.outcome}", "\n".join(result.lines()))


def _through_a_hub(box: Sandbox, sms: StandIn, reach: Access) -> None:
    hub = box.hub("HUB-A", "Demo Hub A")
    member = box.subscriber(hub, "GENERATOR", "Test Generator")
    with hub.hub.change(ACTOR) as tx:
        accounts.store(tx, parties.get(tx, member.id), reach)
    spoke = box.spoke(member, "/isone/mailbox")
    box.start(hub)
    offers = len(sms.books.offers)
    for title, wanted in (
        ("The result in the subscriber's mailbox:", "accepted"),
        ("The same file again:", "repeated"),
    ):
        spoke.send(BID.replace(b"4.50", b"4.25"), {"app": BIDS.name, "reference": "june-bid"})
        told = spoke.receive(wait_for("the result", lambda: list(spoke.mailbox.directory()))[0].doc_id)
        expect(json.loads(told)["outcome"] == wanted, f"the outcome {wanted}")
        quote(title, told)
    expect(len(sms.books.offers) == offers + 1, "the bid to be submitted once")
    journey(hub, "june-bid")
