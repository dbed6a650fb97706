import io
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import exc, func, select, text

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY
from ebthub.core import indexing
from ebthub.core.custody import mailboxes, messages, order, payloads, states
from ebthub.core.custody.states import MessageState
from ebthub.core.work import jobs, one_job
from ebthub.store import tables
from tests.support.documents import DISTRIBUTOR, RETAILER, document, enrolment

pytestmark = pytest.mark.both_databases


def count(rig, table):
    return rig.read(lambda tx: tx.value(select(func.count()).select_from(table)))


def test_a_job_comes_up_again_when_its_lease_ends_and_the_slow_node_cannot_settle(rig):
    rig.upload(document())
    slow = rig.claim("slow")
    assert rig.claim() is None
    rig.time += rig.hub.settings.workers.lease
    quick = rig.claim("quick")
    assert rig.perform(slow) == "left to the node that has it now"
    assert rig.perform(quick) == "delivered Accept"
    assert rig.perform(slow) == "left to the node that has it now"
    assert len(rig.collect(DISTRIBUTOR)) == len(rig.collect(RETAILER)) == 1


def test_a_renewed_lease_holds_and_a_restart_frees_it(rig):
    rig.accept(b"x")
    job = rig.claim("one")
    rig.time += 25
    rig.change(jobs.renew, [job])
    rig.time += 25
    rig.change(jobs.release_all, "another")
    assert rig.claim() is None
    rig.change(jobs.release_all, "one")
    assert rig.claim().message_id == job.message_id


def test_two_copies_decided_at_the_same_time_are_delivered_once(rig):
    content = document()
    rig.upload(content)
    late = rig.upload(content)
    first, second = rig.claim(), rig.claim()
    market = rig.markets["ebt"]

    def overtaken(*arguments):
        decided = market.decide(*arguments)
        rig.perform(first)
        return decided

    assert rig.perform(second, markets={"ebt": one_job.Rules(overtaken, market.router)}) == "postponed"
    assert rig.settled(late).state == "repeated"
    assert rig.collect(DISTRIBUTOR) == [content]


def test_settling_is_all_or_nothing(rig, monkeypatch):
    message = rig.upload(document())

    def fail_at_the_last_statement(*_arguments):
        raise OSError("disk")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk"):
        patch.setattr(order, "publish", fail_at_the_last_statement)
        rig.perform(rig.claim())
    assert (rig.read(messages.get, message.id).state, count(rig, tables.deliveries)) == ("received", 0)
    rig.time += 60
    assert rig.settled(message).state == "delivered"


def test_a_message_does_not_move_from_a_state_that_it_has_left(rig):
    settled, waiting = rig.upload(document()), rig.upload(document())
    rig.perform(rig.claim())
    with pytest.raises(HubError, match=f"has changed: .*{settled.doc_id}"):
        rig.write(messages.move, [(each, {"state": MessageState.HELD}) for each in (waiting, settled)])
    assert [rig.read(messages.get, each.id).state for each in (waiting, settled)] == ["received", "delivered"]


def test_parties_take_turns(rig):
    for _ in range(20):
        rig.accept(b"backlog")
    for _ in range(5):
        rig.finish(rig.claim())
    for _ in range(2):
        rig.accept(b"small", DISTRIBUTOR)
    assert [rig.claim().party_id for _ in range(5)] == [RETAILER, DISTRIBUTOR, RETAILER, DISTRIBUTOR, RETAILER]


@pytest.mark.both_databases
def test_a_job_that_is_put_off_lets_no_newcomer_pass_a_whole_backlog(rig):
    for _ in range(20):
        rig.accept(b"backlog")
    rig.change(jobs.release, rig.claim(), 60)
    for _ in range(10):
        rig.finish(rig.claim())
    for _ in range(5):
        rig.accept(b"small", DISTRIBUTOR)
    assert [rig.claim().party_id for _ in range(4)] == [RETAILER, DISTRIBUTOR] * 2


def test_the_last_worker_takes_only_a_small_job_of_an_idle_party(rig):
    rig.accept(b"backlog")
    rig.accept(bytes(jobs.SMALL + 1), DISTRIBUTOR)
    assert rig.claim(not_of=[RETAILER], largest=jobs.SMALL) is None
    small = rig.accept(b"small", DISTRIBUTOR)
    assert rig.claim(not_of=[RETAILER], largest=jobs.SMALL).message_id == small.id


def test_a_large_payload_comes_back_whole_and_an_abandoned_one_is_swept(rig):
    data = os.urandom(9_000_000)
    kept = rig.accept(data).payload
    payloads.prepare(rig.hub, io.BytesIO(data))
    rig.change(payloads.sweep)
    assert count(rig, tables.chunks) > kept.chunks
    rig.time += DAY + 1
    rig.change(payloads.sweep)
    assert count(rig, tables.chunks) == kept.chunks
    assert rig.read(lambda tx: b"".join(payloads.read(tx, kept))) == data


def test_transactions_staged_by_a_try_that_failed_are_not_doubled(rig, monkeypatch):
    monkeypatch.setattr(indexing, "PAGE", 2)
    message = rig.upload(document(*(enrolment(f"T-{n}") for n in range(5))))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(mailboxes, "place", lambda *_: 1 / 0)
        rig.perform(rig.claim())
    rig.time += 60
    assert (rig.settled(message).state, count(rig, tables.items)) == ("delivered", 5)


@pytest.mark.parametrize("statement", ["DELETE FROM audit", "UPDATE audit SET actor = 'nobody'"])
def test_the_database_itself_refuses_changes_to_the_audit_trail(rig, statement):
    with pytest.raises(exc.IntegrityError, match="append-only"):
        rig.change(lambda tx: tx.execute(text(statement)))


@given(st.lists(st.sampled_from(MessageState), max_size=12))
def test_no_sequence_of_steps_settles_a_message_twice(wanted):
    path = [MessageState.RECEIVED]
    for state in wanted:
        try:
            states.require_step(path[-1], state)
        except HubError:
            continue
        path.append(state)
    settled = [state for state in path if state not in (MessageState.RECEIVED, MessageState.HELD)]
    assert settled in ([], [path[-1]])
