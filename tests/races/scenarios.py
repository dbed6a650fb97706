"""What two nodes may do at the same moment, and what must hold afterwards.

Each function prepares a hub and returns a scenario for `Nodes.race`.
"""

from functools import partial

from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages
from ebthub.core.parties import parties, party_keys
from ebthub.core.work import timetable
from ebthub.core.work.timetable import Task
from ebthub.store import tables
from tests.races.nodes import OTHER
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, document, reference_of
from tests.support.peer import ScriptedPeer, refresh


def _claimed(rig, *uploads):
    """Takes pairs of content and uploader. Returns one job for each."""
    found = []
    for content, party in uploads:
        rig.upload(content, party)
        found.append(rig.claim(party=party))
    return found


def two_uploads_of_one_sender(first, second):
    def scenario():
        contents, accepted, arrived = [document(), document()], {}, []

        def upload(rig, content):
            accepted[rig.upload(content).id] = content

        def upload_and_carry():
            upload(second, contents[1])
            second.drain()
            arrived.extend(second.collect(DISTRIBUTOR))

        yield partial(upload, first, contents[0]), upload_and_carry
        second.drain()
        assert arrived + second.collect(DISTRIBUTOR) == [accepted[number] for number in sorted(accepted)], "order"

    return scenario


def two_documents_of_one_pair(first, second):
    def scenario():
        contents = [document(), document()]
        earlier, later = _claimed(second, *((each, RETAILER) for each in contents))
        yield partial(first.perform, earlier), partial(second.perform, later)
        assert second.collect(DISTRIBUTOR) == contents, "arrival"

    return scenario


def two_copies_from_one_uploader(first, second, uploaders=(RETAILER, RETAILER)):
    def scenario():
        content = document()
        one, other = _claimed(second, *((content, each) for each in uploaders))
        yield partial(first.perform, one), partial(second.perform, other)
        second.drain()
        assert second.collect(DISTRIBUTOR) == [content], "once"

    return scenario


def two_copies_by_two_ways(first, second):
    """The sender has moved here from a peer, which passes on the copy that it had."""
    refresh(peer := ScriptedPeer(second), **{RETAILER: "good"})
    second.time += 1
    second.change(lambda tx: tx.execute(tables.parties.update().filter_by(id=RETAILER).values(added_at=tx.now)))
    second.time += 3600
    refresh(peer)
    second.review()
    return two_copies_from_one_uploader(first, second, (peer.id, RETAILER))


def a_document_and_a_new_key(first, second, *, operator_is_frozen=False):
    spare = [second.box.make_key("spare"), second.members[DISTRIBUTOR].key]

    def replace_key(tx, new, old):
        party_keys.add(tx, party := parties.get(tx, DISTRIBUTOR), [new.public])
        party_keys.remove(tx, party, old.public.fingerprint)

    def scenario():
        (new, old), content = spare, document()
        (job,) = _claimed(second, (content, RETAILER))
        if operator_is_frozen:
            yield partial(first.change, replace_key, new, old), partial(second.perform, job)
        else:
            yield partial(first.perform, job), partial(second.change, replace_key, new, old)
        second.review()
        spare.reverse()
        (sealed,) = second.collect_sealed(DISTRIBUTOR)
        assert second.gpg.recipients(sealed).isdisjoint(second.gpg.key_ids(old)), "the old key"
        assert second.gpg.open(sealed, new, second.key) == content

    return scenario


def a_new_key_and_a_document(first, second):
    return a_document_and_a_new_key(first, second, operator_is_frozen=True)


def a_download_and_its_acknowledgement(first, second):
    def scenario():
        sent = second.send(content := document())
        delivery = mailboxes.onward(second.read(mailboxes.made_from, sent.id))
        (job,) = _claimed(second, (answer_to(reference_of(content)), DISTRIBUTOR))
        yield partial(first.download, delivery.doc_id), partial(second.perform, job)
        second.drain()
        found = second.read(mailboxes.get, delivery.id)
        assert (found.state, found.verdict) == ("closed", "Accept")

    return scenario


def a_refusal_and_a_repeat(first, second):
    """The refusal counts. So the repeat sends the document again, unless the repeat came first."""

    def scenario():
        sent = second.send(content := document())
        second.collect_sealed(DISTRIBUTOR)
        refusal = answer_to(reference_of(content), "DocReject")
        jobs = _claimed(second, (refusal, DISTRIBUTOR), (content, RETAILER))
        yield partial(first.perform, jobs[0]), partial(second.perform, jobs[1])
        second.drain()
        delivery = mailboxes.onward(second.read(mailboxes.made_from, sent.id))
        assert (delivery.verdict, second.collect(DISTRIBUTOR)) in (("DocReject", []), (None, [content]))

    return scenario


def two_refusals_of_one_senders_documents(first, second):
    def scenario():
        answers = []
        for recipient in (DISTRIBUTOR, OTHER):
            second.send(content := document(recipient=recipient))
            second.collect_sealed(recipient)
            answers.append((answer_to(reference_of(content), "DocReject", recipient), recipient))
        one, other = _claimed(second, *answers)
        yield partial(first.perform, one), partial(second.perform, other)
        assert second.alerts().count((Kind.NOT_ARRIVED, RETAILER)) == 1, "one alert"
        second.change(lambda tx: tx.execute(tables.alerts.update().values(cleared_at=tx.now)))

    return scenario


def two_claims_of_one_job(first, second):
    def scenario():
        sent, claimed = second.upload(document()), []
        yield tuple(lambda rig=rig: claimed.extend(rig.claim_batch(party=RETAILER)) for rig in (first, second))
        assert [job.message_id for job in claimed] == [sent.id], "one lease"
        second.perform(*claimed)
        assert second.read(messages.get, sent.id).state == "delivered"

    return scenario


def two_claims_of_one_task(first, second):
    task = Task("chore", 1, None)

    def scenario():
        claimed = []
        second.time += 60
        yield tuple(lambda rig=rig: claimed.append(rig.write(timetable.claim, task, "node")) for rig in (first, second))
        assert sorted(claimed) == [False, True], "one lease"

    return scenario


ALL = (
    two_uploads_of_one_sender,
    two_documents_of_one_pair,
    two_copies_from_one_uploader,
    two_copies_by_two_ways,
    a_document_and_a_new_key,
    a_new_key_and_a_document,
    a_download_and_its_acknowledgement,
    a_refusal_and_a_repeat,
    two_refusals_of_one_senders_documents,
    two_claims_of_one_job,
    two_claims_of_one_task,
)
