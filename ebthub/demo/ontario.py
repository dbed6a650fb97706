"""A retailer sends a distributor a valid, a partly valid and an invalid document."""

from ebthub.client import Spoke
from ebthub.core import jobs
from ebthub.core.states import Verdict
from ebthub.demo.narration import expect, heading, journey, quote, say
from ebthub.ebt.pipe.samples import Sampler
from ebthub.ebt.pipe.schema_set import bundled
from ebthub.sandbox.market import Sandbox
from ebthub.sandbox.process import wait_for

_CASES = (
    ("A valid document", (), Verdict.ACCEPT),
    ("A partly valid document", (1,), Verdict.PARTIAL),
    ("An invalid document", (0, 1), Verdict.REJECT),
)


def run(box: Sandbox) -> None:
    local = box.hub("HUB-A", "Demo Hub A")
    retailer = box.spoke(box.subscriber(local, "ER-2000-0001", "Test Retailer"))
    distributor = box.spoke(box.subscriber(local, "ED-2000-0002", "Test Distributor"))
    box.start(local)
    say(f"{local.id} is running under twistd at {local.url()}")
    sampler = Sampler(bundled())
    for number, (title, spoiled, verdict) in enumerate(_CASES, 1):
        heading(f"{number}. {title}")
        sample = sampler.document(["EnrollRequest"] * 2, invalid=spoiled, values={"reference": f"DEMO-{number}"})
        retailer.send(sample.content)
        answer = collect(retailer)
        expect(f'Status="{verdict}">'.encode() in answer, f"the hub to answer {verdict}")
        if verdict is not Verdict.REJECT:
            distributor.acknowledge(collect(distributor))
            with local.hub.read() as tx:
                wait_for("the acknowledgement", lambda: not jobs.waiting(tx))
        journey(local, sample.reference)
        quote("The hub's acknowledgement:", answer)


def collect(spoke: Spoke) -> bytes:
    return spoke.receive(wait_for(f"mail for {spoke.mailbox.sender}", spoke.mailbox.directory)[0].doc_id)
