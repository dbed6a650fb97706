"""One node is frozen at each stage of a commit in turn, while another node does what could conflict with it."""

import sys

import pytest
from sqlalchemy import Select, exc

from ebthub.archive import integrity
from ebthub.core import audit
from ebthub.core.custody import order
from ebthub.core.hub import Tx
from ebthub.core.work import jobs
from ebthub.store import postgresql
from ebthub.store.database import StorageError
from tests.races import scenarios


def play(nodes, prepare):
    # An operator's change has the hub to itself until it commits.
    others_wait = prepare is scenarios.a_new_key_and_a_document
    stages = nodes.race(prepare(nodes.first, nodes.second), others_wait=others_wait)
    assert integrity.verify(nodes.second.hub).faults == [], "the audit trail"
    assert nodes.errors() == [], "the server's log"
    return stages


@pytest.mark.parametrize("prepare", scenarios.ALL)
def test_the_promises_hold_and_other_parties_go_on(nodes, prepare):
    assert play(nodes, prepare) > 1


def party_lock_in(function):
    lock = Tx.lock

    def unless_there(tx, *party_ids):
        if sys._getframe(1).f_code.co_name != function:
            lock(tx, *party_ids)

    return lambda patch, _nodes: patch.setattr(Tx, "lock", unless_there)


def further_locks_in_settling(patch, _nodes):
    lock = Tx.lock
    patch.setattr(Tx, "lock", lambda tx, first, *_further: lock(tx, first))


def lock_on_senders(patch, _nodes):
    patch.setattr(Tx, "lock_names", lambda _tx, _names: None)


def early_lock_on_senders(patch, _nodes):
    lock = order.lock
    patch.setattr(order, "lock", lambda *given: sys._getframe(1).f_code.co_name == "publish" and lock(*given))


def hub_lock_of(kind):
    """The transaction takes its settings, and no lock."""
    return lambda patch, _nodes: patch.setattr(postgresql, kind, postgresql.text(postgresql._SETTINGS))


def row_locks(patch, _nodes):
    patch.setattr(Select, "with_for_update", lambda query, **_options: query)


def locks_on_jobs(patch, _nodes):
    for name in ("_FIRST", "_READY"):
        (unlocked := getattr(jobs, name).where())._for_update_arg = None
        patch.setattr(jobs, name, unlocked)


def lock_on_the_trail(patch, _nodes):
    patch.setattr(audit, "_lock_trail", lambda _tx: None)


def dropping(statement):
    return lambda _patch, nodes: nodes.onlooker.execute(statement)


# Each lock and unique index, the scenario that needs it, and the check that fails without it.
SAFEGUARDS = {
    "uploader, in accepting": (party_lock_in("accept"), scenarios.two_uploads_of_one_sender, "order"),
    "uploader, in settling": (party_lock_in("settle"), scenarios.two_copies_of_an_invalid_document, "one rejection"),
    "sender, in settling": (lock_on_senders, scenarios.two_documents_of_one_pair_by_two_ways, "arrival"),
    "sender, in telling a pair": (lock_on_senders, scenarios.a_slow_document_and_one_for_another_recipient, "arrival"),
    "sender, in holding": (lock_on_senders, scenarios.a_held_message_and_the_next_document, "arrival"),
    "peer, in a pull": (party_lock_in("take"), scenarios.two_downloads_of_a_peers_document, "once"),
    "partner, in a post": (party_lock_in("_accept"), scenarios.two_posts_with_one_refnum, "once"),
    "host, in a scan": (party_lock_in("take"), scenarios.two_scans_of_a_hosts_file, "once"),
    "recipient, in settling": (further_locks_in_settling, scenarios.two_files_with_one_name, "two names"),
    "recipient, in a note": (party_lock_in("locked"), scenarios.two_notes_on_one_delivery, "both notes"),
    "hub, shared": (hub_lock_of("_SHARED"), scenarios.a_document_and_a_new_key, "under the new key"),
    "hub, exclusive": (hub_lock_of("_EXCLUSIVE"), scenarios.a_new_key_and_a_document, "under the new key"),
    "jobs": (locks_on_jobs, scenarios.two_claims_of_one_job, "one lease"),
    "tasks": (row_locks, scenarios.two_claims_of_one_task, "one lease"),
    "alerts": (row_locks, scenarios.a_new_case_and_the_end_of_the_last_one, "the open alert"),
    "audit trail": (lock_on_the_trail, scenarios.two_nodes_chaining_the_audit_trail, "pk_audit"),
    "index of references": (
        dropping("ALTER TABLE accepted DROP CONSTRAINT accepted_pkey"),
        scenarios.two_copies_by_two_ways,
        "once",
    ),
    "index of open alerts": (
        dropping("DROP INDEX ix_alerts_open"),
        scenarios.two_refusals_of_one_senders_documents,
        "one alert",
    ),
    "index of tallies": (
        dropping("ALTER TABLE tallies DROP CONSTRAINT tallies_pkey"),
        scenarios.two_documents_of_one_pair,
        "ON CONFLICT",
    ),
}


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_a_promise_breaks_when_a_safeguard_is_taken_out(nodes, monkeypatch, safeguard):
    take_out, prepare, broken = SAFEGUARDS[safeguard]
    take_out(monkeypatch, nodes)
    with pytest.raises((AssertionError, exc.DBAPIError), match=f"^{broken}|psycopg.*{broken}"):
        play(nodes, prepare)


def test_two_nodes_deadlock_when_senders_are_locked_only_for_publishing(nodes, monkeypatch):
    early_lock_on_senders(monkeypatch, nodes)
    with pytest.raises(StorageError, match=r"^the database failed: deadlock detected"):
        play(nodes, scenarios.a_copy_of_a_queued_document_and_the_one_ahead_of_it)
