"""An account's history, who owes a reply, the monthly report and the practice distributor."""

import json

import pytest
from lxml import etree
from sqlalchemy import delete, event, select, update

from ebthub.archive import conversations, retention, trace
from ebthub.basics.stamps import DAY, local
from ebthub.core import audit, open_requests
from ebthub.store import tables
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, NS, RETAILER, answer_to, bad_enrolment, document, enrolment

ACCOUNT = "0012345678"


def ask(rig, *arguments):
    return json.loads(rig.command(*arguments, "--json"))


def accepting(request):
    sample = ebthub("sample", "EnrollAccept").stdout
    rest = sample[sample.index("<ServiceAddress") : sample.index("</EnrollAccept>")]
    return f"""<PIPTransaction TransactionReferenceNumber="A-1"><EnrollAccept>
      <RequestReferenceNumber>{request}</RequestReferenceNumber><AccountNumber>{ACCOUNT}</AccountNumber>
      <EffectiveDate>2026-02-01</EffectiveDate>{rest}</EnrollAccept></PIPTransaction>"""


def practised(rig, account, *flags):
    party = rig.command("practice").split()[0]
    rig.command("subscriber", "edit", RETAILER, "--name", "A newcomer", *flags)
    rig.send(document(enrolment("T-9").replace(ACCOUNT, account), recipient=party))
    roots = map(etree.fromstring, rig.collect(RETAILER))
    return [each[0].tag.removeprefix(NS) for root in roots for each in root.iter(NS + "PIPTransaction")]


@pytest.mark.both_databases
def test_an_account_is_found_and_is_nowhere_in_clear(rig):
    rig.send(document(enrolment("T-1"), reference="D-MINE"))
    rig.send(document(enrolment("T-2").replace(ACCOUNT, "777")))
    for filters, expected in [
        (("--account", ACCOUNT), ["D-MINE"]),
        (("--account", ACCOUNT, "--type", "EnrollRequest", "--party", RETAILER), ["D-MINE"]),
        (("--account", ACCOUNT, "--type", "DropRequest"), []),
    ]:
        assert [each["reference"] for each in ask(rig, "archive", "search", *filters)] == expected
    stored = rig.read(lambda tx: [tx.rows(select(each)) for each in tables.messages.metadata.tables.values()])
    assert ACCOUNT not in repr(stored)
    assert sum("search" in entry.action for entry in rig.read(audit.latest, 99)) == 3


@pytest.mark.both_databases
def test_a_reply_settles_its_request_and_indexing_again_agrees(rig):
    rig.send(document(enrolment("T-1"), enrolment("T-2"), bad_enrolment("T-3")))
    assert [each["reference"] for each in ask(rig, "requests", "--unanswered")] == ["T-1", "T-2"]
    reply = rig.send(document(accepting("T-1"), sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
    assert reply.verdict == "Accept"

    def answers():
        owed = [(each["reference"], each["owed_by"]) for each in ask(rig, "requests", "--unanswered")]
        return owed, [each["reference"] for each in ask(rig, "archive", "history", ACCOUNT)]

    assert answers() == (expected := ([("T-2", DISTRIBUTOR)], ["T-1", "T-2", "T-3", "A-1"]))
    assert "reply to T-1: EnrollAccept A-1" in rig.command("trace", "T-1")
    rig.change(lambda tx: tx.execute(delete(tables.mentions)))
    rig.change(lambda tx: tx.execute(update(tables.items).values(awaits=None, answers=None)))
    assert answers() == ([], [])
    rig.command("archive", "index", "--all")
    assert answers() == expected


def test_the_report_takes_another_separator(rig):
    rig.send(document())
    semicolons, commas = (rig.command("report", "--format", "csv", "--separator", each) for each in ";,")
    assert '";"' in semicolons and semicolons.splitlines()[0].replace(";", ",") == commas.splitlines()[0]


@pytest.mark.both_databases
def test_the_report_counts_the_archive_and_outlives_it(rig):
    month = f"{local(rig.time):%Y-%m}"
    rig.send(document(enrolment("T-1"), enrolment("T-2"), bad_enrolment("T-3"), reference="D-R"))
    rig.collect(DISTRIBUTOR)
    rig.send(answer_to("D-R"), DISTRIBUTOR)
    rig.collect(RETAILER)

    def figures():
        rows = ask(rig, "report", "--month", month)
        return {(row["party"], row["measure"]): row["count"] for row in rows if row["party"] != "HUB-A"}

    before = figures()
    assert (before[RETAILER, "sent"], before[DISTRIBUTOR, "received"]) == (2, 2)
    assert before[RETAILER, "transactions rejected"] == 1
    rig.time += 4000 * DAY
    retention.prune(rig.hub, "test")
    assert (ask(rig, "archive", "search"), figures()) == ([], before)
    assert "2026-13" in rig.command("report", "--month", "2026-13", code=1)


@pytest.mark.parametrize(
    ("account", "flags", "replies"),
    [
        (ACCOUNT, ["--test"], ["EnrollAccept", "Usage", "InvoiceRateReady"]),
        ("9990000001", ["--test"], ["EnrollReject"]),
        (ACCOUNT, [], []),
    ],
)
def test_the_practice_distributor_answers_test_participants_alone(rig, account, flags, replies):
    assert practised(rig, account, *flags) == replies


def test_a_conversation_is_found_from_its_transactions_and_not_by_walking_the_archive(rig):
    rig.send(document(enrolment("T-1")))
    rig.send(document(accepting("T-1"), sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
    asked = []
    with rig.hub.read() as tx:
        event.listen(tx.connection, "before_cursor_execute", lambda *call: asked.append(call[2:4]))
        assert all(trace.journeys(tx, each)[0].conversation for each in ("T-1", "A-1"))
        conversations.unanswered(tx, "", 10)
        conversations.unanswered(tx, RETAILER, 10)
        joins = [each for each in asked if "FROM items JOIN" in each[0]]
        plans = [tx.connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}", given).all() for sql, given in joins]
    assert len(plans) >= 5 and "ix_messages" not in str(plans) and "SCAN messages" not in str(plans), plans
    assert "SEARCH open_requests" in str(plans[-1][0]) and "TEMP B-TREE" not in str(plans[-1]), plans[-1]


@pytest.mark.both_databases
def test_a_partys_requests_are_listed_until_the_last_in_a_message_is_answered(rig):
    def pages(party):
        found = []
        while page := rig.read(conversations.unanswered, party, 1, found[-1]["place"] if found else ""):
            found += page
        return [each["reference"] for each in found]

    rig.send(document(enrolment("T-2"), enrolment("T-1")))
    rig.send(document(enrolment("T-0")))
    assert pages(RETAILER) == pages(DISTRIBUTOR) == pages("") == ["T-1", "T-2", "T-0"]
    assert pages("ER-NOBODY") == []
    for request, left, rows in (("T-1", ["T-2", "T-0"], 4), ("T-0", ["T-2"], 2), ("T-2", [], 0)):
        rig.send(document(accepting(request), sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
        assert pages(RETAILER) == left
        open_requests.sweep(rig.hub)
        assert (pages(DISTRIBUTOR), len(rig.read(lambda tx: tx.rows(select(tables.open_requests))))) == (left, rows)


@pytest.mark.both_databases
def test_a_partys_page_has_what_it_asked_and_what_it_owes_oldest_first(rig):
    rig.send(document(enrolment("T-2"), enrolment("T-1")))
    rig.send(document(enrolment("T-3"), sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
    rig.send(document(enrolment("T-4")))

    def page(party, after=""):
        return rig.read(conversations.unanswered, party, 3, after)

    assert [each["reference"] for each in page(RETAILER)] == ["T-1", "T-2", "T-3"]
    assert page(RETAILER) == page(DISTRIBUTOR) == page("") and not page("ER-0000-0000")
    assert [each["reference"] for each in page(DISTRIBUTOR, page("")[-1]["place"])] == ["T-4"]
