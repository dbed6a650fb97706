"""One small family, changed in one way at a time: what the draft makes of each name and shape."""

import re
import tomllib

import pytest
from lxml import etree

from ebthub.basics.stamps import local
from ebthub.documents import idle_keys
from ebthub.documents.schema_set import SchemaSet
from tests.families.writing import ANY, MANY, OPTIONAL, attribute, choice, complex_type, group, leaf, schema, simple
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER
from tests.support.rig import Rig

PARTY = complex_type("Party", leaf("Licence"), attribute("duns"), attribute("partnertype"))
HEAD = (leaf("DocumentId"), leaf("Created"), leaf("Sender", "Party"), leaf("Recipient", "Party"))
SIDES = {RETAILER: 'duns="111" partnertype="seller"', DISTRIBUTOR: 'duns="222" partnertype="wires"'}
WORDS = simple("Word", "xs:string", "Accept", "Reject", "Partial")
ISO = ("ACTC", "RCVD", "PART", "RJCT", "PDNG", "ACCP", "ACSP", "ACSC", "ACWC")


def head(reference, sender=RETAILER, recipient=DISTRIBUTOR):
    sides = zip(("Sender", "Recipient"), (sender, recipient), strict=True)
    named = "".join(f"<{side} {SIDES[party]}><Licence>{party}</Licence></{side}>" for side, party in sides)
    return f"<DocumentId>{reference}</DocumentId><Created>20190314101500ES</Created>{named}"


class Market:
    def __init__(self, folder, key="TransactionId", answers="OriginalTransactionId"):
        self.folder, self.set, self._key = folder, folder / "market", key
        account = leaf("AccountNumber", "xs:int")
        replies = (group(name, account, leaf(answers)) for name in ("DropAccept", "DropReject"))
        transaction = group("Transaction", leaf(key), choice(group("DropRequest", account), *replies), more=MANY)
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

    def draft(self, *further, code=0):
        given = (self.folder / "xsds", "--sample", self.sample, "--output", self.set)
        return ebthub("schemas", "draft", *given, *further, code=code)

    def check(self, *accounts, code=0):
        said = ebthub("check", self.file("checked.xml", self.document(*accounts)), "--schemas", self.set, code=code)
        return etree.fromstring(said.stdout_bytes)

    @property
    def manifest(self):
        return tomllib.loads((self.set / "set.toml").read_text())


@pytest.fixture
def market(tmp_path):
    return Market(tmp_path)


def test_a_long_list_of_statuses_is_not_taken_for_a_list_of_reasons(market):
    answer = market.answered_by("<GrpSts>ACTC</GrpSts>", leaf("GrpSts", "S"), types=[simple("S", "xs:string", *ISO)])
    assert "refuse an acknowledgement that has one: PDNG" in market.draft(*answer).stdout
    assert "(Accept)" in ebthub("check", answer[1], "--schemas", market.set).stderr
    assert market.manifest["acknowledgement"]["statuses"]["DocReject"] == ["RJCT"]


def test_the_samples_own_status_must_have_a_meaning(market):
    words = simple("S", "xs:string", "Accept", "Reject", "Held")
    answer = market.answered_by("<Status>Held</Status>", leaf("Status", "S"), types=[words])
    assert 'The meaning of "Held"' in market.draft(*answer, code=1).stderr
    market.draft(*answer, "--choose", "Accept=Accept,Held")
    assert market.check("1").findtext("Status") == "Accept"


def test_a_code_that_may_be_the_status_is_listed(market):
    answer = market.answered_by("<ActionCode>7</ActionCode>", leaf("ActionCode"))
    assert re.search(r"acknowledgement.status=PATH.*\n +ActionCode", market.draft(*answer, code=1).stderr)


@pytest.mark.parametrize("name", ["InReplyTo", "RefToMessageId", "RelatesTo"])
def test_not_every_to_is_the_recipient(market, name):
    market.draft(*market.answered_by("<Status>Accept</Status>", leaf("Status", "Word"), original=name))
    assert market.check("1").findtext(name) == "D4711"


def test_an_acknowledgement_that_must_have_reasons_or_else_its_transactions(market):
    why = group("RejectInformation", leaf("Reason"), leaf("ReasonText"), more=ANY)
    marks = (attribute("Status", "Word"), attribute("TransactionId"), attribute("TransactionType"))
    entry = group("TransactionAcknowledgement", why, *marks, attribute("OriginalDocumentId", more=""), more=MANY)
    shown = 'Status="Accept" TransactionId="T0" TransactionType="DropRequest" OriginalDocumentId="777"'
    sample = f"<Status>Accept</Status><TransactionAcknowledgement {shown}/>"
    market.draft(*market.answered_by(sample, leaf("Status", "Word"), choice(why.replace(ANY, MANY, 1), entry)))
    assert [each.get("Status") for each in market.check("1", "2").iter("TransactionAcknowledgement")] == ["Accept"] * 2
    assert market.check("1", "x", code=1).findtext(".//Reason") == "InvalidTransaction"

    reply = market.file("reply.xml", ebthub("sample", "DropAccept", "--schemas", market.set).stdout)
    (listed,) = etree.fromstring(ebthub("check", reply, "--schemas", market.set).stdout_bytes)[6:]
    assert listed.get("TransactionType") == "DropAccept" and listed.get("OriginalDocumentId") is None


def test_a_rejected_series_is_listed_by_its_senders_own_id(tmp_path):
    key = "SendersTimeSeriesIdentification"
    market, codes = Market(tmp_path, key), simple("Code", "xs:string", "A20", "999", "Z01")
    rejection = group("TimeSeriesRejection", leaf(key), group("Reason", leaf("ReasonCode", "Code")), more=ANY)
    market.draft(
        *market.answered_by("<Status>Accept</Status>", leaf("Status", "Word"), rejection, types=[WORDS, codes])
    )
    assert [list(filter(str.strip, each.itertext())) for each in market.check("1", "x", code=1)[6:]] == [["T1", "999"]]


def test_a_reply_names_its_request_by_the_transactions_own_name(tmp_path):
    market = Market(tmp_path, answers="originalTransactionIDReference_MktActivityRecord.mRID")
    market.draft()
    assert market.manifest["requests"] == {"DropRequest": {"accept": "DropAccept", "reject": "DropReject"}}


def test_what_was_not_found_is_said(tmp_path):
    market = Market(tmp_path, key="Colour")
    for each in (market.sample, tmp_path / "xsds/doc.xsd"):
        each.write_text(each.read_text().replace("AccountNumber", "Size"))
    said = market.draft().stdout
    assert "--choose accounts=PATH" in said and "--choose transaction_reference=PATH" in said


def test_another_version_in_the_zip_is_named_and_not_used(market):
    answer = market.answered_by("<Status>Accept</Status>", leaf("Status", "Word"))
    (old := market.folder / "xsds/3.0").mkdir()
    for each in old.parent.glob("*.xsd"):
        (old / each.name).write_text(each.read_text().replace("AccountNumber", "Account"))
    assert "another version than the samples, and are not used: 3.0/doc.xsd" in market.draft(*answer).stdout
    assert market.manifest["acknowledgement"]["schema"][0] == "ack.xsd"


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ("sender=Recipient/Licence", "cannot both be"),
        ("colour=red", "there is no such key"),
        ("accounts=DropRequest/AccountNumber", "Give it from the root down"),
    ],
)
def test_a_wrong_choice_is_refused(market, chosen, cause):
    assert cause in market.draft("--choose", chosen, code=1).stderr


def test_a_partys_values_go_with_that_party(market):
    market.draft()
    asked = ("convert", market.file("rows.csv", "AccountNumber\n5\n"), "--type", "DropRequest", "--schemas", market.set)
    back = ebthub(*asked, "--reference", "R", "--sender", DISTRIBUTOR, "--recipient", RETAILER)
    assert f"<Sender {SIDES[DISTRIBUTOR]}>" in back.stdout and back.stderr == ""
    asked += ("--reference", "R", "--sender", "ER-2020-0009", "--recipient", DISTRIBUTOR)
    assert ebthub(*asked).stderr.startswith("Warning: sender_id (111) is as the schema set's sample had it")
    assert ebthub(*asked, "--set-value", "sender_id=999").stderr == ""


def test_generated_documents_have_a_true_time_and_each_partys_own_values(market, box, gpg):
    market.draft()
    assert "<Created>20260115093000ES<" in ebthub("sample", "DropRequest", "--schemas", market.set).stdout
    rig = Rig(box, gpg)
    rig.command("schemas", "install", market.set)
    practising = rig.command("practice").split()[0]
    rig.command("subscriber", "edit", RETAILER, "--test")
    sent = rig.send(market.document("17").replace(DISTRIBUTOR, practising).replace('"111"', '"333"').encode())
    reply = etree.fromstring(rig.collect(RETAILER)[-1])
    assert reply.findtext("Created") == f"{local(sent.received_at):%Y%m%d%H%M%S}ES"
    assert dict(reply.find("Recipient").attrib) == {"duns": "333", "partnertype": "seller"}


@pytest.mark.parametrize(
    ("mistake", "warning"),
    [
        (("*/AccountNumber", "*/Account"), "document.accounts: no transaction has */Account"),
        (("*/OriginalTransactionId", "Original"), "document.answers: no transaction has Original"),
        (('"DropAccept"', '"Accepted"'), "requests.DropRequest: the schema lists no type Accepted"),
        (("transaction_", "# "), "the field TransactionId counts as a type"),
    ],
)
def test_install_warns_of_a_key_that_finds_nothing(market, mistake, warning):
    market.draft()
    assert idle_keys.of(SchemaSet(market.set)) == []
    market.file("market/set.toml", (market.set / "set.toml").read_text().replace(*mistake))
    assert warning in "\n".join(idle_keys.of(SchemaSet(market.set)))


def test_a_nil_that_only_one_variant_requires_comes_back_from_a_spreadsheet(market):
    variants = complex_type("Data", more='abstract="true"') + complex_type("Gas", leaf("Zone"), base="Data")
    variants += complex_type("Power", leaf("Node", more='nillable="true"'), leaf("Load", more=OPTIONAL), base="Data")
    xsd = market.folder / "xsds/doc.xsd"
    account = leaf("AccountNumber", "xs:int")
    xsd.write_text(
        xsd.read_text().replace(account, account + leaf("Data", "Data", OPTIONAL)).replace(PARTY, PARTY + variants)
    )
    market.draft()
    asked = ("convert", market.file("rows.csv", "AccountNumber,Data/type\n5,Power\n"), "--type", "DropRequest")
    asked += ("--schemas", market.set, "--reference", "R", "--sender", RETAILER, "--recipient", DISTRIBUTOR)
    assert re.search('<Node [^>]*xsi:nil="true"/>\\s*</Data>', ebthub(*asked).stdout)
