import hashlib
import io
from contextlib import contextmanager
from unittest import mock

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import select, text

from ebthub.archive import integrity
from ebthub.core import audit, counters
from ebthub.core.custody import mailboxes, messages, payloads
from ebthub.core.custody.details import Arrival
from ebthub.core.hub import Hub
from ebthub.core.node import run_once
from ebthub.core.work import posting
from ebthub.markets.naesb.transport import sending
from ebthub.store import postgresql, tables
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.markets.naesb.partner import Partner
from tests.markets.rgma.gateway import Gateway
from tests.markets.rgma.user_files import user_file
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, bad_enrolment, document, enrolment


@pytest.fixture
def storage(postgres):
    return {"database.url": postgres.new_database()}


@contextmanager
def locks_between_exchanges(hub):
    """After each exchange with the server, whether the hub still has the writers' turn there, or any row."""
    found, wait = [], postgresql._Impatient.wait

    def watched(connection, *arguments, **options):
        result = wait(connection, *arguments, **options)
        found.append(onlooker.execute(query).fetchone()[0])
        return result

    query = (
        "SELECT count(*) > 0 FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE datname = current_database() "
        "AND backend_type = 'client backend' AND locktype IN ('advisory', 'transactionid')"
    )
    with (
        psycopg.connect(hub.settings.database.url, autocommit=True) as onlooker,
        mock.patch.object(postgresql._Impatient, "wait", watched),
    ):
        yield found


def download_all(rig, party, market="ebt"):
    for entry in rig.read(mailboxes.listing, party, market, 100):
        rig.hub.commit(lambda tx, entry=entry: mailboxes.mark_downloaded(tx, entry.doc_id))


def test_a_writer_in_its_turn_is_seen_to_hold_a_lock(rig):
    with locks_between_exchanges(rig.hub) as found:
        rig.change(counters.put, "x", 1)
    assert any(found)


def test_no_lock_is_held_between_exchanges_on_an_ontario_documents_path(rig):
    rig.review()
    with locks_between_exchanges(rig.hub) as found:
        contents = [document(reference="WHOLE"), document(enrolment(), bad_enrolment()), document(bad_enrolment())]
        sent = [rig.upload(each) for each in contents]
        rig.drain()
        download_all(rig, DISTRIBUTOR)
        sent += [rig.send(answer_to("WHOLE"), DISTRIBUTOR), rig.send(contents[1])]
        download_all(rig, RETAILER)
    states = [rig.read(messages.get, each.id).state for each in sent]
    assert (states, any(found)) == (["delivered", "delivered", "rejected", "noted", "repeated"], False)
    assert integrity.verify(rig.hub).faults == []


def test_nor_on_a_naesb_files_path(rig):
    partner = Partner(rig)
    rig.review()
    with locks_between_exchanges(rig.hub) as found:
        sent = [partner.hand_in(interchange(THEIRS, OURS)), rig.send(interchange(OURS, THEIRS, 7), RETAILER, "naesb")]
        run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
        rig.drain()
        download_all(rig, RETAILER, "naesb")
    assert ([each.state for each in sent], len(partner.posts), any(found)) == (["delivered"] * 2, 2, False)


def test_nor_on_an_rgma_files_path(box, gpg, storage):
    gateway = Gateway(box, gpg, storage)
    gateway.review()
    gateway.put(content := user_file())
    with locks_between_exchanges(gateway.hub) as found:
        gateway.turn()
    assert (list(gateway.inbox("MAM").values()), any(found)) == ([content], False)


def test_a_draft_that_is_overtaken_is_done_again_in_its_turn(rig):
    rig.change(counters.put, "x", 1)
    seen = []

    def double(tx):
        seen.append(value := counters.values(tx, "x")[0])
        if len(seen) == 1:
            rig.change(counters.put, "x", 5)
        tx.execute(tables.counters.update().filter_by(name="x").values(value=2 * value))
        audit.record(tx, "doubled", "x")

    rig.hub.commit(double)
    assert (seen, rig.read(counters.values, "x"), len(rig.read(audit.about, "x"))) == ([1, 5], [10], 1)


@pytest.mark.parametrize("use", [lambda rows: [each.value for each in rows], lambda rows: [rows[0].value]])
def test_a_step_that_reads_its_own_change_sees_it(rig, use):
    def step(tx):
        query = select(tables.counters).filter_by(name="x")
        assert not tx.rows(query)
        tx.add(tables.counters, name="x", value=3)
        return use(tx.rows(query))

    assert rig.hub.commit(step) == [3]


def test_a_change_that_finds_no_row_is_not_taken_for_done(rig):
    absent = tables.counters.update().filter_by(name="absent").values(value=1)
    assert rig.hub.commit(lambda tx: tx.changes_one(absent)) is False


@pytest.mark.parametrize("pooled", [False, True], ids=["prepared", "as behind a pooler"])
def test_text_stays_text(rig, pooled):
    awkward = st.lists(st.sampled_from(["'", "\\", '"', "%", "%(a)s", "$1", ";", "--", "{}", "\n", "é", "\U0001f600"]))
    with rig.hub.read() as tx:
        tx.connection.exec_driver_sql("SET standard_conforming_strings = off")
        if pooled:
            tx.connection.connection.driver_connection.prepared = None

    @settings(max_examples=25)
    @given(awkward.map("".join))
    def check(words):
        content, details = payloads.prepare(rig.hub, io.BytesIO(words.encode() + b"\0")), Arrival(name=words)

        def step(tx):
            assert tx.session.is_draft and messages.find(tx, words) is None
            audit.record(tx, "tested", words)
            return messages.accept(tx, "ebt", RETAILER, content, words, words, details)

        found = rig.read(messages.find, rig.hub.commit(step).doc_id)
        assert (found.origin_id, found.details.name, len(rig.read(audit.about, words)) > 0) == (words, words, True)
        assert rig.read(payloads.chunk, found.payload, 0) == words.encode() + b"\0"

    check()


def test_a_draft_does_not_vouch_for_an_entry_that_a_failover_has_lost(rig):
    rig.change(audit.record, "lost", "x")

    def step(tx):
        audit.record(tx, "kept", "x")
        if tx.session.is_draft:
            tamper(rig, "DELETE FROM audit WHERE action = 'lost'")

    rig.hub.commit(step)
    assert ([each.action for each in rig.read(audit.about, "x")], integrity.verify(rig.hub).faults) == (["kept"], [])


def tamper(rig, *statements):
    for statement in ("ALTER TABLE audit DISABLE TRIGGER USER", *statements):
        rig.change(lambda tx, statement=statement: tx.execute(text(statement)))


def relink(rig):
    """As well as anyone can who has the database, and not the vault's key."""
    previous = ""
    for number, entry in enumerate(rig.read(lambda tx: list(audit.whole(tx))), 1):
        previous = hashlib.sha256((previous + entry.proof).encode()).hexdigest() if entry.proof else entry.hash
        tamper(rig, f"UPDATE audit SET id = {number}, hash = '{previous}' WHERE id = {entry.id}")


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE audit SET subject = 'other' WHERE action = 'b'",
        "DELETE FROM audit WHERE action = 'b'",
        "DELETE FROM audit WHERE action = 'a'",
        "UPDATE audit SET proof = NULL WHERE action = 'c'",
        "UPDATE audit SET proof = '' WHERE action = 'c'",
        "UPDATE audit SET id = id + 100 WHERE action = 'b'",
        "INSERT INTO audit SELECT 999, at, actor, action, subject, detail, hash, proof FROM audit WHERE action = 'b'",
    ],
)
def test_entries_that_the_server_linked_cannot_be_changed_unseen(rig, statement):
    for actions in ("ab", "c"):
        rig.hub.commit(lambda tx, actions=actions: [audit.record(tx, each, "x") for each in actions])
    relink(rig)
    assert integrity.verify(rig.hub).faults == []
    tamper(rig, statement)
    relink(rig)
    assert integrity.verify(rig.hub).faults


def test_the_trail_is_whole_when_two_nodes_draft_at_once(rig):
    def step(tx):
        audit.record(tx, "outer", "x")
        other.commit(lambda inner: audit.record(inner, "inner", "x"))

    with Hub.open(rig.local.home) as other:
        rig.hub.commit(step)
    rig.change(audit.record, "in turn", "x")
    assert [each.action for each in rig.read(audit.about, "x")] == ["inner", "outer", "in turn"]
    assert integrity.verify(rig.hub).faults == []
