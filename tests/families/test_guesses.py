"""One small family, changed in one way at a time: what the draft makes of each name and shape."""

import re

import pytest
from lxml import etree

from ebthub.basics.stamps import local
from ebthub.documents import idle_keys
from ebthub.documents.schema_set import SchemaSet
from tests.families.market import ACCOUNT, HEAD, PARTY, SIDES, WORDS, Market, head
from tests.families.writing import (
    ANY,
    MANY,
    OPTIONAL,
    attribute,
    choice,
    complex_type,
    group,
    leaf,
    schema,
    simple,
    with_attributes,
)
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER
from tests.support.rig import Rig

ISO = ("ACTC", "RCVD", "PART", "RJCT", "PDNG", "ACCP", "ACSP", "ACSC", "ACWC")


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
    market.change("AccountNumber", "Size")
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
    summary = "1 row became 1 transaction.\n"
    back = ebthub(*asked, "--reference", "R", "--sender", DISTRIBUTOR, "--recipient", RETAILER)
    assert f"<Sender {SIDES[DISTRIBUTOR]}>" in back.stdout and back.stderr == summary
    asked += ("--reference", "R", "--sender", "ER-2020-0009", "--recipient", DISTRIBUTOR)
    assert ebthub(*asked).stderr.startswith(f"{summary}Warning: sender_id (111) is as the schema set's sample had it")
    assert ebthub(*asked, "--set-value", "sender_id=999").stderr == summary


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
    market.change(ACCOUNT, ACCOUNT + leaf("Data", "Data", OPTIONAL))
    market.change(PARTY, PARTY + variants)
    market.draft()
    assert re.search(
        r'<Node [^>]*xsi:nil="true"/>\s*</Data>', market.convert("AccountNumber,Data/type\n5,Power\n").stdout
    )


def test_a_type_with_more_fields_than_a_spreadsheet_has_columns(market):
    levels = (complex_type(f"L{at}", *(leaf(name, f"L{at + 1}", OPTIONAL) for name in "ABCDEFGHIJ")) for at in range(6))
    market.change(ACCOUNT, ACCOUNT + leaf("Tree", "L0", OPTIONAL))
    market.change(PARTY, PARTY + "".join(levels) + simple("L6"))
    market.draft()
    deep = "Doc/Transaction/DropRequest/Tree/A/B/C/D/E/F"
    made = market.convert(f"Doc/Transaction/DropRequest/AccountNumber,{deep}\n5,leaf\n").stdout
    rows = ebthub("convert", market.file("made.xml", made), "--to", "csv", "--schemas", market.set).stdout
    assert rows.splitlines()[0].endswith(f"AccountNumber,{deep}") and rows.splitlines()[1] == "R-1,5,leaf"
    assert "<F>leaf</F>" in market.convert(rows).stdout
    assert ebthub("convert", "--template", "--type", "DropRequest", "--schemas", market.set).stdout.count(",") == 1


def test_a_text_type_that_is_restricted_twice_keeps_each_facet(market):
    def narrower(name, base, facet):
        inside = f'<xs:simpleContent><xs:restriction base="{base}">{facet}</xs:restriction></xs:simpleContent>'
        return f'<xs:complexType name="{name}">{inside}</xs:complexType>'

    types = with_attributes("Text", "xs:string", attribute("scheme", more=""))
    types += narrower("Digits", "Text", '<xs:pattern value="1[0-9]"/>') + narrower("Own", "Digits", "")
    market.change(ACCOUNT, leaf("AccountNumber", "Own"))
    market.change(PARTY, PARTY + types)
    assert market.draft().stderr == ""
    assert re.search(">1[0-9]</AccountNumber>", ebthub("sample", "DropRequest", "--schemas", market.set).stdout)


def test_one_xsd_for_each_type_with_that_type_written_in_place(market):
    (market.folder / "xsds/doc.xsd").unlink()
    for name in ("DropRequest", "DropAccept", "DropReject"):
        body = group(name, ACCOUNT, leaf("OriginalTransactionId", more=OPTIONAL))
        transaction = group("Transaction", body, attribute("id"), more=MANY)
        (market.folder / f"xsds/{name}.xsd").write_bytes(schema(PARTY, group("Doc", *HEAD, transaction)))
    request = "<DropRequest><AccountNumber>5</AccountNumber></DropRequest>"
    market.file("sample.xml", f'<Doc>{head("D1")}<Transaction id="T1">{request}</Transaction></Doc>')
    market.draft()
    assert market.manifest["requests"] == {"DropRequest": {"accept": "DropAccept", "reject": "DropReject"}}
    assert "<DropAccept>" in ebthub("sample", "DropAccept", "--schemas", market.set).stdout


def test_transactions_are_found_inside_an_element_that_wraps_everything(market):
    xsd = market.folder / "xsds/doc.xsd"
    wrapper = group("Outer", choice('<xs:element ref="Doc"/>', group("Query", leaf("A")), group("Cancel", leaf("B"))))
    xsd.write_text(xsd.read_text().replace(PARTY, PARTY + wrapper))
    market.file("sample.xml", f"<Outer>{market.document('17')}</Outer>")
    assert market.draft().stderr == ""
    assert market.manifest["document"][0]["transaction"] == "Doc/Transaction"


def test_a_code_that_goes_with_the_outcome_is_not_made_a_constant(market):
    members = (leaf("MessageCode"), leaf("Status", "Word"))
    answer = market.answered_by("<MessageCode>ABLEHNUNG</MessageCode><Status>Reject</Status>", *members)
    assert "Give an --acknowledgement that accepts" in market.draft(*answer, code=1).stderr
    other = answer[1].read_text().replace("ABLEHNUNG", "ANTWORT").replace("Reject", "Accept")
    market.draft(*answer, "--acknowledgement", market.file("other.xml", other))
    assert market.check("1").findtext("MessageCode") == "ANTWORT"
    assert market.check("x", code=1).findtext("MessageCode") == "ABLEHNUNG"


def test_reason_codes_that_nothing_explains_are_not_guessed(market):
    reason = group("Reason", leaf("code", "C"), leaf("text", more=OPTIONAL), more=MANY)
    answer = market.answered_by(
        "<Reason><code>01G</code></Reason>", reason, types=[simple("C", "xs:string", "01G", "40G", "41G")]
    )
    assert "--choose DocReject=WORD and --choose Accept=WORD" in market.draft(*answer, code=1).stderr
    market.draft(*answer, "--choose", "Accept=01G", "--choose", "DocReject=40G")
    assert market.manifest["acknowledgement"]["statuses"] == {"Accept": ["01G"], "DocReject": ["40G", "*"]}


def test_a_rejection_that_shares_its_root_with_replies_that_accept_and_reject(market):
    bodies = [group(name, ACCOUNT) for name in ("DropRequest", "DropAccept", "DropReject")]
    negative = group("NegativeAcknowledgement", leaf("OriginalDocumentId"), leaf("ErrorText"))
    (market.folder / "xsds/doc.xsd").write_bytes(schema(PARTY, group("Doc", *HEAD, choice(*bodies, negative))))
    request = f"<Doc>{head('D1')}<DropRequest><AccountNumber>5</AccountNumber></DropRequest></Doc>"
    inside = "<OriginalDocumentId>D7</OriginalDocumentId><ErrorText>Too late</ErrorText>"
    answer = (
        f"<Doc>{head('A1', DISTRIBUTOR, RETAILER)}<NegativeAcknowledgement>{inside}</NegativeAcknowledgement></Doc>"
    )
    market.file("sample.xml", request)
    market.draft("--acknowledgement", market.file("ack.xml", answer))
    assert market.manifest["acknowledgement"]["sends_accept"] is False
    said = ebthub("check", market.file("bad.xml", request.replace(">5<", ">x<")), "--schemas", market.set, code=1)
    assert "<OriginalDocumentId>D1</OriginalDocumentId>" in said.stdout


@pytest.mark.parametrize(("good", "bad"), [("angenommen", "nicht angenommen"), ("NoErrors", "Errors")])
def test_a_negated_word_has_the_opposite_meaning(market, good, bad):
    words = simple("S", "xs:string", good, bad)
    market.draft(*market.answered_by(f"<Befund>{good}</Befund>", leaf("Befund", "S"), types=[words]))
    assert [market.check("1").findtext("Befund"), market.check("x", code=1).findtext("Befund")] == [good, bad]


def test_a_word_that_accepts_is_never_made_a_constant(market):
    members = (leaf("Befund", "S"), leaf("ErrorText", more=ANY))
    answer = market.answered_by("<Befund>OK</Befund>", *members, types=[simple("S", "xs:string", "OK", "Retour")])
    assert re.search(r"acknowledgement.status=PATH.*\n +Befund", market.draft(*answer, code=1).stderr)


def test_the_number_received_includes_the_rejected(market):
    names = ("TransactionsReceived", "Good", "Bad")
    sample = "<Status>Accept</Status>" + "".join(f"<{name}>2</{name}>" for name in names)
    market.draft(*market.answered_by(sample, leaf("Status", "Word"), *(leaf(name, "xs:int") for name in names)))
    assert [market.check("1", "2", "x", code=1).findtext(name) for name in names] == ["3", "2", "1"]


@pytest.mark.parametrize("more", ["", OPTIONAL])
def test_a_list_of_problems_by_item_also_tells_of_a_fault_in_the_envelope(market, more):
    problem = group("Problem", leaf("ItemId", more=more), leaf("Message"), more=ANY)
    market.draft(*market.answered_by("<Status>Accept</Status>", leaf("Status", "Word"), problem))
    assert market.check("1").find("Problem") is None
    assert [each.text for each in market.check("1", "x", code=1).iter("ItemId")] == ["T1"]
    faulty = market.file("faulty.xml", market.document("1").replace("<Created>", "<Odd/><Created>"))
    answer = etree.fromstring(ebthub("check", faulty, "--schemas", market.set, code=1).stdout_bytes)
    assert answer.findtext("Problem/Message").startswith("Odd: it does not belong here")
    assert answer.findtext("Problem/ItemId") == (None if more else "T0")


def test_a_short_reason_names_the_fault(market):
    types = [simple("S", "xs:string", "Accept", "Reject"), simple("Short", maxLength=35)]
    members = (leaf("Status", "S"), leaf("ErrorText", "Short", OPTIONAL))
    market.draft(*market.answered_by("<Status>Accept</Status>", *members, types=types))
    for accounts in (["x"], ["1", "x"]):
        assert market.check(*accounts, code=1).findtext("ErrorText").startswith('AccountNumber: "x" is not')


def test_a_transaction_whose_xs_id_is_taken_is_invalid(market):
    closing = "</xs:choice></xs:sequence>"
    market.change(closing, closing + attribute("id", "xs:ID", ""))
    market.draft()
    for ids, code in (("ab", 0), ("aa", 1)):
        text = market.document("1", "2").replace("<Transaction>", '<Transaction id="{}">').format(*ids)
        said = ebthub("check", market.file("ids.xml", text), "--schemas", market.set, code=code)
        assert ("Transaction/@id: a is used twice" in said.stdout) == bool(code)


def test_each_entry_of_an_acknowledgement_gets_an_xs_id_of_its_own(market):
    entry = group("Transaction", leaf("TransactionId"), leaf("Status", "Word"), attribute("id", "xs:ID"), more=MANY)
    sample = '<Transaction id="e1"><TransactionId>T0</TransactionId><Status>Accept</Status></Transaction>'
    market.draft(*market.answered_by(f"<Status>Accept</Status>{sample}", leaf("Status", "Word"), entry))
    answer = market.check("1", "2", "x", code=1)
    etree.XMLSchema(file=market.folder / "xsds/ack.xsd").assertValid(answer)
    assert len(answer.findall("Transaction")) == 3
