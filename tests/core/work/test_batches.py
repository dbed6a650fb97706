import pytest
from sqlalchemy import func, select

from ebthub.core import indexing
from ebthub.core.custody import mailboxes, messages
from ebthub.core.parties import parties, party_keys
from ebthub.core.work import jobs, one_job
from ebthub.store import tables, tokens
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, answer_to, bad_enrolment, document, enrolment

pytestmark = pytest.mark.both_databases


def numbers(batch):
    return sorted(job.message_id for job in batch)


def test_a_batch_is_one_partys_small_jobs(rig):
    own = [rig.accept(b"small").id for _ in range(3)]
    large, other = rig.accept(bytes(100_000)), rig.accept(b"small", DISTRIBUTOR)
    own += [rig.accept(b"small").id for _ in range(jobs.BATCH)]
    claimed = [numbers(rig.claim_batch()) for _ in range(5)]
    assert claimed == [own[: jobs.BATCH], [other.id], [large.id], own[jobs.BATCH :], []]


def test_a_crash_is_charged_to_none_of_a_batch_and_each_is_then_tried_alone(rig):
    sent = [rig.upload(document()).id for _ in range(2)]
    rig.change(one_job.note_failure, rig.claim_batch(), "its worker ended", crashed=True)
    rig.time += 1
    assert [[(job.message_id, job.crashes) for job in rig.claim_batch()] for _ in sent] == [
        [(each, 0)] for each in sent
    ]


def test_a_repeat_inside_a_batch_is_delivered_once_and_the_rest_in_order(rig):
    first, second = document(), document()
    for content in (first, first, second):
        rig.upload(content)
    assert rig.perform(*rig.claim_batch()) == "delivered Accept, postponed, delivered Accept"
    rig.drain()
    assert (rig.collect(DISTRIBUTOR), len(rig.collect(RETAILER))) == ([first, second], 3)


def test_one_lost_lease_costs_the_others_nothing(rig):
    sent = [rig.upload(document()) for _ in range(3)]
    batch = sorted(rig.claim_batch())
    rig.change(jobs.release, batch[1])
    rig.perform(*batch)
    assert [rig.read(messages.get, each.id).state for each in sent] == ["delivered", "received", "delivered"]


def test_the_others_do_not_wait_for_one_that_turns_out_large(rig):
    contents = [document(), document(*[enrolment()] * 2000), document()]
    before, large, after = map(rig.upload, contents)
    market, meanwhile = rig.markets["ebt"], []

    def watched(workspace, message, uploader):
        outcome = market.decide(workspace, message, uploader)
        if message.id == large.id:
            meanwhile.extend([rig.read(messages.get, before.id).state, numbers(rig.claim_batch())])
        return outcome

    rig.perform(*rig.claim_batch(), markets={"ebt": market._replace(decide=watched)})
    assert meanwhile == ["delivered", [after.id]]


def test_what_a_worker_keeps_is_dropped_on_change(rig):
    rig.send(document())
    rig.collect(DISTRIBUTOR)
    recipient, key = rig.read(parties.get, DISTRIBUTOR), rig.box.make_key("new")
    rig.change(party_keys.add, recipient, [key.public])
    rig.send(content := document())
    assert [rig.gpg.open(each, key, rig.key) for each in rig.collect_sealed(DISTRIBUTOR)] == [content]
    rig.change(parties.set_suspended, recipient, True)
    rig.send(document())
    assert Answer(rig.collect(RETAILER)[-1]).codes == ["RecipientSuspended"]


def test_a_name_or_an_account_that_occurs_twice_is_indexed_once(rig):
    listed = indexing.Listing(["T"], ["Kind"], accounts=["00-12", "0012"], account_positions=[0, 0])
    entries = indexing.Entries(rig.hub.vault, rig.accept(b"x").id, listed, ["Same", "same"], True)
    rig.write(indexing.store, [entries])
    assert rig.read(lambda tx: tx.value(select(func.count()).select_from(tables.mentions))) == 3


def test_a_large_index_is_whole(rig, monkeypatch):
    monkeypatch.setattr(indexing, "PAGE", 700)
    transactions = [enrolment(f"T-{n * 7 % 1300}").replace("0012345678", f"{n:010}") for n in range(1300)]
    assert rig.send(content := document(*transactions)).state == "delivered"
    items, mentions = tables.items.c, tables.mentions.c
    rows = select(items.reference, mentions.token).join(tables.mentions, items.position == mentions.position)
    assert dict(map(tuple, rig.read(lambda tx: tx.rows(rows.where(items.awaits, mentions.went_on))))) == {
        f"T-{n * 7 % 1300}": tokens.token(rig.hub.vault, "account", f"{n:010}") for n in range(1300)
    }
    assert rig.collect(DISTRIBUTOR) == [content]


def test_a_large_document_that_cannot_be_sealed_is_held(rig, monkeypatch):
    monkeypatch.setattr(indexing, "PAGE", 10)
    rig.let_key_expire(DISTRIBUTOR)
    held = rig.send(document(*(enrolment(f"T-{n}") for n in range(30))))
    assert (held.state, held.recipient) == ("held", DISTRIBUTOR)
    assert not rig.read(lambda tx: tx.values(select(tables.mentions.c.token).filter_by(went_on=True)))


@pytest.mark.parametrize("verdicts", [("Accept", "DocReject", "Accept"), ("Accept", "Accept", "DocReject")])
def test_answers_to_one_document_count_in_their_order(rig, verdicts):
    sent = rig.send(document(reference="D"))
    rig.collect_sealed(DISTRIBUTOR)
    for verdict in verdicts:
        rig.upload(answer_to("D", verdict), DISTRIBUTOR)
    assert rig.perform(*rig.claim_batch()) == ", ".join(f"noted {each}" for each in verdicts)
    assert mailboxes.onward(rig.read(mailboxes.made_from, sent.id)).verdict == verdicts[-1]


def test_repeats_of_a_rejected_document_are_settled_together(rig):
    rig.send(content := document(bad_enrolment()))
    for _ in range(3):
        rig.upload(content)
    assert rig.perform(*rig.claim_batch()) == ", ".join(["repeated DocReject"] * 3)
