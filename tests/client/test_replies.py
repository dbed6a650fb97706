"""A request is answered from a sheet, once, and by a reply that names it."""

import json
import shutil

import openpyxl
import pytest

from ebthub.client import Mailbox, Spoke, Unreachable
from tests.client.clerks import ACCEPTING, asked, fill, listed, outcomes, reply_sheet, rows_of, sync_until
from tests.support.documents import document, enrolment

ACCEPT, REJECT = {"Answer": "accept", **ACCEPTING}, {"Answer": "Reject", "Code": "AccountClosed"}


@pytest.fixture
def pair(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    asked(retailer, distributor, "0011", "0022")
    return retailer, distributor


def rejection(request, reference="R-1"):
    return f"""<PIPTransaction TransactionReferenceNumber="{reference}"><EnrollReject>
      <RequestReferenceNumber>{request}</RequestReferenceNumber><AccountNumber>0011</AccountNumber>
      <Reason><Code>AccountClosed</Code></Reason></EnrollReject></PIPTransaction>"""


def opened(folder):
    login = (folder.id, folder.id, (folder.path / "password.txt").read_text().strip())
    mailbox = Mailbox(folder.local.url(), *login, ca=folder.local.certificate)
    return Spoke(mailbox, folder.path / "secret.asc", folder.path / "hub.asc")


def test_the_sheet_says_who_asked_what_and_offers_its_lists(pair):
    retailer, distributor = pair
    for path in (distributor.path / "inbox").glob("*.xml"):
        path.unlink()
    first = rows_of(path := reply_sheet(distributor, []))[0]
    names = ("Requester", "RequestType", "RequestReferenceNumber", "AccountNumber", "PostalCode", "Answer")
    reference = listed(retailer)[0]["reference"]
    assert [first[each] for each in names] == [retailer.id, "EnrollRequest", reference, "0011", "K1A 0A1", None]
    assert "Renée Côté" in first["RequestDetails"] and str(first["EffectiveDate"]).startswith("2026-02-01")
    book = openpyxl.load_workbook(path)
    assert '"Accept,Reject"' in [each.formula1 for each in book.worksheets[0].data_validations.dataValidation]
    assert "AccountClosed" in str([*book.worksheets[0].data_validations.dataValidation, *book.worksheets[-1].values])


@pytest.mark.parametrize("name", ["replies.xlsx", "replies.csv"])
def test_each_requester_gets_one_document_whatever_it_asked(spokes, pair, name):
    (retailer, distributor), other = pair, spokes("ER2", "far")
    drop = """<PIPTransaction TransactionReferenceNumber="T-2"><DropRequest><AccountNumber>0044</AccountNumber>
      <Reason>ConsumerRequest</Reason><EffectiveDate>2026-03-01</EffectiveDate></DropRequest></PIPTransaction>"""
    other.drop("a.xml", document(enrolment(), drop, sender=other.id, recipient=distributor.id))
    other.run("sync")
    sync_until(distributor, ["awaiting reply"] * 4)
    further = {"Code": "Other", "Explanation": "a second reason"}
    path = reply_sheet(distributor, [ACCEPT, REJECT, ACCEPT, REJECT, further], name)
    shutil.copy(path, distributor.path / "outbox")
    assert "5 rows became 4 transactions" in distributor.run("sync")
    for spoke in (retailer, other):
        sync_until(spoke, ["accepted", "rejected"], "--direction", "sent")
        assert len(spoke.documents()) == 1
    assert listed(other, "T-2")[0]["reason"] == "AccountClosed, Other: a second reason"
    assert b"<ParticipantName>A Sender</ParticipantName>" in other.documents()[0]
    assert rows_of(reply_sheet(distributor, [], name)) == []


def test_a_sheet_with_a_wrong_row_sends_nothing(pair):
    _, distributor = pair
    reference = listed(distributor)[0]["reference"]
    for second, told in [
        (REJECT | {"RequestReferenceNumber": "typo"}, "has received no EnrollRequest with the reference"),
        (REJECT | {"RequestReferenceNumber": None}, "it names no request"),
        (REJECT | {"Requester": "ER-else"}, "from ER-else"),
        (REJECT | {"RequestReferenceNumber": reference}, "that request is for the account 0011"),
        (REJECT | {"RequestReferenceNumber": reference, "AccountNumber": "0011"}, "row 2 answers this request too"),
        (REJECT | {"AccountNumber": 22}, "that request is for the account 0022"),
        ({"Answer": "yes"}, "neither Accept nor Reject"),
        ({"Answer": "Reject"}, "(Code): it is empty"),
        (REJECT | {"Code": "Because"}, "is not one of"),
        (ACCEPT | {"Code": "AccountClosed"}, "only a Reject has a reason"),
        (ACCEPT | {"City": None}, "(City): it is empty"),
    ]:
        shown = distributor.run("reply", reply_sheet(distributor, [ACCEPT, second]), code=1)
        assert "row 3" in shown and told in shown, shown
    assert outcomes(distributor) == ["awaiting reply"] * 2


def test_a_request_is_never_answered_twice(pair):
    retailer, distributor = pair
    stale = reply_sheet(distributor, [ACCEPT], "stale.xlsx")
    distributor.run("reply", path := reply_sheet(distributor, [REJECT]))
    assert "already been answered" in distributor.run("reply", path, code=1)
    assert "is rejected" in distributor.run("reply", stale, code=1)
    (anyway := distributor.path / "outbox/send-anyway").mkdir()
    shutil.copy(path, anyway)
    parties = {"sender": distributor.id, "recipient": retailer.id}
    distributor.drop("again.xml", document(rejection(listed(retailer)[0]["reference"]), **parties))
    assert distributor.run("sync", code=1).count("already been answered") == 2
    assert "already been answered" in distributor.run("upload", distributor.path / "outbox/again.xml", code=1)

    fill(path, [{}, ACCEPT])
    assert "Left out, as already answered: row 2" in distributor.run("reply", path)
    sync_until(retailer, ["rejected", "accepted", "delivered", "delivered"])


def test_a_reply_in_xml_that_names_no_request_is_warned_of(pair):
    retailer, distributor = pair
    distributor.drop("typo.xml", document(rejection("typo"), sender=distributor.id, recipient=retailer.id))
    assert 'Warning: typo.xml: transaction R-1 answers "typo"' in distributor.run("sync")
    assert "no such request" in (distributor.path / "outbox/sent/typo.xml.warning.txt").read_text()
    assert outcomes(distributor, "--direction", "received") == ["awaiting reply"] * 2


def test_a_reply_that_the_hub_turned_back_leaves_its_request_open(pair):
    retailer, distributor = pair
    bad = rejection(listed(retailer)[0]["reference"]).replace("AccountClosed", "Because")
    distributor.drop("bad.xml", document(bad, sender=distributor.id, recipient=retailer.id))
    distributor.run("sync")
    assert outcomes(distributor) == ["awaiting reply", "awaiting reply", "invalid"]
    distributor.run("reply", reply_sheet(distributor, [ACCEPT]))
    sync_until(retailer, ["accepted", "awaiting reply"], "--direction", "sent")


def test_the_account_tells_apart_two_requests_of_one_reference(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    for account in ("0080000001", "0080000002"):
        request = enrolment("SAME").replace("0012345678", account)
        retailer.drop(f"{account}.xml", document(request, sender=retailer.id, recipient=distributor.id))
    retailer.run("sync")
    sync_until(distributor, ["awaiting reply"] * 2)
    distributor.run("reply", reply_sheet(distributor, [{}, REJECT]))
    sync_until(retailer, wanted := ["awaiting reply", "rejected"], "SAME")
    at_hub = (json.loads(retailer.operator("archive", "history", f"008000000{n}", "--json")) for n in (1, 2))
    assert [next(one["outcome"] for one in each if one["type"] == "EnrollRequest") for each in at_hub] == wanted


def test_one_reply_answers_two_requests_that_nothing_tells_apart(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    for month in "23":
        request = enrolment("SAME", f"2026-0{month}-01").replace("0012345678", "0080000003")
        retailer.drop(f"{month}.xml", document(request, sender=retailer.id, recipient=distributor.id))
    assert "3.xml: an open request for the same account" in retailer.run("sync")
    sync_until(distributor, ["awaiting reply"] * 2)
    path = reply_sheet(distributor, [REJECT])
    assert len(rows_of(path)) == 1
    distributor.run("reply", path)
    sync_until(retailer, ["rejected"] * 2, "SAME")
    at_hub = json.loads(retailer.operator("archive", "history", "0080000003", "--json"))
    assert [each["outcome"] for each in at_hub[:2]] == outcomes(distributor, "SAME") == ["rejected"] * 2


@pytest.mark.parametrize(("typo", "told"), [("", "which is for another account"), ("x", "received no such request")])
def test_a_reply_in_json_that_fits_no_request_is_refused(pair, typo, told):
    retailer, distributor = pair
    body = {"RequestReferenceNumber": listed(retailer)[0]["reference"] + typo, "AccountNumber": "0022"}
    content = {"EnrollReject": body | {"Reason": [{"Code": "AccountClosed"}]}}
    given = {"recipient": retailer.id, "transactions": [{"type": "EnrollReject", "content": content}]}
    distributor.drop("a.json", json.dumps(given).encode())
    assert told in distributor.run("sync", code=1)
    assert outcomes(distributor) == ["awaiting reply"] * 2


def test_a_reply_sheet_may_be_dropped_into_a_folder_for_another_type(pair):
    retailer, distributor = pair
    with (distributor.path / "spoke.toml").open("a") as settings:
        settings.write('[[convert]]\nfolder = "usage"\ntype = "Usage"\nrecipient = "ER-ELSE"\n')
    (distributor.path / "usage").mkdir()
    reply_sheet(distributor, [REJECT], "usage/replies.csv")
    distributor.run("sync")
    sync_until(retailer, ["rejected", "awaiting reply"], "--direction", "sent")


def test_a_sheet_that_is_written_over_is_kept(pair):
    _, distributor = pair
    filled = (path := reply_sheet(distributor, [REJECT])).read_bytes()
    assert "kept as replies.xlsx~" in distributor.run("replies", "-o", path)
    assert path.with_name("replies.xlsx~").read_bytes() == filled


@pytest.mark.parametrize("arrives", [False, True])
def test_a_sheet_that_is_changed_after_a_broken_upload_answers_each_request_once(pair, monkeypatch, arrives):
    retailer, distributor = pair
    path, folders = distributor.path / "outbox/replies.csv", (distributor.path / "outbox", distributor.path / "inbox")
    with opened(distributor) as spoke:
        assert spoke.replies(path, folders[1]) == 2
        fill(path, [REJECT])
        upload = spoke.mailbox.upload

        def broken(*arguments):
            if arrives:
                upload(*arguments)
            raise Unreachable("the line went dead")

        with monkeypatch.context() as patch, pytest.raises(Unreachable):
            patch.setattr(spoke.mailbox, "upload", broken)
            spoke.reply(path, *folders)
        fill(path, [{}, ACCEPT])
        assert spoke.sync(*folders).errors == []
    sync_until(retailer, ["rejected", "accepted", "delivered", "delivered"])
    assert [each.name for each in folders[0].iterdir()] == ["sent"]
