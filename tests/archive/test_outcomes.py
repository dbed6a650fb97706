"""Each transaction's outcome, as the hub tells it."""

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import select, text

from ebthub.store import tables
from ebthub.store.migrations.versions import r0013_outcomes
from tests.archive.test_questions import ACCOUNT, accepting, ask
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, bad_enrolment, document, enrolment

pytestmark = pytest.mark.both_databases

REJECTING = f"""<PIPTransaction TransactionReferenceNumber="R-1"><EnrollReject>
  <RequestReferenceNumber>T-2</RequestReferenceNumber><AccountNumber>{ACCOUNT}</AccountNumber>
  <Reason><Code>AccountClosed</Code><Explanation>Sample Consumer has left</Explanation></Reason>
</EnrollReject></PIPTransaction>"""


def outcomes(rig):
    """The history and the trace must agree."""
    history = {each["reference"]: each | {"reason": each["why"]} for each in ask(rig, "archive", "history", ACCOUNT)}
    traced = {each["reference"]: each for each in ask(rig, "trace", "ASKED")[0]["transactions"]}
    told = [[(each[name]["outcome"], each[name]["reason"]) for name in sorted(traced)] for each in (history, traced)]
    assert told[0] == told[1]
    return [outcome for outcome, _ in told[0]], [reason for _, reason in told[0]]


def converse(rig):
    rig.send(document(enrolment("T-1"), enrolment("T-2"), bad_enrolment("T-3"), enrolment("T-4"), reference="ASKED"))
    assert outcomes(rig)[0] == ["on its way", "on its way", "invalid", "on its way"]
    rig.collect(DISTRIBUTOR)
    assert outcomes(rig)[0] == ["awaiting reply", "awaiting reply", "invalid", "awaiting reply"]
    replies = document(accepting("T-1"), REJECTING, reference="ANSWERED", sender=DISTRIBUTOR, recipient=RETAILER)
    rig.send(replies, DISTRIBUTOR)


def test_a_rejection_has_its_code_and_never_its_text(rig):
    converse(rig)
    words, reasons = outcomes(rig)
    assert words == ["accepted", "rejected", "invalid", "awaiting reply"]
    assert reasons[1] == "AccountClosed" and reasons[2].startswith("line ") and "EffectiveDate" in reasons[2]
    stored = rig.read(lambda tx: [tx.rows(select(each)) for each in tables.messages.metadata.tables.values()])
    assert "has left" not in repr(stored)


def test_replies_that_their_recipient_refused_have_answered_nothing(rig):
    converse(rig)
    rig.collect(RETAILER)
    rig.send(answer_to("ANSWERED", "DocReject", RETAILER, DISTRIBUTOR))
    assert outcomes(rig)[0] == ["awaiting reply", "awaiting reply", "invalid", "awaiting reply"]
    assert [each["reference"] for each in ask(rig, "requests", "--unanswered")] == ["T-1", "T-2", "T-4"]


def test_an_earlier_index_gets_its_outcomes_and_then_its_codes(rig):
    converse(rig)
    with rig.hub.change() as tx:
        for column in ("reply_id", "result", "code"):
            tx.execute(text(f"ALTER TABLE items DROP COLUMN {column}"))
        with Operations.context(MigrationContext.configure(tx.connection)):
            r0013_outcomes.upgrade()
    words, reasons = outcomes(rig)
    assert (words, reasons[1]) == (["accepted", "rejected", "invalid", "awaiting reply"], "")
    rig.command("archive", "index", "--all")
    assert outcomes(rig)[0] == words and outcomes(rig)[1][1] == "AccountClosed"
