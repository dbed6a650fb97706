"""What two nodes may do at the same moment, and what must hold afterwards.

Each function prepares a hub and returns a scenario for `Nodes.race`.
"""

import io
import itertools
from contextlib import suppress
from functools import partial

from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, messages, order, payloads, settling
from ebthub.core.custody.details import Handling
from ebthub.core.custody.workspace import NeedsOperator
from ebthub.core.node import run_once
from ebthub.core.parties import parties, party_keys
from ebthub.core.work import jobs, timetable
from ebthub.core.work.timetable import Task
from ebthub.mailbox.replies import Entry
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import inbound
from ebthub.markets.naesb.transport.codes import Fault
from ebthub.markets.ontario.peers import pulls
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.trials.hosts import add_host
from ebthub.store import tables
from tests.markets.naesb.files import OURS, THEIRS
from tests.markets.naesb.partner import Partner
from tests.markets.rgma.user_files import user_file
from tests.races.nodes import OTHER
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, bad_enrolment, document, enrolment, reference_of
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
        # With two verdicts, so that the two transactions do not meet at one tally's row.
        contents = [document(), document(enrolment(), bad_enrolment())]
        earlier, later = _claimed(second, *((each, RETAILER) for each in contents))
        yield partial(first.perform, earlier), partial(second.perform, later)
        assert list(map(reference_of, second.collect(DISTRIBUTOR))) == list(map(reference_of, contents)), "arrival"

    return scenario


def two_copies_from_one_uploader(first, second, uploaders=(RETAILER, RETAILER)):
    def scenario():
        content = document()
        one, other = _claimed(second, *((content, each) for each in uploaders))
        _as_if_their_ages_were_known(second)
        yield partial(first.perform, one), partial(second.perform, other)
        second.drain()
        assert second.collect(DISTRIBUTOR) == [content], "once"

    return scenario


def _former_hub(second):
    """The retailer has moved here from this peer."""
    refresh(peer := ScriptedPeer(second), **{RETAILER: "good"})
    second.time += 1
    second.change(lambda tx: tx.execute(tables.parties.update().filter_by(id=RETAILER).values(added_at=tx.now)))
    second.time += 3600
    refresh(peer)
    second.review()
    return peer.id


def _as_if_their_ages_were_known(rig):
    rig.change(lambda tx: tx.execute(tables.messages.update().values(details={"is_dated": True})))


def two_copies_by_two_ways(first, second):
    return two_copies_from_one_uploader(first, second, (_former_hub(second), RETAILER))


def two_documents_of_one_pair_by_two_ways(first, second):
    peer_id = _former_hub(second)

    def scenario():
        contents = [document(), document()]
        earlier, later = _claimed(second, (contents[0], RETAILER), (contents[1], peer_id))
        _as_if_their_ages_were_known(second)
        yield partial(first.perform, earlier), partial(second.perform, later)
        assert second.collect(DISTRIBUTOR) == contents, "arrival"

    return scenario


def a_copy_of_a_queued_document_and_the_one_ahead_of_it(first, second):
    peer_id = _former_hub(second)

    def scenario():
        contents = [document(), document()]
        second.upload(contents[1], peer_id)
        original = second.claim()
        (ahead,) = _claimed(second, (contents[0], RETAILER))
        second.send(contents[1])
        _as_if_their_ages_were_known(second)
        yield partial(first.perform, original), partial(second.perform, ahead)
        second.drain()
        assert sorted(second.collect(DISTRIBUTOR)) == sorted(contents), "arrival"

    return scenario


def two_copies_of_an_invalid_document(first, second):
    def scenario():
        content = document(bad_enrolment())
        one, other = _claimed(second, *[(content, RETAILER)] * 2)
        yield partial(first.perform, one), partial(second.perform, other)
        second.drain()
        assert _count(second, reference=reference_of(content), state="rejected") == 1, "one rejection"

    return scenario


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
        # A recall that misses the document leaves it under the old key, or stale with no job to seal it anew.
        waiting, old_ids = second.collect_sealed(DISTRIBUTOR), second.gpg.key_ids(old)
        assert [second.gpg.recipients(each) & old_ids for each in waiting] == [set()], "under the new key"
        assert second.gpg.open(waiting[0], new, second.key) == content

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
        one, other = _claimed(second, (refusal, DISTRIBUTOR), (content, RETAILER))
        yield partial(first.perform, one), partial(second.perform, other)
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
        open_ones = tables.alerts.select().filter_by(kind=Kind.NOT_ARRIVED.code, cleared_at=None)
        assert len(second.read(lambda tx: tx.rows(open_ones))) == 1, "one alert"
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


def a_slow_document_and_one_for_another_recipient(first, second):
    def scenario():
        slow, content = document(recipient=OTHER), document()
        earlier, later = _claimed(second, (slow, RETAILER), (content, RETAILER))
        yield partial(first.write, jobs.tell_pair, earlier, order.pair(RETAILER, OTHER)), partial(second.perform, later)
        assert second.collect(DISTRIBUTOR) == [content], "arrival"
        second.perform(earlier)

    return scenario


def a_held_message_and_the_next_document(first, second):
    def scenario():
        content = document()
        earlier, later = _claimed(second, (document(), RETAILER), (content, RETAILER))
        yield partial(first.write, settling.hold, earlier, NeedsOperator("a test")), partial(second.perform, later)
        assert second.collect(DISTRIBUTOR) == [content], "arrival"

    return scenario


def a_new_case_and_the_end_of_the_last_one(first, second):
    subjects, alert = map(str, itertools.count()), (Kind.HELD, RETAILER)

    def scenario():
        old, new = next(subjects), next(subjects)
        second.change(alerts.report, *alert, old, "")
        yield partial(first.write, alerts.report, *alert, new, ""), partial(second.write, alerts.clear, *alert, old)
        assert alert in second.alerts(), "the open alert"
        second.change(alerts.clear, *alert)

    return scenario


def two_nodes_chaining_the_audit_trail(first, second):
    def scenario():
        second.write(audit.record, "tested", "x")
        yield partial(audit.chain_all, first.hub), partial(audit.chain_all, second.hub)

    return scenario


def _count(rig, **columns):
    return len(rig.read(lambda tx: tx.rows(tables.messages.select().filter_by(**columns))))


def _small(rig):
    return payloads.prepare(rig.hub, io.BytesIO(b"x"))


def two_downloads_of_a_peers_document(first, second):
    peer, doc_ids = ScriptedPeer(second), map(str, itertools.count())

    def scenario():
        second.change(pulls.note_listed, peer.id, [Entry(doc_id := next(doc_ids))])
        (pull,) = second.read(pulls.due, peer.id, 9)
        yield tuple(partial(rig.write, pulls.take, pull, _small(rig)) for rig in (first, second))
        assert _count(second, origin_id=doc_id) == 1, "once"
        second.drain()

    return scenario


def two_posts_with_one_refnum(first, second):
    second.members[THEIRS] = Partner(second)
    partner, numbers = second.read(parties.get, THEIRS), map(str, itertools.count(1))

    def post(rig, number):
        fields, receipt = {"input-format": "X12", "to": OURS, "refnum": number}, inbound.Receipt("ok", rig.time, number)
        with suppress(Fault):
            rig.write(inbound._accept, partner, Terms.of(partner), fields, _small(rig), receipt)

    def scenario():
        number = next(numbers)
        yield partial(post, first, number), partial(post, second, number)
        assert _count(second, origin_id=number) == 1, "once"
        second.change(jobs.drop, [job.message_id for job in second.claim_batch()])

    return scenario


def _hosts(rig):
    for name in ("ONE", "TWO", "MAM"):
        add_host(rig.local, name, f"{name}:SUP")
        rig.members[name] = None
    rig.review()


def two_scans_of_a_hosts_file(first, second):
    _hosts(second)
    origins = map(str, itertools.count())

    def scenario():
        origin, content = next(origins), user_file("ONE:SUP", "MAM:SUP")
        yield tuple(partial(boxes.take, rig.hub, "ONE", "A", io.BytesIO(content), origin) for rig in (first, second))
        assert _count(second, origin_id=origin) == 1, "once"
        second.drain()

    return scenario


def two_files_with_one_name(first, second):
    _hosts(second)
    names = map("{}.ONJ".format, itertools.count())

    def scenario():
        name, claimed = next(names), []
        for host in ("ONE", "TWO"):
            boxes.take(second.hub, host, name, io.BytesIO(user_file(f"{host}:SUP", "MAM:SUP")))
            claimed.append(second.claim(party=host))
        yield partial(first.perform, claimed[0]), partial(second.perform, claimed[1])
        second.drain()
        assert {name, f"2-{name}"} <= second.read(boxes.inbox, "MAM").keys(), "two names"

    return scenario


def two_files_with_one_id(first, second):
    for name, participant in (("ONE", "SOP:SUP"), ("TWO", "SOP:MAM"), ("A", "A:SUP"), ("B", "B:SUP")):
        add_host(second.local, name, participant)
        second.members[name] = None
    second.review()
    file_ids = map(str, itertools.count(1))

    def scenario():
        file_id, claimed = next(file_ids), []
        for host, sender, to in (("ONE", "SOP:SUP", "A:SUP"), ("TWO", "SOP:MAM", "B:SUP")):
            boxes.take(second.hub, host, f"{file_id}.ONJ", io.BytesIO(user_file(sender, to, file_id)))
            claimed.append(second.claim(party=host))
        yield partial(first.perform, claimed[0]), partial(second.perform, claimed[1])
        second.drain()
        assert _count(second, reference=file_id, state="delivered") == 1, "once"

    return scenario


def two_notes_on_one_delivery(first, second):
    def note(rig, delivery, changes):
        run_once(rig.hub, lambda node: _awaited(node.write_for(DISTRIBUTOR, mailboxes.annotate, delivery, changes)))

    def scenario():
        delivery = mailboxes.onward(second.read(mailboxes.made_from, second.send(document()).id))
        yield partial(note, first, delivery, Handling(once=True)), partial(note, second, delivery, Handling(final=True))
        details = second.read(mailboxes.get, delivery.id).details
        assert details.once and details.final, "both notes"

    return scenario


async def _awaited(pending):
    return await pending


ALL = (
    two_uploads_of_one_sender,
    two_documents_of_one_pair,
    two_copies_from_one_uploader,
    two_copies_by_two_ways,
    two_documents_of_one_pair_by_two_ways,
    a_copy_of_a_queued_document_and_the_one_ahead_of_it,
    two_copies_of_an_invalid_document,
    a_document_and_a_new_key,
    a_new_key_and_a_document,
    a_download_and_its_acknowledgement,
    a_refusal_and_a_repeat,
    two_refusals_of_one_senders_documents,
    two_claims_of_one_job,
    two_claims_of_one_task,
    a_slow_document_and_one_for_another_recipient,
    a_held_message_and_the_next_document,
    a_new_case_and_the_end_of_the_last_one,
    two_nodes_chaining_the_audit_trail,
    two_downloads_of_a_peers_document,
    two_posts_with_one_refnum,
    two_scans_of_a_hosts_file,
    two_files_with_one_name,
    two_files_with_one_id,
    two_notes_on_one_delivery,
)
