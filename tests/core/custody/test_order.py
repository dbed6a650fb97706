"""What one sender sends to one recipient comes out as it went in, and nobody else waits."""

import pytest
from sqlalchemy import select

from ebthub.core.custody import mailboxes, push_queue, recalls, requeue
from ebthub.core.node import run_once
from ebthub.core.work import jobs, one_job, posting
from ebthub.markets.naesb.transport import sending
from ebthub.store import tables
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.markets.naesb.partner import report
from tests.markets.rgma.gateway import Gateway
from tests.markets.rgma.user_files import user_file
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, document, enrolment
from tests.support.rig import Rig

pytestmark = pytest.mark.both_databases

LARGE = [enrolment(f"T-{number}") for number in range(1000)]


def test_a_later_document_is_judged_at_once_and_listed_in_its_turn(rig):
    first, second = document(reference="1"), document(reference="2")
    slow = rig.upload(first)
    # The clock is no guide to the order.
    rig.time -= 600
    rig.upload(second)
    earlier, later = rig.claim(), rig.claim()
    rig.perform(later)
    assert (rig.collect(DISTRIBUTOR), len(rig.collect(RETAILER))) == ([], 1)
    assert f"waits for {slow.doc_id}" in rig.command("trace", "2")
    rig.perform(earlier)
    assert rig.collect(DISTRIBUTOR) == [first, second]


def test_other_pairs_do_not_wait_for_a_large_document(rig):
    rig.members["OTHER"] = rig.box.subscriber(rig.local, "OTHER")
    sent = [document(*LARGE), document(), document(recipient="OTHER")]
    for content in sent:
        rig.upload(content)
    slow, market, seen = rig.claim(), rig.markets["ebt"], []

    def overtaken(*arguments):
        decided = market.decide(*arguments)
        rig.drain()
        seen.extend(map(rig.collect, (DISTRIBUTOR, "OTHER")))
        return decided

    rig.perform(slow, markets={"ebt": one_job.Rules(overtaken, market.router)})
    assert (seen, rig.collect(DISTRIBUTOR)) == ([[], sent[2:]], sent[:2])


def test_a_rejected_document_holds_nothing_back(rig):
    rig.accept(b"\x85 damaged")
    rig.upload(good := document())
    earlier, later = rig.claim(), rig.claim()
    rig.perform(later)
    rig.perform(earlier)
    assert rig.collect(DISTRIBUTOR) == [good]


@pytest.mark.parametrize("word", ["requeue", "release"])
def test_a_held_document_holds_back_its_pair_until_the_operator_speaks(rig, word):
    rig.let_key_expire(DISTRIBUTOR)
    held = rig.send(first := document())
    rig.renew_key(DISTRIBUTOR)
    rig.send(second := document())
    rig.send(own := document(recipient=RETAILER))
    assert (held.state, rig.collect(DISTRIBUTOR), rig.read(jobs.waiting)) == ("held", [], 0)
    assert own in rig.collect(RETAILER)
    rig.command(word, held.doc_id)
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == ([first, second] if word == "requeue" else [second])


def test_a_reference_can_be_used_again_after_its_documents_were_settled_out_of_turn(rig):
    first, second, third = (document(enrolment(f"T-{number}"), reference="D") for number in range(3))
    rig.let_key_expire(DISTRIBUTOR)
    held = rig.send(first)
    rig.renew_key(DISTRIBUTOR)
    rig.command("release", held.doc_id)
    rig.send(second)
    rig.collect_sealed(DISTRIBUTOR)
    rig.send(answer_to("D", "DocReject"), DISTRIBUTOR)
    rig.requeue(held.doc_id)
    assert rig.settled(held).state == "delivered"
    rig.upload(third)
    assert rig.perform(rig.claim()) != "postponed"


@pytest.mark.parametrize("is_released", [False, True])
def test_a_released_post_holds_nothing_back_when_it_is_recalled_and_held_again(rig, partner, is_released):
    partner.answer = lambda: (503, b"")
    first = rig.send(interchange(OURS, THEIRS, 1), RETAILER, "naesb")
    while not rig.read(mailboxes.held):
        rig.time += 900
        run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
    if is_released:
        rig.command("release", first.doc_id)
    rig.let_key_expire(THEIRS)
    rig.change(requeue.all_held)
    rig.drain()
    assert [each.state for each in rig.read(mailboxes.held)] == ["held_recalled"]
    assert rig.read(lambda tx: tx.value(select(tables.jobs.c.pair))) == ("" if is_released else f"{OURS}\t{THEIRS}")


def test_a_post_whose_route_changes_during_its_last_try_is_not_held(rig, partner):
    sent = rig.send(interchange(OURS, THEIRS, 1), RETAILER, "naesb")
    delivery = mailboxes.onward(rig.read(mailboxes.made_from, sent.id))
    push = posting.Push(rig.hub, delivery, rig.read(push_queue.next_due, "naesb", THEIRS))
    rig.change(recalls.misrouted, THEIRS, "naesb", OURS, THEIRS)
    rig.write(push.hold, "no answer")
    rig.drain()
    assert (rig.read(mailboxes.get, delivery.id).state, rig.read(push_queue.lanes_due, "naesb")) == (
        "waiting",
        [THEIRS],
    )


def test_a_post_that_is_retried_or_held_is_not_overtaken(rig, partner):
    def push(wait):
        rig.time += wait
        run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
        return [partner.opened(post) for post in partner.posts]

    files = [interchange(OURS, THEIRS, control) for control in (1, 2, 3)]
    partner.answer = lambda: (503, b"")
    first, _, _ = (rig.send(content, RETAILER, "naesb") for content in files)
    for _ in range(4):
        assert set(push(900)) == {files[0]}
    partner.posts.clear()
    partner.answer = lambda: report()
    assert push(900) == []
    rig.command("release", first.doc_id)
    assert push(1) == files[1:]
    rig.command("requeue", first.doc_id)
    assert push(1) == [*files[1:], files[0]]


def test_rgma_files_appear_in_their_turn(box, gpg, storage):
    gateway = Gateway(box, gpg, storage)
    for name in ("Z.ONJ", "A.ONJ"):
        gateway.put(user_file(), name)
        gateway.visit()
    earlier, later = gateway.claim(), gateway.claim()
    gateway.perform(later)
    gateway.visit()
    assert gateway.inbox("MAM") == {}
    gateway.perform(earlier)
    gateway.visit()
    assert set(gateway.inbox("MAM")) == {"Z.ONJ", "A.ONJ"}


def test_the_time_to_acknowledge_starts_when_it_is_listed(box, gpg):
    rig = Rig(box, gpg)
    rig.upload(document())
    rig.upload(document())
    earlier, later = rig.claim(), rig.claim()
    rig.perform(later)
    rig.time += 20
    rig.perform(earlier)
    due = rig.read(lambda tx: tx.rows(tables.deliveries.select().filter_by(party_id=DISTRIBUTOR)))
    assert [row.due_at - rig.time for row in due] == pytest.approx([4 * 3600] * 2)


def test_a_repeat_that_is_judged_before_its_original_takes_the_originals_place(rig):
    sent = [document(reference=f"D-{number}") for number in range(3)]
    for content in (*sent, sent[0]):
        rig.upload(content)
    first, second, third, repeat = (rig.claim() for _ in range(4))
    for job in (repeat, second, first):
        rig.perform(job)
    assert rig.collect(DISTRIBUTOR) == sent[:2]
    rig.perform(third)
    assert rig.collect(DISTRIBUTOR) == sent[2:]


def test_a_repeat_takes_the_originals_place_even_while_it_is_recalled(rig):
    sent = [document(reference=f"D-{number}") for number in range(2)]
    for content in (*sent, sent[0]):
        rig.upload(content)
    first, second, repeat = (rig.claim() for _ in range(3))
    for job in (repeat, second):
        rig.perform(job)
    rig.change(recalls.stale, DISTRIBUTOR)
    rig.perform(first)
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == sent
