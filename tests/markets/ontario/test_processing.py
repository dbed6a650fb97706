"""Each row of the table of acknowledgements, through real keys and a real database."""

import os

import pytest

from ebthub.archive import trace
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes
from ebthub.core.parties import hub_keys, parties, party_keys
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, answer_to, bad_enrolment, document, enrolment

pytestmark = pytest.mark.both_databases


def suspend(rig, party, suspended=True):
    rig.change(parties.set_suspended, rig.read(parties.get, party), suspended)


def delivery_of(rig, message):
    return next(each for each in rig.read(mailboxes.made_from, message.id) if not each.is_answer)


def test_a_valid_document_is_sealed_anew_for_its_recipient_alone(rig, gpg):
    content = document()
    assert rig.send(content).state == "delivered"
    (sealed,) = rig.collect_sealed(DISTRIBUTOR)
    assert gpg.open(sealed, rig.members[DISTRIBUTOR].key, rig.key) == content
    assert not gpg.recipients(sealed) & gpg.key_ids(rig.members[RETAILER].key)
    assert Answer(*rig.collect(RETAILER)).status == "Accept"


def test_only_the_good_transactions_go_on(rig):
    rig.send(document(enrolment("T-1"), bad_enrolment(), reference="D-1"))
    assert rig.collect(DISTRIBUTOR) == [document(enrolment("T-1"), "", reference="D-1")]
    assert Answer(*rig.collect(RETAILER)).transactions == {"T-1": "Accept", "T-2": "Reject"}


def test_who_may_send_to_whom(rig):
    def code(content):
        assert rig.send(content).state == "rejected"
        return Answer(*rig.collect(RETAILER)).codes

    assert code(document(sender=DISTRIBUTOR)) == ["InvalidSender"]
    assert code(document(sender="NOBODY")) == ["InvalidSender"]
    assert code(document(recipient="NOBODY")) == ["UnknownRecipient"]
    suspend(rig, DISTRIBUTOR)
    assert code(document()) == ["RecipientSuspended"]
    suspend(rig, RETAILER)
    assert code(document()) == ["SenderSuspended"]
    assert rig.collect(DISTRIBUTOR) == []


@pytest.mark.parametrize("transactions", [[enrolment()], [enrolment(), bad_enrolment()], [bad_enrolment()]], ids=len)
def test_a_repeat_gets_the_first_answer_again_and_is_not_forwarded(rig, transactions):
    content = document(*transactions)
    first, second = rig.send(content), rig.send(content)
    one, two = rig.collect(RETAILER)
    assert (second.state, second.about_id, two) == ("repeated", first.id, one)
    assert len(rig.collect(DISTRIBUTOR)) == (first.state == "delivered")


def test_a_reference_is_spent_only_once_it_is_accepted(rig):
    assert rig.send(document(sender=RETAILER, reference="D-1"), DISTRIBUTOR).verdict == "DocReject"
    assert rig.send(document(bad_enrolment(), reference="D-1")).verdict == "DocReject"
    assert rig.send(document(enrolment(), reference="D-1")).verdict == "Accept"
    rig.send(document(enrolment("T-9"), reference="D-1"))
    assert Answer(rig.collect(RETAILER)[-1]).codes == ["DuplicateReference"]
    assert rig.send(document(sender=DISTRIBUTOR, recipient=RETAILER, reference="D-1"), DISTRIBUTOR).verdict == "Accept"


def test_a_rejection_whose_cause_is_gone_is_not_given_again(rig):
    content = document()
    suspend(rig, DISTRIBUTOR)
    assert rig.send(content).verdict == "DocReject"
    suspend(rig, DISTRIBUTOR, False)
    assert rig.send(content).verdict == "Accept"


def test_an_acknowledgement_closes_the_delivery_that_it_names_and_no_other(rig):
    rig.members["ER-OTHER"] = rig.box.subscriber(rig.local, "ER-OTHER")
    ours = rig.send(document(reference="D-1"))
    theirs = rig.send(document(reference="D-1", sender="ER-OTHER"), "ER-OTHER")
    rig.collect(RETAILER)

    assert rig.send(answer_to("D-1", sender="ER-OTHER"), "ER-OTHER").state == "rejected"
    assert delivery_of(rig, ours).state == "waiting"
    for _ in range(2):
        assert rig.send(answer_to("D-1"), DISTRIBUTOR).state == "noted"
    assert [delivery_of(rig, each).state for each in (ours, theirs)] == ["closed", "waiting"]
    assert rig.collect(RETAILER) == []
    assert rig.alerts() == [(Kind.BAD_ANSWER, "ER-OTHER")]


@pytest.mark.parametrize(("word", "verdict"), [("DocumentReject", "DocReject"), ("PartialAccept", "PartialAccept")])
def test_a_recipients_rejection_is_mailed_without_its_words(rig, word, verdict):
    message = rig.send(document(reference="D-1"))
    words = "<RejectInformation>Sample Consumer is unknown</RejectInformation>"
    rig.send(answer_to("D-1", word, body=words), DISTRIBUTOR)
    assert delivery_of(rig, message).verdict == verdict
    assert rig.alerts() == [(Kind.REFUSED, DISTRIBUTOR)]
    mails = rig.mails()
    assert sorted(mail.address for mail in mails) == [
        "ed-2000-0002@localhost",
        "er-2000-0001@localhost",
        "operator@localhost",
    ]
    assert all("D-1" in mail.body and "Sample Consumer" not in mail.body for mail in mails)


def test_an_invalid_acknowledgement_is_not_acknowledged(rig):
    message = rig.send(document(reference="D-1"))
    rig.collect(DISTRIBUTOR)
    assert rig.send(answer_to("D-1", "Maybe"), DISTRIBUTOR).state == "rejected"
    assert (rig.collect(DISTRIBUTOR), delivery_of(rig, message).state) == ([], "downloaded")
    assert rig.alerts() == [(Kind.BAD_ANSWER, DISTRIBUTOR)]


def test_what_no_acknowledgement_can_report_is_mailed(rig, gpg):
    own, other = (rig.members[party].key for party in (RETAILER, DISTRIBUTOR))
    for sealed, kind in [
        (b"\x85\x01\x0c\x03" + os.urandom(500), Kind.NOT_DECRYPTED),
        (gpg.seal(document(), None, rig.key), Kind.NOT_VERIFIED),
        (gpg.seal(document(), other, rig.key), Kind.NOT_VERIFIED),
        (gpg.seal(document()[:-20], own, rig.key), Kind.NOT_READ),
    ]:
        message = rig.settled(rig.accept(sealed))
        told = [mail for mail in rig.mails() if message.doc_id in mail.body]
        assert [mail.address for mail in told] == ["er-2000-0001@localhost", "operator@localhost"]
        assert (message.state, kind.title in told[0].subject) == ("rejected", True)
    assert rig.collect(RETAILER) == rig.collect(DISTRIBUTOR) == []


def test_a_partys_keys_roll_over_with_no_gap(rig, gpg):
    party, old, new = rig.read(parties.get, RETAILER), rig.members[RETAILER].key, rig.box.make_key("new")
    rig.change(party_keys.add, party, [new.public])
    for key in (old, new):
        assert rig.settled(rig.accept(gpg.seal(document(), key, rig.key))).verdict == "Accept"
    for sealed in rig.collect_sealed(RETAILER):
        assert gpg.open(sealed, old, rig.key) == gpg.open(sealed, new, rig.key)
    rig.change(party_keys.remove, party, old.public.fingerprint)
    assert "not registered" in rig.send(document()).cause


def test_the_hubs_key_rotates_and_the_archive_stays_readable(rig, gpg):
    old, new, content = rig.key, rig.box.make_key("next"), document()
    member = rig.members[RETAILER].key
    rig.send(content)
    (first_answer,) = rig.collect(RETAILER)

    rig.change(hub_keys.add, new)
    rig.settled(rig.accept(gpg.seal(document(), member, new.public)))
    assert Answer(gpg.open(*rig.collect_sealed(RETAILER), member, old)).status == "Accept"

    rig.change(hub_keys.activate)
    assert rig.local.public_keys() == [new.public]
    rig.settled(rig.accept(gpg.seal(content, member, old)))
    assert gpg.open(*rig.collect_sealed(RETAILER), member, new.public) == first_answer


def test_a_recipient_with_no_valid_key_holds_the_message_until_it_has_one(rig):
    rig.let_key_expire(DISTRIBUTOR)
    message = rig.send(document())
    assert (message.state, rig.alerts(), rig.collect(RETAILER)) == ("held", [(Kind.HELD, RETAILER)], [])
    assert [rig.read(trace.journeys, name)[0].message.state for name in (message.reference, "T-1")] == ["held"] * 2

    rig.renew_key(DISTRIBUTOR)
    rig.requeue(message.doc_id)
    assert (rig.settled(message).state, rig.alerts()) == ("delivered", [])
