"""Accept means arrival: through refusals, moves and removals."""

import json
from types import SimpleNamespace
from unittest import mock

import pytest
from sqlalchemy import update

from ebthub.archive import monthly, trace
from ebthub.basics.stamps import DAY, HOUR, stamp
from ebthub.basics.verdicts import Fate
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, order, settling
from ebthub.core.custody.details import Handling, Whereabouts
from ebthub.core.custody.states import Step
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.node import run_once
from ebthub.core.work import clock_steps, jobs, one_job
from ebthub.mailbox.endpoint import Call, Endpoint
from ebthub.mailbox.replies import Entry
from ebthub.markets.ontario.peers import catching_up, polls, pulls
from ebthub.markets.ontario.routing import moves
from ebthub.markets.rgma.trials.hosts import add_host
from ebthub.monitor import watch
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from ebthub.web.messages import Refusal
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.markets.rgma.gateway import Gateway
from tests.markets.rgma.user_files import user_file
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, answer_to, bad_enrolment, document, enrolment
from tests.support.peer import ScriptedPeer, refresh

pytestmark = pytest.mark.both_databases


def refused(rig, content, reference="D-1"):
    sent = rig.send(content)
    rig.collect("HUB-B")
    rig.send(answer_to(reference, "DocReject", sender="HUB-B"), "HUB-B")
    rig.collect(RETAILER)
    return sent


def test_what_the_far_hub_refused_goes_again_once_when_it_is_repeated(rig, peer):
    refused(rig, content := document(recipient="FAR", reference="D-1"))
    for _ in range(2):
        rig.send(content)
    assert rig.collect("HUB-B") == [content]
    rig.send(answer_to("D-1", sender="HUB-B"), "HUB-B")
    rig.send(content)
    assert rig.collect("HUB-B") == [] and "HUB-B answered Accept" in rig.command("trace", "D-1")


@pytest.mark.parametrize("by", ["repeat", "requeue"])
def test_it_goes_by_todays_route(rig, peer, by):
    sent = refused(rig, content := document(recipient="FAR", reference="D-1"))
    refresh(peer)
    refresh(ScriptedPeer(rig, "HUB-C"), FAR="good")
    rig.send(content) if by == "repeat" else rig.requeue(sent.doc_id)
    assert (rig.collect("HUB-B"), rig.collect("HUB-C")) == ([], [content])
    rig.command("archive", "verify")


@pytest.mark.parametrize("fate", [Fate.REFUSED, Fate.REJECTED, Fate.ACCEPTED])
def test_what_failed_beyond_the_peer_goes_by_todays_route_too(rig, peer, fate):
    sent = rig.send(content := document(recipient="FAR", reference="D-1"))
    rig.collect("HUB-B")
    rig.send(answer_to("D-1", "Accept", sender="HUB-B"), "HUB-B")
    delivery = mailboxes.onward(rig.read(mailboxes.made_from, sent.id))
    rig.change(mailboxes.annotate, delivery, Handling(beyond=Whereabouts(fate=fate, reason="by FAR", since="")))
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.send(content)
    rig.drain()
    assert rig.collect("FAR") == ([] if fate is Fate.ACCEPTED else [content])


def test_a_restored_peer_does_not_catch_up_on_what_has_gone_another_way(rig, peer):
    def documents_offered():
        listed = rig.read(catching_up.listing, "HUB-B", rig.time, None)
        return sum(entry.get("recipient") == "FAR" for entry in listed)

    refused(rig, content := document(recipient="FAR", reference="D-1"))
    assert documents_offered() == 1
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.send(content)
    assert (rig.collect("FAR"), documents_offered()) == ([content], 0)


@pytest.mark.parametrize("step", [Step.EXPIRE, Step.RECALL])
@pytest.mark.parametrize("was_collected", [False, True])
def test_a_catch_up_lists_a_document_that_is_being_sealed_anew_in_its_place(rig, peer, was_collected, step):
    refresh(peer, FAR="good")
    sent = [rig.send(document(recipient="FAR")) for _ in range(3)]
    first, second, _ = (mailboxes.onward(rig.read(mailboxes.made_from, each.id)) for each in sent)
    for delivery in [first] * was_collected + [second]:
        rig.change(mailboxes.advance, delivery, Step.COLLECT, downloaded_at=rig.time)
    rig.change(mailboxes.advance, first, Step.OFFER_AGAIN)
    assert rig.change(mailboxes.advance, first, step)
    listed = rig.read(catching_up.listing, "HUB-B", rig.time, None)
    assert [entry.get("doc_id") for entry in listed] == [first.doc_id, second.doc_id]


def test_a_removed_subscriber_is_a_leaver_only_until_its_uploads_are_judged(rig):
    rig.members["ER+2"] = rig.box.subscriber(rig.local, "ER+2")
    rig.upload(document())
    rig.upload(document(sender="ER+2"), "ER+2")
    rig.command("subscriber", "remove", "ER+2", "--force")
    assert rig.read(moves.leavers) == "ER%2B2"
    rig.drain()
    assert rig.read(moves.leavers) == ""


def test_a_catch_up_leaves_out_a_document_that_waits_for_an_unjudged_one(rig, peer):
    refresh(peer, FAR="good", OTHER="good")
    for recipient in ("FAR", "FAR", "OTHER"):
        rig.upload(document(recipient=recipient))
    _, *later = rig.claim(), rig.claim(), rig.claim()
    for claim in later:
        rig.perform(claim)
    queued, collected = (mailboxes.onward(rig.read(mailboxes.made_from, number)) for number in (2, 3))
    assert rig.change(mailboxes.advance, queued, Step.EXPIRE)
    rig.change(mailboxes.advance, collected, Step.COLLECT, downloaded_at=rig.time)
    listed = rig.read(catching_up.listing, "HUB-B", rig.time, None)
    assert [entry.get("doc_id") for entry in listed] == [collected.doc_id]


def test_a_refused_documents_reference_is_free_for_its_correction(rig, peer):
    refused(rig, document(recipient="FAR", reference="D-1"))
    assert rig.send(document(enrolment("T-9"), recipient="FAR", reference="D-1")).verdict == "Accept"
    rig.collect("HUB-B")
    rig.send(answer_to("D-1", sender="HUB-B"), "HUB-B")
    assert [each["fate"] for each in json.loads(rig.command("trace", "D-1", "--json"))] == ["DocReject", "Accept"]


def test_mail_follows_its_recipient_in_order_and_is_held_until_there_is_a_route(rig, peer):
    sent = [document(reference=f"D-{number}") for number in range(3)]
    for content in sent[:2]:
        rig.send(content)
    rig.command("subscriber", "remove", DISTRIBUTOR, "--force")
    rig.drain()
    rig.change(watch.raise_and_clear, [])
    assert rig.alerts() == [(Kind.HELD, RETAILER)] and "is held" in rig.command("trace", "D-0")
    assert "er-2000-0001@localhost" in {mail.address for mail in rig.mails()}
    assert len(json.loads(rig.command("archive", "search", "--status", "held", "--json"))) == 2
    refresh(peer, **{DISTRIBUTOR: "good"})
    rig.upload(sent[2])
    for job in reversed([rig.claim() for _ in sent]):
        rig.perform(job)
    assert (rig.collect("HUB-B"), rig.alerts()) == (sent, [])
    rig.command("archive", "verify")


def test_mail_that_waits_for_a_peer_comes_home_with_its_recipient(rig, peer):
    rig.send(first := document(recipient="FAR"))
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.send(second := document(recipient="FAR"))
    assert (rig.collect("HUB-B"), rig.collect("FAR")) == ([], [first, second])


def listed(rig):
    return [(entry.doc_id, entry.relisted_at) for entry in rig.read(mailboxes.listing, DISTRIBUTOR, "ebt", 9)]


def move_to_the_peer(rig, peer):
    refresh(peer, **{DISTRIBUTOR: "good"})
    rig.review()
    assert not listed(rig) and rig.read(mailboxes.has_mail, "HUB-B")


def come_back(rig):
    rig.members[DISTRIBUTOR] = rig.box.subscriber(rig.local, DISTRIBUTOR)
    rig.review()


@pytest.mark.parametrize("meanwhile", ["nothing", "the sender repeats it", "the peer fetches it"])
def test_a_subscriber_that_comes_back_finds_its_mail_listed_as_it_was(rig, peer, meanwhile):
    sent = [document(reference=f"D-{number}") for number in range(2)]
    messages, before = [rig.send(content) for content in sent], listed(rig)
    rig.command("subscriber", "remove", DISTRIBUTOR, "--force")
    rig.review()
    if meanwhile == "the sender repeats it":
        rig.send(sent[0])
    move_to_the_peer(rig, peer)
    handed_back = rig.collect("HUB-B") if meanwhile == "the peer fetches it" else []
    rig.time += 20 * DAY
    come_back(rig)
    for content in handed_back:
        rig.send(content, "HUB-B")
    assert (listed(rig), rig.collect(DISTRIBUTOR)) == (before, sent)
    rig.send(answer_to("D-0"), DISTRIBUTOR)
    delivery = mailboxes.onward(rig.read(mailboxes.made_from, messages[0].id))
    assert (delivery.verdict, delivery.acknowledged_at - delivery.placed_at) == ("Accept", 0)
    assert f"has come back to {DISTRIBUTOR}, as {before[0][0]} again" in rig.command("trace", "D-0")
    rig.command("archive", "verify")


@pytest.mark.parametrize("last_upload", ["an answer", "a document"])
def test_mail_follows_a_subscriber_only_after_its_last_uploads_are_read(rig, peer, last_upload):
    rig.send(content := document(reference="D-0"))
    is_answer = last_upload == "an answer"
    rig.upload(answer_to("D-0") if is_answer else document(sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
    unread = rig.claim()
    rig.command("subscriber", "remove", DISTRIBUTOR, "--force")
    refresh(peer, **{DISTRIBUTOR: "good"})
    rig.review()
    assert rig.collect("HUB-B") == []
    rig.perform(unread)
    rig.time += 1
    rig.drain()
    assert (rig.collect("HUB-B"), rig.read(jobs.waiting), rig.alerts()) == ([] if is_answer else [content], 0, [])


def move_while_its_answer_is_held(rig, peer, answer):
    held = rig.upload(answer, DISTRIBUTOR)
    rig.change(settling.hold, rig.claim(), NeedsOperator("it crashed its worker"))
    rig.command("subscriber", "remove", DISTRIBUTOR, "--force")
    move_to_the_peer(rig, peer)
    rig.requeue(held.doc_id)
    rig.drain()


@pytest.mark.parametrize("verdict", ["Accept", "DocReject"])
def test_an_answer_that_was_judged_after_the_move_counts_when_its_subscriber_comes_back(rig, peer, verdict):
    rig.send(content := document(reference="D-0"))
    before = listed(rig)
    move_while_its_answer_is_held(rig, peer, answer_to("D-0", verdict))
    come_back(rig)
    assert listed(rig) != before and rig.collect(DISTRIBUTOR) == ([] if verdict == "Accept" else [content])
    assert (f"{DISTRIBUTOR} answered Accept" in rig.command("trace", "D-0").splitlines()[0]) is (verdict == "Accept")
    assert (rig.collect("HUB-B"), rig.alerts()) == ([], [])
    rig.command("archive", "verify")


def test_a_requeue_says_so_if_the_subscriber_that_has_come_back_has_accepted_the_document(rig, peer):
    sent = rig.send(content := document(reference="D-0"))
    move_while_its_answer_is_held(rig, peer, answer_to("D-0"))
    rig.collect("HUB-B")
    come_back(rig)
    assert "has accepted this document already" in rig.requeue(sent.doc_id) and not listed(rig)
    rig.requeue(sent.doc_id)
    assert rig.collect(DISTRIBUTOR) == [content]


def test_the_monthly_report_credits_the_subscriber_to_whom_a_file_has_come_back(rig, partner):
    partner.hand_in(content := interchange(THEIRS, OURS))
    for loser, gainer in ((RETAILER, DISTRIBUTOR), (DISTRIBUTOR, RETAILER)):
        rig.command("subscriber", "edit", loser, "--duns", "999999999" if loser == RETAILER else "888888888")
        rig.command("subscriber", "edit", gainer, "--duns", OURS)
        rig.review()
    assert rig.collect(RETAILER, "naesb") == [content]
    rows = rig.read(monthly.rows, stamp(rig.time)[:7])
    assert {row["party"] for row in rows if row["measure"] == "received"} == {RETAILER}


def test_a_peer_that_goes_by_an_old_listing_is_not_given_what_has_gone_another_way(rig, peer):
    for reference in ("D-1", "D-2"):
        rig.send(document(recipient="FAR", reference=reference))
    collected, only_listed = (entry.doc_id for entry in rig.read(mailboxes.listing, "HUB-B", "ebt", 9))
    rig.download(collected)
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.requeue(collected)
    rig.review()
    assert len(rig.collect("FAR")) == 2

    def download(doc_id):
        call = Call(None, SimpleNamespace(fields={"doc_id": doc_id}), peer.party)
        return run_once(rig.hub, lambda node: Endpoint(node, None, "ebt").download(call))

    for doc_id in (collected, only_listed):
        with pytest.raises(Refusal, match="no such doc_id") as refusal:
            download(doc_id)
        assert refusal.value.status == 400


def test_a_peer_hands_back_what_it_holds_for_one_that_has_moved_here(rig, peer):
    rig.send(document(enrolment(), bad_enrolment(), recipient="FAR", reference="D-1"))
    (forwarded,) = rig.collect("HUB-B")
    rig.send(answer_to("D-1", sender="HUB-B"), "HUB-B")
    rig.time += 1
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    for _ in range(2):
        rig.send(forwarded, "HUB-B")
    assert rig.collect("FAR") == [forwarded]
    assert [Answer(each).status for each in rig.collect("HUB-B")] == ["Accept"] * 2


def test_the_peers_late_answer_does_not_stop_what_it_has_handed_back(rig, peer):
    rig.send(content := document(recipient="FAR", reference="D-1"))
    rig.collect("HUB-B")
    rig.time += 1
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.drain()
    rig.upload(content, "HUB-B")
    rig.upload(answer_to("D-1", sender="HUB-B"), "HUB-B")
    for job in (rig.claim(), rig.claim()):
        rig.perform(job)
    rig.drain()
    assert rig.collect("FAR") == [content]


def test_a_sender_that_has_moved_here_is_still_spoken_for_and_keeps_its_order(rig, peer):
    rig.time += 1
    later = document(sender="FAR")
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    assert rig.send(later, "FAR").state == "received"
    rig.time += 1
    rig.change(polls.record, "HUB-B", polls.Direction.OURS)
    rig.send(earlier := document(sender="FAR"), "HUB-B")
    rig.time += 2
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [earlier, later]
    assert rig.send(earlier, "FAR").state == "repeated"
    rig.time += 31 * DAY
    assert rig.send(document(sender="FAR"), "HUB-B").verdict == "DocReject"


def test_a_sender_that_has_moved_here_does_not_wait_for_a_pull_that_has_been_released(rig, peer):
    rig.time += 1
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.time += 1
    rig.change(polls.record, "HUB-B", polls.Direction.OURS)
    rig.change(pulls.note_listed, "HUB-B", [Entry("stuck", sender="FAR")])
    assert (sent := rig.send(document(sender="FAR"), "FAR")).state == "received"
    rig.command("release", "stuck")
    rig.time += 2
    assert rig.settled(sent).state == "delivered"


def test_a_sender_that_has_moved_here_waits_for_the_poll_that_follows_a_withdrawal(rig, peer):
    rig.time += 1
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.time += 1
    rig.change(polls.record, "HUB-B", polls.Direction.OURS)
    rig.change(pulls.note_listed, "HUB-B", [Entry("gone", sender="FAR"), Entry("behind", sender="FAR")])
    assert rig.change(pulls.note_withdrawn, rig.read(pulls.due, "HUB-B", 1)[0])
    assert (sent := rig.send(document(sender="FAR"), "FAR")).state == "received"
    rig.time += 2
    rig.change(polls.record, "HUB-B", polls.Direction.OURS)
    assert rig.settled(sent).state == "delivered"


@pytest.mark.parametrize("repeats", [True, False], ids=["with repeats", "alone"])
def test_a_sender_that_has_moved_away_does_not_overtake_what_it_left_here(rig, peer, repeats):
    *left, later = (document() for _ in range(3))
    rig.upload(left[0])
    slow = rig.claim()
    rig.send(left[1])
    rig.command("subscriber", "remove", RETAILER, "--force")
    refresh(peer, FAR="good", **{RETAILER: "good"})
    for content in left[1:] * repeats:
        rig.send(content, "HUB-B")
    assert rig.send(later, "HUB-B").verdict == "Accept"
    rig.send(other := document(sender="FAR"), "HUB-B")
    assert rig.collect(DISTRIBUTOR) == [other]
    rig.perform(slow)
    assert rig.collect(DISTRIBUTOR) == [*left, later]


def test_a_sender_that_has_moved_away_is_answered_while_it_waits_for_what_it_left_here(rig, peer):
    stuck = rig.upload(document())
    rig.command("subscriber", "remove", RETAILER, "--force")
    refresh(peer, **{RETAILER: "good"})
    rig.change(lambda tx: tx.execute(update(tables.jobs).filter_by(message_id=stuck.id).values(ready_at=tx.now + DAY)))
    later = rig.send(document(), "HUB-B")
    rig.time += polls.LONGEST_GAP + 60
    assert (later.verdict, rig.collect(DISTRIBUTOR)) == ("Accept", [])
    assert f"waits for {stuck.doc_id}" in rig.command("trace", later.doc_id)


def held_upload(rig, content, sender=RETAILER):
    sent = rig.upload(content)
    rig.change(settling.hold, rig.claim(), NeedsOperator("for a test"), order.pair(sender, DISTRIBUTOR))
    return sent


@pytest.mark.parametrize("word", [["requeue"], ["release"], ["give-up", "--reason", "Too old."]], ids=lambda w: w[0])
def test_what_a_sender_left_held_is_not_overtaken_by_way_of_its_new_hub(rig, peer, word):
    first, second, third = (document() for _ in range(3))
    held = held_upload(rig, first)
    rig.command("subscriber", "remove", RETAILER, "--force")
    refresh(peer, FAR="good", **{RETAILER: "good"})
    later = rig.send(second, "HUB-B")
    rig.send(other := document(sender="FAR"), "HUB-B")
    assert (later.verdict, rig.collect(DISTRIBUTOR)) == ("Accept", [other])
    assert f"waits for {held.doc_id}" in rig.command("trace", later.doc_id)
    rig.command(*word, held.doc_id)
    rig.send(third, "HUB-B")
    assert rig.collect(DISTRIBUTOR) == [first] * (word == ["requeue"]) + [second, third]


def test_a_held_document_with_a_false_sender_holds_up_nobody(rig, peer):
    held_upload(rig, document(sender="FAR"), "FAR")
    rig.command("subscriber", "remove", RETAILER, "--force")
    rig.send(genuine := document(sender="FAR"), "HUB-B")
    assert rig.collect(DISTRIBUTOR) == [genuine]


def test_a_peers_held_rejection_of_a_false_sender_holds_up_nobody(rig, peer):
    with mock.patch.object(Workspace, "seal", side_effect=NeedsOperator("nothing can be sealed for HUB-B")):
        assert rig.send(document(), "HUB-B").state == "held"
    rig.send(genuine := document())
    assert rig.collect(DISTRIBUTOR) == [genuine]


def test_a_document_goes_on_when_a_peers_older_message_turns_out_to_be_of_another_pair(rig, peer):
    sent = rig.upload(document(sender="FAR"), "HUB-B")
    rig.change(jobs.park, sent.id, order.pair(RETAILER, DISTRIBUTOR))
    rig.send(own := document())
    assert rig.collect(DISTRIBUTOR) == []
    rig.change(jobs.park, sent.id, order.pair("FAR", DISTRIBUTOR))
    assert rig.collect(DISTRIBUTOR) == [own]


def test_a_peer_gains_no_voice_by_claiming_our_subscriber(rig, peer):
    refresh(peer, **{RETAILER: "good"})
    refresh(peer)
    assert rig.send(document(), "HUB-B").verdict == "DocReject"


@pytest.mark.parametrize("leaving", [RETAILER, DISTRIBUTOR])
def test_a_removal_does_not_undo_the_verdict_on_what_had_come(rig, leaving):
    sent = rig.upload(content := document())
    rig.command("subscriber", "remove", leaving)
    assert rig.settled(sent).verdict == "Accept"
    rig.review()
    if leaving == DISTRIBUTOR:
        assert rig.alerts() == [(Kind.HELD, RETAILER)]
        rig.box.make_key("another key")
        rig.members[DISTRIBUTOR] = rig.box.subscriber(rig.local, DISTRIBUTOR)
        rig.drain()
    assert (rig.collect(DISTRIBUTOR), rig.alerts()) == ([content], [])


def test_a_change_under_work_in_hand_starts_it_again(rig, peer):
    rig.upload(content := document(recipient="FAR"))
    market = rig.markets["ebt"]

    def overtaken(*arguments):
        decided = market.decide(*arguments)
        rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
        return decided

    markets = {"ebt": one_job.Rules(overtaken, market.router)}
    assert rig.perform(rig.claim(), markets=markets) == "postponed"
    rig.drain()
    assert (rig.collect("HUB-B"), rig.collect("FAR")) == ([], [content])


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_peer_that_has_never_answered_is_waited_for_until_the_deadline_nears(rig, comes_back):
    peer = ScriptedPeer(rig)
    peer.script["RouteInfo"] = 503, b""
    sent = rig.upload(document(recipient="FAR"))
    rig.command("routes", "refresh", code=1)
    rig.time += 3 * HOUR
    assert rig.settled(sent).state == "received"
    if comes_back:
        refresh(peer, FAR="good")
    else:
        rig.time += 0.7 * HOUR
    assert rig.settled(sent).verdict == ("Accept" if comes_back else "DocReject")


def test_a_step_back_of_the_clock_does_not_make_old_routes_look_fresh(rig, peer):
    refresh(peer)
    rig.time += 1
    sent = rig.upload(document(recipient="NEW"))
    rig.time -= HOUR
    rig.change(clock_steps.absorb, "node", -HOUR)
    assert rig.settled(sent).state == "received"
    refresh(peer, NEW="good")
    assert rig.settled(sent).verdict == "Accept"


def test_a_naesb_file_follows_its_duns(rig, partner):
    partner.hand_in(content := interchange(THEIRS, OURS))
    rig.command("subscriber", "remove", RETAILER, "--force")
    rig.drain()
    assert rig.alerts() == [(Kind.HELD, THEIRS)]
    rig.command("subscriber", "edit", DISTRIBUTOR, "--duns", OURS)
    rig.drain()
    assert (rig.collect(DISTRIBUTOR, "naesb"), rig.alerts()) == ([content], [])


def test_an_rgma_file_follows_its_participant(box, gpg, storage):
    gateway = Gateway(box, gpg, storage)
    gateway.put(content := user_file())
    gateway.visit()
    gateway.drain()
    gateway.command("rgma", "host", "remove", "MAM", "--force")
    gateway.folders["NEW"] = add_host(gateway.local, "NEW", "ONS:MAM")
    assert (gateway.codes(), gateway.inbox("NEW")) == ({"A.ONJ.ack": 500}, {"A.ONJ": content})


def test_between_real_hubs_both_ends_move_with_mail_on_its_way(box):
    a, b = (
        box.hub(name, settings={"peers.pull_interval": 0.3, "peers.route_refresh_gap": 0.2, "workers.count": 2})
        for name in "AB"
    )
    sender, _ = box.spoke(box.subscriber(a, RETAILER)), box.subscriber(b, DISTRIBUTOR)
    box.peer(a, b)
    box.start(a, b)
    sender.send(first := document(reference="D-1"))
    wait_for("the far hub's answer", lambda: "B answered Accept" in traced(a, "D-1"))
    recipient = box.spoke(box.subscriber(a, DISTRIBUTOR))
    ebthub("subscriber", "remove", DISTRIBUTOR, "--force", "--home", b.home)
    ebthub("routes", "refresh", "--home", b.home)
    (entry,) = wait_for("the document", recipient.mailbox.directory)
    assert recipient.receive(entry.doc_id) == first


def traced(local, reference):
    with local.hub.read() as tx:
        return [each.standing for each in trace.journeys(tx, reference)]


def test_a_trimmed_document_is_known_again_when_its_sender_brings_the_whole_to_its_new_hub(rig, peer):
    whole = document(enrolment("T-1"), bad_enrolment("T-2"), sender="FAR", reference="D-1")
    rig.send(whole, "HUB-B")
    (trimmed,) = rig.collect(DISTRIBUTOR)
    rig.send(trimmed.replace(b"D-1", b"D-2"), "HUB-B")
    assert len(rig.collect(DISTRIBUTOR)) == 1
    again = rig.send(whole.replace(b"D-1", b"D-2"), "HUB-B")
    assert (again.state, rig.collect(DISTRIBUTOR)) == ("repeated", [])


def test_a_peers_repeat_reaches_a_recipient_that_refused_it(rig, peer):
    rig.send(content := document(sender="FAR", reference="D-1"), "HUB-B")
    rig.collect(DISTRIBUTOR)
    rig.send(answer_to("D-1", "DocReject", sender=DISTRIBUTOR), DISTRIBUTOR)
    rig.send(content, "HUB-B")
    assert rig.collect(DISTRIBUTOR) == [content]


@pytest.mark.parametrize("is_held", [True, False], ids=["held", "slow"])
def test_a_moved_senders_own_documents_keep_their_order_when_its_old_hub_is_late(rig, peer, is_held):
    rig.time += 1
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.time += polls.LONGEST_GAP + 1
    left, first, second = (document(sender="FAR") for _ in range(3))
    sent = rig.upload(first, "FAR")
    job = rig.claim()
    rig.change(jobs.tell_pair, job, order.pair("FAR", DISTRIBUTOR))
    if is_held:
        rig.change(settling.hold, job, NeedsOperator("for a test"))
    rig.send(second, "FAR")
    rig.send(left, "HUB-B")
    rig.requeue(sent.doc_id) if is_held else rig.perform(job)
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [left, first, second]
