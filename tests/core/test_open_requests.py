"""However many replies a document has, no transaction deals with more than a page of them."""

from itertools import pairwise

import pytest
from sqlalchemy import event, func, select

from ebthub.core import indexing, open_requests
from ebthub.core.custody import messages
from ebthub.store.tables import items, reply_queue
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, document, enrolment, refusal

pytestmark = pytest.mark.both_databases
COUNT, PAGE = 35, 10


@pytest.fixture
def small_pages(monkeypatch):
    for module in (indexing, open_requests):
        monkeypatch.setattr(module, "PAGE", PAGE)
    monkeypatch.setattr(open_requests, "_SURPLUS", 2)


@pytest.fixture
def one_reply_to_all(rig, small_pages):
    rig.send(document(*[enrolment("T")] * COUNT))
    return document(refusal("T"), reference="R", sender=DISTRIBUTOR, recipient=RETAILER)


@pytest.fixture
def replies(rig, small_pages):
    rig.send(document(*(enrolment(f"T-{n}") for n in range(COUNT))))
    return document(*(refusal(f"T-{n}") for n in range(COUNT)), reference="R", sender=DISTRIBUTOR, recipient=RETAILER)


def awaiting(rig):
    return rig.read(lambda tx: tx.value(select(func.count(items.c.awaits))))


@pytest.mark.parametrize("kind", ["replies", "one_reply_to_all"])
def test_replies_are_applied_and_turned_back_a_page_at_a_time(rig, request, kind):
    replies = request.getfixturevalue(kind)
    seen = [awaiting(rig)]
    event.listen(rig.hub.database.engine, "commit", lambda _: seen.append(awaiting(rig)))
    rig.send(replies, DISTRIBUTOR)
    assert awaiting(rig) == 0
    rig.collect(RETAILER)
    rig.send(answer_to("R", "DocReject", RETAILER, DISTRIBUTOR))
    seen.append(awaiting(rig))
    assert (seen[-1], max(abs(later - earlier) for earlier, later in pairwise(seen))) == (COUNT, PAGE)


def test_a_refusal_that_overtakes_the_replies_still_counts(rig, replies):
    rig.upload(replies, DISTRIBUTOR)
    rig.perform(rig.claim())
    rig.upload(answer_to("R", "DocReject", RETAILER, DISTRIBUTOR))
    rig.drain()
    assert awaiting(rig) == COUNT


def test_only_the_copy_that_is_delivered_answers_anything(rig, replies):
    first, _ = (rig.upload(replies, DISTRIBUTOR) for _ in range(2))
    one, other = rig.claim(), rig.claim()
    market = rig.markets["ebt"]

    def overtaken(*arguments):
        outcome = market.decide(*arguments)
        rig.perform(one)
        return outcome

    assert rig.perform(other, markets={"ebt": market._replace(decide=overtaken)}) == "postponed"
    rig.drain()
    assert (
        rig.read(lambda tx: tx.values(select(items.c.reply_id).filter_by(kind="EnrollRequest"))) == [first.id] * COUNT
    )
    assert rig.read(lambda tx: [tx.value(select(func.count()).select_from(each)) for each in (items, reply_queue)]) == [
        2 * COUNT,
        0,
    ]


def test_requests_that_share_a_reference_are_told_apart_by_their_accounts(rig):
    def reply(*numbers):
        refusals = (refusal("T", f"{n:010}").replace("R-T", f"R-{at}") for at, n in enumerate(numbers))
        return rig.send(document(*refusals, sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR).id

    rig.send(document(*(enrolment("T").replace("0012345678", f"{n:010}") for n in range(4))))
    first, stranger = reply(2, 0, 2), reply(9)
    answered_by = select(items.c.reply_id).filter_by(reference="T").order_by(items.c.position)
    assert rig.read(lambda tx: tx.values(answered_by)) == [first, stranger, first, stranger]


def test_an_account_that_is_named_often_is_looked_up_outside_the_transaction(rig, small_pages):
    rig.send(document(*[enrolment("T")] * 2, *(enrolment(f"T-{n}") for n in range(COUNT))))
    rig.upload(document(refusal("T"), sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
    rig.perform(rig.claim())
    assert (awaiting(rig), rig.read(open_requests.any_queued)) == (COUNT + 2, True)
    rig.drain()
    assert awaiting(rig) == COUNT


def test_a_queued_reply_answers_no_request_that_came_after_it(rig, one_reply_to_all):
    rig.upload(one_reply_to_all, DISTRIBUTOR)
    rig.perform(rig.claim())
    rig.send(document(enrolment("T")))
    assert awaiting(rig) == 1


def test_transactions_with_one_reference_leave_the_index_a_page_at_a_time(rig, one_reply_to_all):
    assert rig.write(indexing.drop_page, rig.read(messages.latest))
    assert awaiting(rig) == COUNT - PAGE


def test_the_first_page_of_a_listing_has_no_more_accounts_than_were_asked_for():
    listed = indexing.Listing(["T"], ["Usage"], accounts=list("abcd"), account_positions=[0] * 4)
    assert (listed.first(1).accounts, listed.first(1, most_accounts=2).accounts) == (list("abcd"), list("ab"))


def test_a_partners_references_are_stored_as_they_are_written(rig):
    references = ["NULL", '{"a",b}', "back\\slash", "'); --", "é", "", "nul\0"]
    listed, message = indexing.Listing(references, ["Usage"] * len(references)), rig.accept(b"x")
    rig.write(indexing.store, [indexing.Entries(rig.hub.vault, message.id, listed, (), went_on=True)])
    stored = rig.read(lambda tx: tx.rows(select(items.c.reference, items.c.awaits).order_by(items.c.position)))
    assert stored == [(each.replace("\0", "\ufffd"), None) for each in references]
