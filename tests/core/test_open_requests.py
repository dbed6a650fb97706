"""However many replies a document has, no transaction deals with more than a page of them."""

from itertools import pairwise

import pytest
from sqlalchemy import event, func, select

from ebthub.core import indexing, open_requests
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
