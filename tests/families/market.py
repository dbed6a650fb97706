"""One small family that a test can change, draft and use."""

import tomllib

from lxml import etree

from tests.families.writing import (
    MANY,
    attribute,
    choice,
    complex_type,
    group,
    leaf,
    schema,
    simple,
)
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER

PARTY = complex_type("Party", leaf("Licence"), attribute("duns"), attribute("partnertype"))
HEAD = (leaf("DocumentId"), leaf("Created"), leaf("Sender", "Party"), leaf("Recipient", "Party"))
SIDES = {RETAILER: 'duns="111" partnertype="seller"', DISTRIBUTOR: 'duns="222" partnertype="wires"'}
WORDS = simple("Word", "xs:string", "Accept", "Reject", "Partial")
ACCOUNT = leaf("AccountNumber", "xs:int")


def head(reference, sender=RETAILER, recipient=DISTRIBUTOR):
    sides = zip(("Sender", "Recipient"), (sender, recipient), strict=True)
    named = "".join(f"<{side} {SIDES[party]}><Licence>{party}</Licence></{side}>" for side, party in sides)
    return f"<DocumentId>{reference}</DocumentId><Created>20190314101500ES</Created>{named}"


class Market:
    def __init__(self, folder, key="TransactionId", answers="OriginalTransactionId"):
        self.folder, self.set, self._key = folder, folder / "market", key
        replies = (group(name, ACCOUNT, leaf(answers)) for name in ("DropAccept", "DropReject"))
        transaction = group("Transaction", leaf(key), choice(group("DropRequest", ACCOUNT), *replies), more=MANY)
        (folder / "xsds").mkdir()
        (folder / "xsds/doc.xsd").write_bytes(schema(PARTY, group("Doc", *HEAD, transaction)))
        self.sample = self.file("sample.xml", self.document("17", "18"))

    def document(self, *accounts):
        one = "<Transaction><{0}>T{1}</{0}><DropRequest><AccountNumber>{2}</AccountNumber></DropRequest></Transaction>"
        return f"<Doc>{head('D4711')}{''.join(one.format(self._key, *each) for each in enumerate(accounts))}</Doc>"

    def file(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def answered_by(self, sample, *members, types=(WORDS,), original="OriginalDocumentId"):
        own = schema(PARTY, *types, group("Ack", *HEAD, leaf(original), *members))
        (self.folder / "xsds/ack.xsd").write_bytes(own)
        text = f"<Ack>{head('A88', DISTRIBUTOR, RETAILER)}<{original}>D4711</{original}>{sample}</Ack>"
        return "--acknowledgement", self.file("ack.xml", text)

    def change(self, old, new):
        for each in (self.sample, self.folder / "xsds/doc.xsd"):
            each.write_text(each.read_text().replace(old, new))

    def convert(self, rows):
        parties = ("--sender", RETAILER, "--recipient", DISTRIBUTOR, "--reference", "R")
        return ebthub("convert", self.file("rows.csv", rows), "--type", "DropRequest", "--schemas", self.set, *parties)

    def draft(self, *further, code=0):
        given = (self.folder / "xsds", "--sample", self.sample, "--output", self.set)
        return ebthub("schemas", "draft", *given, *further, code=code)

    def check(self, *accounts, code=0):
        said = ebthub("check", self.file("checked.xml", self.document(*accounts)), "--schemas", self.set, code=code)
        return etree.fromstring(said.stdout_bytes)

    @property
    def manifest(self):
        return tomllib.loads((self.set / "set.toml").read_text())
