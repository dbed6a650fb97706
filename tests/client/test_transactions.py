"""Each transaction has one outcome, at its spoke as at the hubs."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from ebthub.client import Mailbox, Spoke
from ebthub.sandbox.process import free_port, wait_for
from tests.client.clerks import (
    ACCEPTING,
    asked,
    enrolments,
    fill,
    listed,
    outcomes,
    reply_sheet,
    rows_of,
    sync_until,
    workbook,
)
from tests.support.commands import ebthub
from tests.support.documents import answer_to, bad_enrolment, document, enrolment, line_of
from tests.support.peer import fields_of, response, tls_server

REJECT = {"Answer": "Reject", "Code": "AccountClosed", "Explanation": "Renée has moved out"}


def history(spoke, account):
    return json.loads(spoke.operator("archive", "history", account, "--json"))


def test_a_whole_conversation_has_the_same_outcomes_everywhere(spokes):
    retailer, distributor = spokes("ER"), spokes("ED", "far")
    asked(retailer, distributor, "0070000001", "0070000002", "0070000003")
    wait_for("news of the arrival", lambda: outcomes(retailer) == ["awaiting reply"] * 3)
    distributor.run("reply", reply_sheet(distributor, [{"Answer": "ACCEPT", **ACCEPTING}, REJECT]))
    final = ["accepted", "rejected", "awaiting reply"]
    shown = sync_until(retailer, final, "--direction", "sent")

    assert outcomes(distributor, "--direction", "received") == final
    (rejected,) = listed(retailer, "--outcome", "rejected")
    told = [rejected[name] for name in ("direction", "type", "account", "party", "reason", "file", "row")]
    reason = "AccountClosed: Renée has moved out"
    assert told == ["sent", "EnrollRequest", "0070000002", distributor.id, reason, "february.xlsx", 3]
    for text in (shown, retailer.run("status"), retailer.run("status", rejected["reference"])):
        assert (
            f"february.xlsx, row 3: EnrollRequest {rejected['reference']} for 0070000002 is rejected: {reason}" in text
        )
    assert retailer.status()[0]["fate"] == "accepted"
    for spoke in (retailer, distributor):
        for account, outcome in zip(("0070000001", "0070000002", "0070000003"), final, strict=True):
            (request,) = (each for each in history(spoke, account) if each["type"] == "EnrollRequest")
            assert request["outcome"] == outcome
        trace = spoke.operator("trace", rejected["document"])
        assert "AccountClosed" in trace and "moved out" not in trace
        stored = (path.read_bytes() for path in spoke.local.home.rglob("*") if path.is_file())
        assert not any(b"moved out" in each for each in stored)


def test_each_filter_and_each_format(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    asked(retailer, distributor, "0011", "0022")
    distributor.run("reply", reply_sheet(distributor, [REJECT | {"Explanation": "'=1+1"}]))
    sync_until(retailer, ["rejected", "awaiting reply", "delivered"])
    every = listed(retailer)
    for arguments, wanted in [
        (["--account", "00-11"], [0, 2]),
        (["--type", "enrollreject"], [2]),
        (["--party", distributor.id.lower()], [0, 1, 2]),
        (["--party", "nobody"], []),
        (["--outcome", "awaiting reply"], [1]),
        (["--reason", "closed"], [0]),
        (["--direction", "received", "--account", "0022"], []),
        (["--limit", "1"], [2]),
        ([every[1]["reference"]], [1]),
        ([every[1]["document"]], [0, 1]),
        (["outbox/february.xlsx"], [0, 1]),
        (["' OR 1 --"], []),
    ]:
        assert listed(retailer, *arguments) == [every[at] for at in wanted], arguments
    retailer.run("transactions", "--output", path := retailer.path / "all.json")
    assert json.loads(path.read_text()) == every
    for name, account in (("all.xlsx", "0011"), ("all.csv", '="0011"')):
        retailer.run("transactions", "--output", path := retailer.path / name)
        assert [rows_of(path)[0][each] for each in ("account", "reason")] == [account, "AccountClosed: =1+1"]


def test_one_that_the_hub_cut_out_is_invalid_even_if_another_has_its_reference(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    content = document(enrolment("T-1"), bad_enrolment("T-1"), sender=retailer.id, recipient=distributor.id)
    retailer.drop("two.xml", content)
    retailer.run("sync")
    good, bad = listed(retailer)
    assert (good["outcome"], bad["outcome"]) == ("on its way", "invalid")
    assert f"line {line_of(content, b'2026-02-30')}" in bad["reason"] and "is not a date" in bad["reason"]
    assert "is invalid" in retailer.run("status", "T-1")
    sync_until(distributor, ["awaiting reply"])
    wait_for("news of the arrival", lambda: outcomes(retailer) == ["awaiting reply", "invalid"])


def test_one_that_the_far_recipient_turned_back_is_invalid_and_sync_still_reports_it(spokes):
    retailer, distributor = spokes("ER"), spokes("ED", "far")
    parties = {"sender": retailer.id, "recipient": distributor.id}
    retailer.drop("two.xml", document(enrolment("T-1"), enrolment("T-2"), reference="BACK-1", **parties))
    retailer.run("sync")
    wait_for("the document", lambda: json.loads(distributor.run("list", "--json")))
    distributor.run("download", json.loads(distributor.run("list", "--json"))[0]["doc_id"])
    entry = '<TransactionAcknowledgement OriginalTransactionReferenceNumber="{}" Status="{}">{}'
    entry += "</TransactionAcknowledgement>"
    why = '<RejectInformation Code="InvalidTransaction" Line="9">Sample Consumer</RejectInformation>'
    body = entry.format("T-1", "Accept", "") + entry.format("T-2", "Reject", why)
    distributor.drop("no.xml", answer_to("BACK-1", "PartialAccept", distributor.id, retailer.id, body))
    distributor.run("upload", distributor.path / "outbox/no.xml")
    wait_for("the refusal", lambda: outcomes(retailer) == ["awaiting reply", "invalid"])
    assert "line 9" in listed(retailer, "T-2")[0]["reason"]
    at_hub = json.loads(retailer.operator("trace", "BACK-1", "--json"))[0]["transactions"]
    assert [each["outcome"] for each in at_hub] == ["awaiting reply", "invalid"]
    assert "two.xml was partly accepted" in retailer.run("sync", "--strict", code=1)


def test_a_sheet_with_a_bad_row_gets_a_note_and_a_status_until_it_is_mended(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    path = workbook(retailer, distributor, [enrolments("0011")[0] | {"PostalCode": "nowhere"}], "outbox/bad.xlsx")
    note = path.with_name("bad.xlsx.not-sent.txt")
    for _ in range(2):
        assert retailer.run("sync", code=1).count("Error") == 1
    (status,) = retailer.status("bad.xlsx")
    assert "row 2, column" in note.read_text() and "row 2, column" in status["reason"] and status["fate"] == "rejected"
    fill(path, enrolments("0011"))
    assert "1 row became 1 transaction" in retailer.run("sync")
    assert not note.exists() and [each["fate"] for each in retailer.status()] == ["in transit"]


def test_a_repeat_goes_only_if_the_clerk_says_so(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    path, outbox = workbook(retailer, distributor, enrolments("0011", "0022")), retailer.path / "outbox"
    shutil.copy2(path, outbox)
    retailer.run("sync")
    for name in ("february.xlsx", "renamed.xlsx"):
        shutil.copy2(path, outbox / name)
        assert "it is a repeat" in retailer.run("sync", code=1) and len(listed(retailer)) == 2
        (outbox / name).unlink()

    fill(path, enrolments("0022", "0033", "0011"))
    shutil.copy(path, outbox / "longer.xlsx")
    assert "Left out, as already sent in february.xlsx: rows 2, 4" in retailer.run("sync")
    assert "Left out" in (outbox / "sent/longer.xlsx.warning.txt").read_text()

    shutil.copy2(outbox / "sent/february.xlsx", outbox / "send-anyway")
    retailer.run("sync")
    sync_until(distributor, ["awaiting reply"] * 5)
    assert [each["account"] for each in listed(distributor)] == ["0011", "0022", "0033", "0011", "0022"]
    assert len({each["reference"] for each in listed(distributor)}) == 5

    fill(path, enrolments("0011", "0044", "0044"))
    shutil.copy(path, outbox / "doubted.xlsx")
    assert "it is probably wrong" in retailer.run("sync", code=1)
    shutil.move(outbox / "doubted.xlsx", outbox / "send-anyway")
    retailer.run("sync")
    assert [each["account"] for each in listed(retailer, "doubted.xlsx")] == ["0044"] * 2


def test_a_sheet_whose_document_was_rejected_may_be_sent_again(spokes):
    retailer, distributor = spokes("ER"), spokes("ED", joined=False)
    distributor.id = "nobody"
    for _ in range(2):
        workbook(retailer, distributor, enrolments("0011"), "outbox/a.xlsx")
        assert "REJECTED" in retailer.run("sync")
    assert outcomes(retailer) == ["invalid"] * 2


@pytest.mark.parametrize("name", ["plain.csv", "plain.xlsx"])
def test_a_spreadsheet_with_no_address_is_told_where_to_go(spokes, name):
    spoke = spokes("ER")
    spoke.run("transactions", "--output", spoke.path / "outbox" / name)
    assert "it is a spreadsheet" in (shown := spoke.run("sync", code=1)) and "[[convert]]" in shown


def test_json_goes_in_and_events_come_out(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    content = {"EnrollRequest": enrolments("0011")[0]}
    given = {"recipient": distributor.id, "transactions": [{"type": "EnrollRequest", "content": content}]}

    def events(spoke):
        printed = ebthub("spoke", "sync", "--events", *spoke.config).stdout.splitlines()
        return [(each["event"], each["type"], each["outcome"]) for each in map(json.loads, printed)]

    retailer.drop("a.json", json.dumps(given).encode())
    assert events(retailer) == [("sent", "EnrollRequest", "on its way")]
    assert events(distributor) == [("received", "EnrollRequest", "awaiting reply")]
    # Neither a look at the list nor a plain sync takes an event away.
    sync_until(retailer, ["awaiting reply"])
    assert events(retailer) == [("outcome changed", "EnrollRequest", "awaiting reply")]
    distributor.run("reply", reply_sheet(distributor, [REJECT]))
    assert events(retailer) == [
        ("outcome changed", "EnrollRequest", "rejected"),
        ("received", "EnrollReject", "delivered"),
    ]
    assert events(retailer) == []

    retailer.drop("b.json", json.dumps(given, indent=2).encode())
    retailer.drop("c.json", json.dumps(given).replace("2026-02-01", "soon").encode())
    shown = retailer.run("sync", code=1)
    assert "b.json: it is a repeat" in shown and "c.json: transactions[0].content.EnrollRequest.EffectiveDate" in shown


def test_what_arrives_can_be_a_workbook_with_its_sender(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    workbook(retailer, distributor, enrolments("0011"), "outbox/a.xlsx")
    retailer.run("sync")
    distributor.run("sync", "--workbooks")
    (path,) = (distributor.path / "inbox").glob("*.xlsx")
    assert rows_of(path)[0]["AccountNumber"] == "0011"
    shutil.copy(path, distributor.path / "outbox")
    assert f"has {retailer.id} as its Sender" in distributor.run("sync", code=1)


def test_a_name_in_another_encoding_is_reported(spokes):
    spoke = spokes("ER")
    for name, content in ((b"caf\xe9.xml", document(bad_enrolment(), sender=spoke.id)), (b"th\xe9.xml", b"<open>")):
        spoke.drop(os.fsdecode(name), content)
    for arguments, code in (
        (["sync"], 1),
        (["status"], 0),
        (["transactions"], 0),
        (["transactions", "-o", "a.xlsx"], 0),
    ):
        command = [sys.executable, "-m", "ebthub", "spoke", *arguments, *spoke.config]
        done = subprocess.run(
            command, capture_output=True, cwd=spoke.path, env=os.environ | {"PYTHONIOENCODING": "utf-8:strict"}
        )
        assert done.returncode == code and b"Traceback" not in done.stderr, done.stderr
        assert b"caf" in done.stdout or "-o" in arguments


def test_with_the_hub_away_the_list_is_as_of_the_last_sync(spokes):
    spoke = spokes("ER")
    spoke.drop("a.xml", document(sender=spoke.id, recipient=spokes("ED").id))
    spoke.run("sync")
    shown = spoke.run("transactions", "--url", f"https://127.0.0.1:{free_port()}/mailbox")
    assert "as of the last sync" in shown and "on its way" in shown


def test_outcomes_through_a_hub_that_speaks_only_the_standard(spokes, hubs):
    retailer, distributor, asked_for = spokes("ER"), spokes("ED"), set()
    near, login = hubs.near, (retailer.id, retailer.id, (retailer.path / "password.txt").read_text().strip())

    def handle(request, body):
        """The real hub, with nothing of its own passed on."""
        fields = fields_of(request.headers["Content-Type"], body)
        asked_for.add((request.path, kind := fields["request_type"]))
        with Mailbox(near.url(), *login, ca=near.certificate) as real:
            if kind == b"Upload":
                return response(f'<UPLOAD doc_id="{real.upload(fields["ebt_document"]).doc_id}" received="today"/>')
            if kind == b"Download":
                return real.download(fields["doc_id"].decode())
            entries = (f'<DOCUMENT doc_id="{each.doc_id}"/>' for each in real.directory())
            return response(f"<DIRECTORY>{''.join(entries)}</DIRECTORY>")

    folders = retailer.path / "outbox", retailer.path / "inbox"
    retailer.drop("a.xml", document(enrolment("T-1"), bad_enrolment(), sender=retailer.id, recipient=distributor.id))
    with tls_server((near.certificate, near.home / "tls/key.pem"), handle) as url:
        mailbox = Mailbox(f"{url}/box", *login, ca=near.certificate)
        with Spoke(mailbox, retailer.path / "secret.asc", retailer.path / "hub.asc") as spoke:
            assert spoke.sync(*folders).errors == []
            assert [each.outcome for each in spoke.transactions(folders[1])] == ["on its way", "invalid"]
            sync_until(distributor, ["awaiting reply"])
            distributor.run("reply", reply_sheet(distributor, [REJECT]))
            (answered,) = spoke.sync(*folders).answered
            assert spoke.transactions(folders[1], outcome="rejected") == [answered] and answered.reference == "T-1"
    assert asked_for == {("/box", each) for each in (b"Upload", b"Download", b"Directory")}
