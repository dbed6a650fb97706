import json

import pytest

from ebthub.core.alerts.kinds import Kind
from ebthub.core.parties import parties
from ebthub.core.work import timetable
from ebthub.core.work.timetable import Task
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.routing import route_info as reading
from ebthub.markets.ontario.routing import routes
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, answer_to, bad_enrolment, document, enrolment
from tests.support.peer import ScriptedPeer, refresh, response, route_info


@pytest.fixture
def peer(rig):
    peer = ScriptedPeer(rig)
    refresh(peer, FAR="good")
    return peer


def where(rig, licence):
    found = rig.read(routes.locate, licence)
    return found.reached_through, found.suspended


def test_a_document_for_another_hubs_subscriber_goes_into_that_hubs_mailbox(rig, peer):
    rig.send(content := document(recipient="FAR"))
    assert rig.collect("HUB-B") == [content]


def test_the_routing_hub_stamps_anew_validates_and_answers_the_hosting_hub(rig, peer):
    message = rig.send(document(enrolment(), bad_enrolment(), sender="FAR", reference="D-1"), "HUB-B")
    assert message.received_at == rig.time
    assert rig.collect(DISTRIBUTOR) == [document(enrolment(), "", sender="FAR", reference="D-1")]
    assert Answer(*rig.collect("HUB-B")).status == "PartialAccept"


def test_without_validation_there_is_no_partial_accept(rig, peer):
    ebthub("peer", "edit", "HUB-B", "--no-validate", "--home", rig.local.home)
    rig.send(content := document(enrolment(), bad_enrolment(), sender="FAR"), "HUB-B")
    rig.send(document(sender="FAR", recipient="NOBODY"), "HUB-B")
    assert rig.collect(DISTRIBUTOR) == [content]
    assert [Answer(each).status for each in rig.collect("HUB-B")] == ["Accept", "DocReject"]


def test_only_the_peers_own_signature_counts(rig, peer, gpg):
    sealed = gpg.seal(document(sender="FAR"), rig.members[RETAILER].key, rig.key)
    assert rig.settled(rig.accept(sealed, "HUB-B")).state == "rejected"
    assert rig.alerts() == [(Kind.NOT_VERIFIED, "HUB-B")]


def test_nothing_is_relayed_and_a_peer_speaks_only_for_its_own(rig, peer):
    refresh(ScriptedPeer(rig, "HUB-C"), THIRD="good")
    for sender, recipient in (("FAR", "THIRD"), (RETAILER, DISTRIBUTOR), ("THIRD", DISTRIBUTOR)):
        rig.send(document(sender=sender, recipient=recipient), "HUB-B")
    refresh(peer, FAR="good")
    rig.drain()
    assert [Answer(each).codes for each in rig.collect("HUB-B")] == [
        ["UnknownRecipient"],
        ["InvalidSender"],
        ["InvalidSender"],
    ]
    assert rig.collect("HUB-C") == rig.collect(DISTRIBUTOR) == []


def test_a_routing_hubs_rejection_is_one_alert_and_the_sender_is_told(rig, peer):
    rig.send(document(recipient="FAR", reference="D-1"))
    for _ in range(2):
        rig.send(answer_to("D-1", "DocReject", sender="HUB-B"), "HUB-B")
    assert rig.alerts() == [(Kind.REFUSED, "HUB-B")]
    told = {mail.address: mail.subject for mail in rig.mails()}
    assert (len(rig.mails()), set(told)) == (3, {"hub-b@localhost", "operator@localhost", "er-2000-0001@localhost"})
    assert "did not arrive whole" in told["er-2000-0001@localhost"]


@pytest.mark.both_databases
def test_peers_are_asked_before_a_party_is_called_unknown_but_not_too_often(rig, peer):
    rig.time += 1
    new, nobody = rig.upload(document(recipient="NEW")), rig.upload(document(recipient="NOBODY"))
    assert rig.settled(new).state == "received"
    assert rig.read(timetable.every)["routes HUB-B"].due_at == pytest.approx(rig.time - 1 + 5)
    refresh(peer, NEW="good")
    assert (rig.settled(new).verdict, rig.settled(nobody).verdict) == ("Accept", "DocReject")


def test_a_stalling_peer_does_not_hold_up_a_rejection(rig, peer):
    rig.time += 3600
    assert rig.change(timetable.claim, Task("routes HUB-B", 1, None), "test")
    message = rig.upload(document(recipient="NOBODY"))
    rig.time += 6
    assert rig.settled(message).verdict == "DocReject"


@pytest.mark.both_databases
def test_additions_suspensions_moves_and_removals_take_effect(rig, peer):
    other = ScriptedPeer(rig, "HUB-C")
    refresh(peer, FAR="suspended", NEW="good")
    assert (where(rig, "FAR"), where(rig, "NEW")) == (("HUB-B", True), ("HUB-B", False))
    refresh(other, FAR="good", NEW="good")
    assert (where(rig, "FAR"), where(rig, "NEW")) == (("HUB-C", False), ("HUB-B", False))
    assert rig.alerts() == [(OntarioKind.CLAIMED_TWICE, "")]
    refresh(peer)
    assert (where(rig, "NEW"), rig.alerts()) == (("HUB-C", False), [])
    ebthub("peer", "remove", "HUB-C", "--home", rig.local.home)
    assert where(rig, "NEW") == (None, False)


def test_a_peer_cannot_capture_a_local_subscriber_until_we_let_it_go(rig, peer):
    rig.change(parties.set_suspended, rig.read(parties.get, RETAILER), True)
    refresh(peer, **{RETAILER: "good"})
    assert (where(rig, RETAILER), rig.alerts()) == ((RETAILER, True), [(OntarioKind.CLAIMED_TWICE, "")])
    rig.send(document())
    assert "yet to collect 1" in ebthub("subscriber", "remove", RETAILER, "--home", rig.local.home, code=1).stderr
    ebthub("subscriber", "remove", RETAILER, "--force", "--home", rig.local.home)
    assert where(rig, RETAILER) == ("HUB-B", False)


@pytest.mark.parametrize(
    "answer",
    [
        (503, b""),
        route_info("HUB-B", NEW="good")[:-20],
        route_info("HUB-B", NEW="splendid"),
        route_info("HUB-A", NEW="good"),
        response("<ROUTEINFO/>"),
        response("<ROUTEINFO><HUB identifier='HUB-B'/><MEMBER id='NEW'/></ROUTEINFO>"),
    ],
    ids=range(6),
)
def test_a_failed_or_garbled_refresh_keeps_the_last_good_table(rig, peer, answer):
    peer.script["RouteInfo"] = answer
    ebthub("routes", "refresh", "--home", rig.local.home, code=1)
    listed = json.loads(ebthub("routes", "list", "--json", "--home", rig.local.home).stdout)
    assert {row["licence"]: row["hub"] for row in listed} == {RETAILER: "HUB-A", DISTRIBUTOR: "HUB-A", "FAR": "HUB-B"}


def test_an_answer_laid_out_like_the_standards_example():
    """Blank lines throughout, a draft's schema-instance namespace, and spaces around the schema's address."""
    printed = """
<?xml version="1.0" encoding="UTF-8"?>

<RESPONSE xmlns:xsi="http://www.w3.org/2000/10/XMLSchema-instance"

xsi:noNamespaceSchemaLocation=" http://127.0.0.1/Response.xsd ">

<HTTP_RESPONSE>\n\n<STATUS_CODE>200</STATUS_CODE>\n\n<REQUEST_TYPE>RouteInfo</REQUEST_TYPE>\n\n</HTTP_RESPONSE>

<ROUTEINFO>\n\n<HUB name="Some Hub" identifier="H-1"/>\n
<SUBSCRIBER oeblicense="001" status="good"/>\n\n<SUBSCRIBER oeblicense="002" status="suspended"/>\n\n</ROUTEINFO>

</RESPONSE>
"""
    assert reading.parse(printed.encode()) == reading.RouteInfo(
        "H-1", "Some Hub", {"001": (False, False), "002": (True, False)}
    )
