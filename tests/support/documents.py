"""Documents written out in full, so that no test of the hub depends on the hub's own generator."""

import itertools
from dataclasses import replace
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

RETAILER = "ER-2000-0001"
DISTRIBUTOR = "ED-2000-0002"
NS = "{urn:ebthub:pipe:1}"
ROOT = Path(__file__).parents[2]
RELAY_SET = ROOT / "tests" / "data" / "relay-set"

_numbers = itertools.count(1)


def enrolment(reference="T-1", date="2026-02-01", name="Sample Consumer"):
    return f"""<PIPTransaction TransactionReferenceNumber={quoteattr(reference)}>
    <EnrollRequest BillingMethod="DistributorBillReady">
      <AccountNumber>0012345678</AccountNumber>
      <ConsumerName>{escape(name)}</ConsumerName>
      <PostalCode>K1A 0A1</PostalCode>
      <EffectiveDate>{date}</EffectiveDate>
    </EnrollRequest>
  </PIPTransaction>"""


def bad_enrolment(reference="T-2"):
    return enrolment(reference, "2026-02-30")


def refusal(request, account="0012345678"):
    return f"""<PIPTransaction TransactionReferenceNumber="R-{request}"><EnrollReject>
<RequestReferenceNumber>{request}</RequestReferenceNumber><AccountNumber>{account}</AccountNumber>
<Reason><Code>AccountClosed</Code></Reason></EnrollReject></PIPTransaction>"""


def directory(sender, recipient):
    return f"""<MarketParticipantDirectory>
    <Sender><MarketParticipant ParticipantType="Retailer">
      <ParticipantName>A Sender</ParticipantName><OEBLicenseNumber>{escape(sender)}</OEBLicenseNumber>
    </MarketParticipant></Sender>
    <Recipient><MarketParticipant ParticipantType="Distributor">
      <ParticipantName>A Recipient</ParticipantName><OEBLicenseNumber>{escape(recipient)}</OEBLicenseNumber>
    </MarketParticipant></Recipient>
  </MarketParticipantDirectory>"""


def document(*transactions, reference=None, sender=RETAILER, recipient=DISTRIBUTOR):
    reference = reference or f"D-{next(_numbers)}"
    body = "\n  ".join(transactions or [enrolment()])
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<PIPEDocument xmlns="urn:ebthub:pipe:1" DocumentReferenceNumber={quoteattr(reference)}
    CreationDate="2026-01-15T09:30:00-05:00" Version="1.0">
  {directory(sender, recipient)}
  {body}
</PIPEDocument>
""".encode()


def answer_to(original, status="Accept", sender=DISTRIBUTOR, recipient=RETAILER, body=""):
    return f"""<PIPEFunctionalAcknowledgement xmlns="urn:ebthub:pipe:1" DocumentReferenceNumber="FA-{next(_numbers)}"
    OriginalDocumentReferenceNumber="{original}" CreationDate="2026-01-15T09:31:00-05:00" Version="1.0"
    Status="{status}">{directory(sender, recipient)}{body}</PIPEFunctionalAcknowledgement>""".encode()


def reference_of(content):
    return etree.fromstring(content).get("DocumentReferenceNumber")


class Answer:
    """A Functional Acknowledgement, checked against the bundled schema."""

    def __init__(self, content):
        root = etree.fromstring(content)
        etree.XMLSchema(file=str(ROOT / "schemas" / "pipe-1" / "pipe.xsd")).assertValid(root)
        assert root.tag == NS + "PIPEFunctionalAcknowledgement"
        self.status = root.get("Status")
        self.original = root.get("OriginalDocumentReferenceNumber")
        self.codes = [each.get("Code") for each in root.iterchildren(NS + "RejectInformation")]
        self.reasons = [(int(each.get("Line", 0)), each.text) for each in root.iter(NS + "RejectInformation")]
        self.transactions = {
            each.get("OriginalTransactionReferenceNumber"): each.get("Status")
            for each in root.iter(NS + "TransactionAcknowledgement")
        }


def line_of(content, text):
    return content[: content.index(text)].count(b"\n") + 1


def comparable(contents):
    accounts = sorted(zip(contents.account_positions, contents.accounts, strict=True))
    return replace(contents, accounts=accounts, account_positions=[])
