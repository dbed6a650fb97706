"""A moved sender's documents come by two ways, and the ages in a peer's listing put them in order."""

import io
from unittest import mock

import pytest

from ebthub.basics.stamps import DAY, HOUR, new_doc_id
from ebthub.core.custody import mailboxes, messages, order, payloads, restores
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.work import clock_steps, jobs, one_job
from ebthub.mailbox import answers, replies
from ebthub.mailbox.endpoint import page_of
from ebthub.mailbox.replies import Entry
from ebthub.markets.ontario.peers import pulls
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, document, reference_of
from tests.support.peer import refresh, response

pytestmark = pytest.mark.both_databases


def pull(rig, *listed, sender=RETAILER):
    """Takes each document with its age, and stores it without judging it."""
    contents = {reference_of(content): content for content, _ in listed}
    entries = [Entry(reference_of(content), sender, recipient=DISTRIBUTOR, age=age) for content, age in listed]
    rig.write(pulls.note_listed, "HUB-B", entries)
    while due := rig.read(pulls.due, "HUB-B", 1):
        sealed = io.BytesIO(rig.seal(contents[due[0].doc_id], "HUB-B"))
        rig.write(pulls.take, due[0], payloads.prepare(rig.hub, sealed))


def move_the_retailer_to(rig, peer):
    rig.command("subscriber", "remove", RETAILER, "--force")
    refresh(peer, **{RETAILER: "good"})


def move_far_here(rig):
    rig.time += 1
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.time += HOUR


def step_the_clock(rig, step):
    rig.time += step
    rig.change(clock_steps.absorb, "node", step)


@pytest.mark.parametrize("step", [0, DAY, -DAY])
def test_a_peers_documents_take_their_places_among_the_senders_own(rig, peer, step):
    before, own, after = (document() for _ in range(3))
    rig.send(own)
    rig.time += 100
    step_the_clock(rig, step)
    move_the_retailer_to(rig, peer)
    pull(rig, (before, 200), (after, 50))
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [before, own, after]


def test_an_own_upload_waits_for_an_older_document_that_came_later(rig, peer):
    rig.upload(own := document())
    job = rig.claim()
    move_the_retailer_to(rig, peer)
    pull(rig, (older := document(), 200))
    rig.perform(job)
    assert rig.collect(DISTRIBUTOR) == []
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [older, own]


@pytest.mark.parametrize("ages", [(5, 900, 90), (None, 900, 90), (5, None, 900)], ids=str)
@pytest.mark.parametrize("polls", [1, 3])
def test_ages_never_change_the_order_in_which_a_peer_has_listed_a_pair(rig, peer, ages, polls):
    listed = [(document(sender="FAR"), age) for age in ages]
    for some in [listed] if polls == 1 else zip(listed):
        pull(rig, *some, sender="FAR")
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [content for content, _ in listed]


def test_a_repeat_that_was_judged_first_takes_the_place_of_its_original(rig, peer):
    first, second = document(), document()
    rig.send(first)
    move_the_retailer_to(rig, peer)
    pull(rig, (first, 200), (second, 100))
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [first, second]


def test_a_pulled_document_keeps_its_place_while_it_is_tried_again(rig, peer):
    def crash_until_held():
        for _ in range(one_job.CRASHES_ALLOWED):
            rig.time += 2
            rig.change(one_job.note_failure, [rig.claim()], "it crashed", crashed=True)

    move_far_here(rig)
    pull(rig, (document(sender="FAR"), DAY), sender="FAR")
    crash_until_held()
    rig.send(own := document(sender="FAR"), "FAR")
    rig.requeue(held := rig.read(messages.get, 1).doc_id)
    crash_until_held()
    assert rig.collect(DISTRIBUTOR) == []
    rig.command("give-up", held, "--reason", "A test")
    assert rig.collect(DISTRIBUTOR) == [own]


def test_a_held_document_from_a_former_hub_that_gives_no_ages_is_not_overtaken(rig, peer):
    move_far_here(rig)
    rig.upload(own := document(sender="FAR"), "FAR")
    slow = rig.claim()
    with mock.patch.object(Workspace, "seal", side_effect=NeedsOperator("for a test")):
        held = rig.send(older := document(sender="FAR"), "HUB-B")
    rig.perform(slow)
    assert (held.state, rig.collect(DISTRIBUTOR)) == ("held", [])
    rig.requeue(held.doc_id)
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [older, own]


def test_a_clock_that_goes_back_unnoticed_does_not_change_the_order(rig):
    contents = [document() for _ in range(3)]
    for content in contents:
        rig.send(content)
        rig.time -= 10
    assert rig.collect(DISTRIBUTOR) == contents


def test_a_peers_documents_go_on_when_the_senders_held_upload_is_released(rig, peer):
    held = rig.upload(document())
    rig.change(jobs.park, held.id, order.pair(RETAILER, DISTRIBUTOR))
    move_the_retailer_to(rig, peer)
    pull(rig, *((content, 0) for content in (document() for _ in range(5))))
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == []
    rig.change(jobs.park, held.id, order.NO_PAIR)
    assert len(rig.collect(DISTRIBUTOR)) == 5


@pytest.mark.parametrize("for_hub", [True, False])
def test_only_a_peer_is_told_the_age_and_a_step_of_the_clock_is_no_part_of_it(rig, peer, for_hub):
    rig.send(document(recipient="FAR"))
    rig.time += 30
    step_the_clock(rig, DAY)
    page = rig.read(lambda tx: page_of(tx, mailboxes.listing(tx, "HUB-B", "ebt", 9), for_hub=for_hub))
    (entry,), _ = replies.directory(answers.response(200, "Directory", rig.time, page))
    assert entry.age == (30 if for_hub else None)


@pytest.mark.parametrize("age", ["", "3", "-1.000", "1e9", "nan", "inf", "9" * 400 + ".000", "\u0663.000"])
def test_an_age_in_another_form_than_ours_is_ignored(age):
    (entry,), _ = replies.directory(response(f'<Directory><Document doc_id="1" age="{age}"/></Directory>'))
    assert entry.age is None


def send_again(rig, content, age):
    sealed = payloads.prepare(rig.hub, io.BytesIO(rig.seal(content)))
    sent_at = rig.read(order.of_lost_upload, RETAILER, age)
    rig.write(messages.accept, messages.Upload("ebt", RETAILER, sealed, new_doc_id(rig.time), sent_at=sent_at))


def test_an_upload_that_is_sent_again_takes_its_old_place(rig, peer):
    lost, through_the_peer, new = (document() for _ in range(3))
    rig.write(restores.note)
    rig.send(new)
    send_again(rig, lost, 200)
    move_the_retailer_to(rig, peer)
    pull(rig, (through_the_peer, 100))
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [lost, through_the_peer, new]


def test_a_wrong_age_puts_no_upload_before_the_backup_or_before_one_that_was_sent_again(rig):
    kept, first, second, third = (document() for _ in range(4))
    rig.send(kept)
    rig.write(restores.note)
    rig.time += HOUR
    for content, age in ((first, DAY), (second, 10), (third, 20)):
        send_again(rig, content, age)
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [kept, first, second, third]


def test_a_peers_rejection_of_an_upload_that_was_sent_again_counts_though_its_download_was_missed(rig, peer):
    refresh(peer, FAR="good")
    rig.write(restores.note)
    send_again(rig, document(recipient="FAR", reference="D-1"), 10)
    rig.drain()
    reason = '<RejectInformation Code="Other">No.</RejectInformation>'
    rig.send(answer_to("D-1", "DocReject", "HUB-B", RETAILER, reason), "HUB-B")
    (delivery,) = rig.read(mailboxes.with_reference, "HUB-B", "ebt", "D-1")
    assert delivery.verdict == "DocReject"


def test_a_hub_that_was_never_restored_ignores_an_uploads_age(rig):
    rig.send(first := document())
    send_again(rig, second := document(), DAY)
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [first, second]
