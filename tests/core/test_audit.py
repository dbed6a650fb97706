import hashlib
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import text

from ebthub.archive import integrity
from ebthub.core import audit
from ebthub.core.custody import messages, payloads
from ebthub.core.custody.details import Arrival
from ebthub.store import tables
from tests.support.documents import RETAILER

pytestmark = pytest.mark.both_databases
_FIELDS = "at, actor, action, subject, detail, proof"


@pytest.fixture
def rig(rig):
    """With the triggers gone, as they would be for someone who tampers."""
    sqlite = ("DROP TRIGGER audit_no_update", "DROP TRIGGER audit_no_delete")
    run(rig, *sqlite if rig.hub.database.file else ["ALTER TABLE audit DISABLE TRIGGER USER"])
    return rig


def run(rig, *statements):
    for statement in statements:
        rig.change(lambda tx, statement=statement: tx.execute(text(statement)))


def faults(rig):
    return integrity.verify(rig.hub).faults


def test_an_entry_is_found_at_once_and_keeps_its_place_when_it_is_chained(rig):
    rig.change(audit.record, "a", "x")
    rig.write(audit.record, "b", "x")
    rig.write(audit.record, "c", "x")
    assert [(each.action, bool(each.hash)) for each in rig.read(audit.about, "x")] == [
        ("a", True),
        ("b", False),
        ("c", False),
    ]
    audit.chain_all(rig.hub)
    assert [(each.action, bool(each.hash)) for each in rig.read(audit.about, "x")] == [(each, True) for each in "abc"]
    assert faults(rig) == []


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE audit SET subject = 'other' WHERE action = 'b'",
        "DELETE FROM audit WHERE action = 'a'",
        "UPDATE audit SET proof = NULL WHERE action = 'b'",
        "UPDATE audit SET proof = '' WHERE action = 'b'",
        "UPDATE audit SET id = id + 100 WHERE action = 'b'",
        "UPDATE audit_queue SET actor = 'other'",
        f"INSERT INTO audit_queue ({_FIELDS}) SELECT {_FIELDS} FROM audit WHERE action = 'a'",
    ],
)
def test_neither_the_trail_nor_its_queue_can_be_changed_unseen(rig, statement):
    rig.write(audit.record_all, [(each, "x", {}) for each in "ab"])
    assert faults(rig) == []
    rig.write(audit.record, "c", "x")
    run(rig, statement)
    assert faults(rig)


def link_as_revision_0011(tx, actions):
    """That release's format for a transaction on PostgreSQL. Each proof covers the head as the transaction found it."""
    number, previous = seen, covered = audit.head(tx)
    for nonce, action in enumerate(actions):
        place, entry = f"{seen} {nonce:08x}", {"actor": "hub", "action": action, "subject": "x", "detail": "{}"}
        proof = f"{place} {tx.vault.sign(json.dumps([covered, f'{tx.now:.6f}', place, *entry.values()]))}"
        number, previous = number + 1, hashlib.sha256((previous + proof).encode()).hexdigest()
        tx.execute(tables.audit.insert().values(id=number, at=tx.now, hash=previous, proof=proof, **entry))


def relink(rig):
    """As well as anyone can who has the database, and not the vault's key."""
    previous = ""
    for number, entry in enumerate(rig.read(lambda tx: list(audit.whole(tx))), 1):
        has_no_key = (entry.proof or "").count(" ") == 2
        previous = hashlib.sha256((previous + entry.proof).encode()).hexdigest() if has_no_key else entry.hash
        run(rig, f"UPDATE audit SET id = {number}, hash = '{previous}' WHERE id = {entry.id}")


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
def test_entries_that_an_earlier_release_had_the_server_link_cannot_be_changed_unseen(rig, statement):
    for actions in ("ab", "c"):
        rig.change(link_as_revision_0011, actions)
    relink(rig)
    assert faults(rig) == []
    run(rig, statement)
    relink(rig)
    assert faults(rig)


@pytest.mark.parametrize("table", ["audit", "audit_queue"])
def test_a_process_notices_that_the_database_has_lost_its_entry(rig, table):
    (rig.change if table == "audit" else rig.write)(audit.record, "lost", "x")
    assert not rig.read(audit.has_gone_back)
    run(rig, f"DELETE FROM {table} WHERE action = 'lost'")
    rig.write(audit.record, "kept", "x")
    assert rig.read(audit.has_gone_back)
    assert ([each.action for each in rig.read(audit.about, "x")], faults(rig)) == (["kept"], [])


def test_text_stays_text(rig):
    awkward = st.lists(st.sampled_from(["'", "\\", '"', "%", "%(a)s", "$1", ";", "--", "{}", "\n", "é", "\U0001f600"]))

    @settings(max_examples=25)
    @given(awkward.map("".join))
    def check(words):
        content = payloads.prepare(rig.hub, io.BytesIO(words.encode() + b"\0"))
        rig.write(audit.record, "tested", words)
        (doc_id,) = rig.write(
            messages.accept, messages.Upload("ebt", RETAILER, content, words, words, Arrival(name=words))
        )
        found = rig.read(messages.find, doc_id)
        assert (found.origin_id, found.details.name, len(rig.read(audit.about, words)) > 0) == (words, words, True)
        assert rig.read(payloads.chunk, found.payload, 0) == words.encode() + b"\0"

    check()
    assert faults(rig) == []
