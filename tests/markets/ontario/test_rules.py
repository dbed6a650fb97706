import io
from dataclasses import replace

import pytest

from ebthub.basics.verdicts import Verdict
from ebthub.documents.judgement import Judgement, Problem, rejection
from ebthub.markets.ontario.routing import rules
from ebthub.markets.ontario.routing.rules import Action, Case, Original, Participant

SENDER, RECIPIENT = Participant("ER", "ER"), Participant("ED", "ED")
SOUND = Case("ER", SENDER, RECIPIENT, Judgement(Verdict.ACCEPT, forward=io.BytesIO()))
FROM_A_PEER = {"uploader": "HUB-B", "is_from_peer": True, "sender": Participant("ER", "HUB-B")}
INVALID = {"form": rejection(Problem("InvalidDocument", "bad"))}
OUT_OF_TERM = {"out_of_term": Problem("SchemaNotInForce", "late")}
TEST_SENDER = {"sender": replace(SENDER, is_test=True)}


@pytest.mark.parametrize(
    ("facts", "code", "field"),
    [
        (OUT_OF_TERM | INVALID, "SchemaNotInForce", None),
        (INVALID | {"uploader": "OTHER"}, "InvalidDocument", None),
        ({"uploader": "OTHER", "sender": replace(SENDER, suspended=True)}, "InvalidSender", "sender"),
        (FROM_A_PEER | {"sender": Participant("ER", "HUB-C")}, "InvalidSender", "sender"),
        ({"sender": replace(SENDER, suspended=True), "recipient": Participant("ED")}, "SenderSuspended", "sender"),
        ({"recipient": Participant("ED")}, "UnknownRecipient", "recipient"),
        (FROM_A_PEER | {"recipient": Participant("ED", "HUB-C")}, "UnknownRecipient", "recipient"),
        (TEST_SENDER | {"recipient": replace(RECIPIENT, suspended=True)}, "RecipientSuspended", "recipient"),
        (TEST_SENDER | {"reference_is_taken": True}, "TestRecipientOnly", "recipient"),
        ({"recipient": replace(RECIPIENT, is_test=True)}, "TestRecipientOnly", "recipient"),
        ({"reference_is_taken": True}, "DuplicateReference", "reference"),
    ],
)
def test_the_first_refusal_that_applies_counts(facts, code, field):
    refusal = rules.refusal(case := replace(SOUND, **facts))
    assert (rules.decide(case), refusal.judged.problems[0].code, refusal.field) == (Action.REJECT, code, field)


@pytest.mark.parametrize(
    ("facts", "action"),
    [
        ({}, Action.FORWARD),
        ({"recipient": Participant("ED", "HUB-B")}, Action.FORWARD),
        ({"rejected_for": ["a cause that has been mended"]}, Action.FORWARD),
        (INVALID | {"original": Original("ER", True), "outdated_peers": ["HUB-B"]}, Action.REPEAT_THE_ANSWER),
        (FROM_A_PEER | {"original": Original("HUB-B", False)}, Action.REPEAT_THE_ANSWER),
        (FROM_A_PEER | {"original": Original("HUB-B", True)}, Action.ANSWER_THE_COPY),
        (OUT_OF_TERM | {"original": Original("HUB-B", False), "reference_is_taken": True}, Action.ANSWER_THE_COPY),
        ({"original": Original("HUB-B", False), "recipient": Participant("ED")}, Action.REJECT),
        ({"recipient": Participant("ED"), "outdated_peers": ["HUB-B"]}, Action.WAIT_FOR_ROUTES),
        (INVALID | {"rejected_for": ["bad"]}, Action.REPEAT_THE_REJECTION),
        (INVALID | {"rejected_for": ["worse"], "former_hubs": ["HUB-B"]}, Action.REJECT),
        (TEST_SENDER | {"recipient": replace(RECIPIENT, is_test=True, is_practice=True)}, Action.REPLY_FOR_PRACTICE),
        ({"recipient": replace(RECIPIENT, is_test=True, discards=True), "former_hubs": ["HUB-B"]}, Action.DISCARD),
        ({"former_hubs": ["HUB-B"]}, Action.WAIT_FOR_FORMER_HUB),
    ],
)
def test_the_first_rule_that_applies_counts(facts, action):
    assert rules.decide(replace(SOUND, **facts)) is action
