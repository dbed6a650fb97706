"""A spoke of an earlier release knows the transactions in the files that it still has."""

import json
import shutil

import pytest

from ebthub.client.records import database
from ebthub.client.records.uploads import Uploads
from tests.client.clerks import listed, outcomes, reply_sheet, rows_of, sync_until
from tests.support.documents import bad_enrolment, document, enrolment

SHEET = b"AccountNumber,ConsumerName,PostalCode,EffectiveDate,BillingMethod\n0033,A Name,K1A 0A1,2026-02-01,Split\n"
# What 956f2e0 wrote for each upload. d978996 wrote nothing, and had no folders for spreadsheets.
STORED = (
    "doc_id",
    "file",
    "kept_at",
    "size",
    "reference",
    "recipient",
    "received",
    "fate",
    "reason",
    "since",
    "verdict",
)


def as_left_by(release, spoke):
    state = spoke.path / "inbox/.ebthub"
    with database.opened(state.parent) as records:
        uploads = Uploads(records).latest(99)
    (state / "records.sqlite3").unlink()
    if release == "d978996":
        for note in spoke.path.glob("outbox/sent/*.txt"):
            note.unlink()
        return
    (state / "sent").mkdir()
    for each in uploads:
        (state / f"sent/{each.doc_id}.closed").write_text(json.dumps({name: getattr(each, name) for name in STORED}))


@pytest.mark.parametrize(
    ("release", "keeps_answers"), [("d978996", True), ("956f2e0", True), ("956f2e0", False), ("d978996", False)]
)
def test_it_knows_what_it_sent_and_received(spokes, release, keeps_answers):
    retailer, distributor = spokes("ER"), spokes("ED")
    content = document(
        enrolment("T-1"), bad_enrolment(), enrolment("T-3"), sender=retailer.id, recipient=distributor.id
    )
    retailer.drop("a.xml", content)
    retailer.run("sync")
    sync_until(distributor, ["awaiting reply"] * 2)
    distributor.run("reply", reply_sheet(distributor, [{"Answer": "Reject", "Code": "AccountClosed"}]))
    sync_until(retailer, wanted := ["rejected", "invalid", "awaiting reply", "delivered"])
    # Those releases sent a reply as XML.
    shutil.rmtree(sent := distributor.path / "outbox/sent")
    sent.mkdir()
    for spoke in (retailer, distributor):
        as_left_by(release if spoke is retailer else "d978996", spoke)
    (sent / "reply.xml").write_bytes(*retailer.documents())
    for answer in () if keeps_answers else retailer.path.glob("inbox/*.fa.xml"):
        answer.unlink()

    assert retailer.run("sync", "--events") == ""
    if keeps_answers or release == "956f2e0":
        assert outcomes(retailer) == wanted and "is not a date" in listed(retailer, "T-2")[0]["reason"]
    else:
        assert outcomes(retailer) == ["rejected", "on its way", "on its way", "delivered"]
        assert "not every refused transaction is known" in listed(retailer, "T-2")[0]["reason"]
    assert [row["RequestReferenceNumber"] for row in rows_of(reply_sheet(distributor, []))] == ["T-3"]
    assert [each["file"] for each in retailer.status()] == ["a.xml"]


def test_it_knows_the_rows_of_the_sheets_that_it_sent(spokes):
    retailer, distributor = spokes("ER"), spokes("ED")
    with (retailer.path / "spoke.toml").open("a") as settings:
        settings.write(f'[[convert]]\nfolder = "sheets"\ntype = "EnrollRequest"\nrecipient = "{distributor.id}"\n')
    (sheets := retailer.path / "sheets").mkdir()
    (sheets / "a.csv").write_bytes(SHEET)
    retailer.run("sync")
    before = listed(retailer)
    as_left_by("956f2e0", retailer)
    assert listed(retailer) == before and before[0]["row"] == 2
    (sheets / "a.csv").write_bytes(SHEET)
    assert "it is a repeat" in retailer.run("sync", code=1)
