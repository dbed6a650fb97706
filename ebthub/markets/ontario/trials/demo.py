"""Two hubs, a distributor on one and a retailer on the other, and documents between them."""

from dataclasses import dataclass

from ebthub.basics.verdicts import Verdict
from ebthub.client import Spoke
from ebthub.core.custody import mailboxes, payloads
from ebthub.core.custody.workspace import private_workspace
from ebthub.documents.samples import Sample, Sampler
from ebthub.documents.schema_set import bundled
from ebthub.markets.ontario.trials import newcomer
from ebthub.sandbox.hubs import LocalHub, Sandbox
from ebthub.sandbox.narration import expect, first_journey, heading, journey, quote, say
from ebthub.sandbox.process import free_port, wait_for

RETAILER, DISTRIBUTOR = "ER-2000-0001", "ED-2000-0002"
_ENROLMENTS = (
    ("A valid document", (), Verdict.ACCEPT),
    ("A partly valid document", (1,), Verdict.PARTIAL),
    ("An invalid document", (0, 1), Verdict.REJECT),
)


@dataclass(frozen=True)
class End:
    """A spoke and its hub."""

    spoke: Spoke
    local: LocalHub


def run(box: Sandbox) -> tuple[End, End]:
    hub_a, hub_b = (
        box.hub(f"HUB-{letter}", f"Demo Hub {letter}", {"peers.pull_interval": 1, "console.port": free_port()})
        for letter in "AB"
    )
    box.peer(hub_a, hub_b)
    distributor = End(box.spoke(box.subscriber(hub_a, DISTRIBUTOR, "Test Distributor")), hub_a)
    retailer = End(box.spoke(box.subscriber(hub_b, RETAILER, "Test Retailer")), hub_b)
    box.start(hub_a, hub_b)
    for end in (distributor, retailer):
        say(f"{end.local.id} is running under twistd at {end.local.url()}, and serves {end.spoke.mailbox.sender}.")

    sampler = Sampler(bundled())
    heading("1. Usage, from the distributor through both hubs to the retailer")
    parties = {"sender": DISTRIBUTOR, "sender_name": "Test Distributor", "sender_type": "Distributor"}
    parties |= {"recipient": RETAILER, "recipient_name": "Test Retailer", "recipient_type": "Retailer"}
    usage = sampler.document(["Usage"], values={"reference": "DEMO-1", **parties})
    expect(_carry(usage, distributor, retailer, Verdict.ACCEPT) == usage.content, "it to arrive byte for byte")
    _show_links(usage.reference, distributor, retailer)

    for number, (title, spoiled, verdict) in enumerate(_ENROLMENTS, 2):
        heading(f"{number}. {title}, from the retailer to the distributor")
        sample = sampler.document(["EnrollRequest"] * 2, invalid=spoiled, values={"reference": f"DEMO-{number}"})
        arrived = _carry(sample, retailer, distributor, verdict)
        for position, reference in enumerate(sample.transactions):
            expect((reference.encode() in arrived) != (position in spoiled), "just the valid transactions to arrive")
    newcomer.run(box.folder, hub_b, hub_a)
    return distributor, retailer


def _carry(sample: Sample, origin: End, destination: End, verdict: Verdict) -> bytes:
    """Returns what arrived."""
    origin.spoke.send(sample.content)
    answer, arrived = _collect(origin.spoke), b""
    expect(f'Status="{verdict}">'.encode() in answer, f"{origin.local.id} to answer {verdict}")
    hubs = [origin.local]
    if verdict is not Verdict.REJECT:
        arrived = _collect(destination.spoke)
        destination.spoke.acknowledge(arrived)
        hubs.append(destination.local)
        wait_for("the acknowledgements", lambda: all(_forwarded(local, sample.reference).verdict for local in hubs))
    for local in hubs:
        journey(local, sample.reference)
    quote(f"The acknowledgement that {origin.spoke.mailbox.sender} got:", answer)
    return arrived


def _collect(spoke: Spoke) -> bytes:
    return spoke.receive(wait_for(f"mail for {spoke.mailbox.sender}", spoke.mailbox.directory)[0].doc_id)


def _forwarded(local: LocalHub, reference: str) -> mailboxes.Delivery:
    return next(delivery for delivery in first_journey(local, reference).deliveries if not delivery.is_answer)


def _show_links(reference: str, origin: End, destination: End) -> None:
    """From the bytes in the archives, not from what the hubs say that they did."""
    first, second = (first_journey(end.local, reference).message for end in (origin, destination))
    onward, last = (_forwarded(end.local, reference) for end in (origin, destination))
    links = (
        (first.party_id, origin.local.id, origin.local, first.payload, first.verdict),
        (origin.local.id, destination.local.id, destination.local, second.payload, onward.verdict),
        (destination.local.id, last.party_id, destination.local, last.payload, last.verdict),
    )
    say("\nThree links, three encryptions. Each is for the link's two ends, and no other key:")
    seen = set()
    for sender, recipient, local, payload, verdict in links:
        keys = _encrypted_for(local, payload)
        seen.add(frozenset(keys))
        say(f"  {sender:>12} -> {recipient:12}  sha256 {payload.sha256[:12]}  keys {' '.join(keys)}  FA: {verdict}")
    expect(len(seen) == len(links), "a different encryption on each link")


def _encrypted_for(local: LocalHub, payload: payloads.Payload) -> list[str]:
    with private_workspace(local.hub) as workspace:
        report = workspace.keyring.gpg.stream(["--list-only", "--decrypt"], workspace.load(payload), workspace.file())
    return [line[0] for line in report.all("ENC_TO")]
