"""An acknowledgement of one document must never end another document that has the same reference."""

import re

import pytest

from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes
from ebthub.core.parties import parties
from tests.support.documents import DISTRIBUTOR, answer_to, document, enrolment
from tests.support.peer import ScriptedPeer, refresh

OTHER = "ER-2000-0002"


def without_recipient(answer):
    return re.sub(rb"<Recipient>.*?</Recipient>", b"", answer, flags=re.S)


def verdict_on(rig, message):
    return mailboxes.onward(rig.read(mailboxes.made_from, message.id)).verdict


def test_an_answer_to_another_sender_does_not_end_an_uncollected_document(rig):
    rig.send(content := document(reference="D-0"))
    answer = rig.send(answer_to("D-0", recipient=OTHER), DISTRIBUTOR)
    assert "only another sender's document" in answer.cause and rig.alerts() == [(Kind.BAD_ANSWER, DISTRIBUTOR)]
    assert rig.collect(DISTRIBUTOR) == [content]


def test_an_answer_to_the_hub_ends_a_document_whose_download_the_hub_missed(rig):
    rig.send(document(reference="D-0"))
    assert rig.send(answer_to("D-0", recipient=rig.hub.settings.hub.id), DISTRIBUTOR).state == "noted"
    assert rig.collect(DISTRIBUTOR) == []


@pytest.mark.parametrize("verdict", ["Accept", "DocReject"])
def test_a_second_answer_to_a_refused_document_does_not_end_its_uncollected_correction(rig, verdict):
    refused = rig.send(document(reference="D-0"))
    rig.collect(DISTRIBUTOR)
    rig.send(answer_to("D-0", "DocReject"), DISTRIBUTOR)
    rig.send(correction := document(enrolment("T-9"), reference="D-0"))
    rig.send(answer_to("D-0", verdict), DISTRIBUTOR)
    assert rig.collect(DISTRIBUTOR) == [correction]
    assert verdict_on(rig, refused) == "DocReject"
    assert ((Kind.BAD_ANSWER, DISTRIBUTOR) in rig.alerts()) == (verdict == "Accept")


def test_a_second_answer_that_names_no_sender_does_not_end_another_senders_uncollected_document(rig):
    rig.members[OTHER] = rig.box.subscriber(rig.local, OTHER)
    rig.change(parties.note, DISTRIBUTOR, validate=False)
    accepted = rig.send(document(reference="D-0"))
    rig.collect(DISTRIBUTOR)
    rig.send(others := document(sender=OTHER, reference="D-0"), OTHER)
    for _ in range(2):
        assert rig.send(without_recipient(answer_to("D-0")), DISTRIBUTOR).state == "noted"
    assert "another verdict already" in rig.send(without_recipient(answer_to("D-0", "DocReject")), DISTRIBUTOR).cause
    assert (verdict_on(rig, accepted), rig.collect(DISTRIBUTOR)) == ("Accept", [others])


def test_an_answer_that_names_no_sender_is_not_taken_by_a_delivery_that_has_moved(rig):
    rig.send(content := document(reference="D-0"))
    rig.command("subscriber", "remove", DISTRIBUTOR, "--force")
    refresh(ScriptedPeer(rig), **{DISTRIBUTOR: "good"})
    rig.review()
    rig.collect("HUB-B")
    rig.members[DISTRIBUTOR] = rig.box.subscriber(rig.local, DISTRIBUTOR)
    rig.change(parties.note, DISTRIBUTOR, validate=False)
    rig.send(without_recipient(answer_to("D-0", "DocReject")), DISTRIBUTOR)
    rig.send(content, "HUB-B")
    assert rig.collect(DISTRIBUTOR) == [content]
    rig.send(without_recipient(answer_to("D-0")), DISTRIBUTOR)
    assert f"{DISTRIBUTOR} answered Accept" in rig.command("trace", "D-0").splitlines()[0]
