"""`ebthub vault rotate`."""

import io
import json
import shutil
import subprocess
import threading
from contextlib import suppress

import pyotp
import pytest
from sqlalchemy import select, text

from ebthub.basics.errors import HubError
from ebthub.console import second_factors
from ebthub.core import indexing
from ebthub.core.custody import messages, payloads
from ebthub.core.hub import Hub
from ebthub.core.parties import links, operators, parties
from ebthub.core.work import jobs
from ebthub.homes.vault import handover, resealing, rotation
from ebthub.markets.isone import PLACE, SEALED
from ebthub.monitor import availability
from ebthub.sandbox.process import wait_for
from ebthub.store import tables, tokens
from ebthub.store.vault import Vault
from tests.support import wire
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, document, enrolment, refusal
from tests.support.peer import ScriptedPeer
from tests.support.processes import second_node
from tests.support.rig import Rig

ACCOUNT = "0012345678"


@pytest.fixture
def sealed(monkeypatch):
    """All that any vault seals in this process, with its place."""
    found, seal = [], Vault.seal

    def noting(vault, data, place):
        found.append((seal(vault, data, place), place))
        return found[-1][0]

    monkeypatch.setattr(Vault, "seal", noting)
    return found


def stored_bytes(rig):
    rows = rig.read(lambda tx: [row for table in tables.every() for row in tx.rows(select(table))])
    values = b"".join(each if isinstance(each, bytes) else str(each).encode() for row in rows for each in row)
    return values + b"".join(file.read_bytes() for file in rig.local.home.glob("ebthub.db*"))


def opened_by(vault, sealed, stored):
    found = []
    for data, place in sealed:
        if data[:24] in stored or data[:24].hex().encode() in stored:
            with suppress(HubError):
                found += [place] * bool(vault.open(data, place))
    return found


def found(rig):
    return sorted(
        each["reference"] for each in json.loads(rig.command("archive", "search", "--account", ACCOUNT, "--json"))
    )


@pytest.mark.both_databases
def test_afterwards_the_old_key_opens_nothing_and_all_else_works(sealed, rig, tmp_path):
    peer, home = ScriptedPeer(rig), rig.local.home
    rig.change(operators.add, "admin", operators.Rank.ADMINISTRATOR, "hash")
    secret, _ = rig.change(second_factors.begin, "admin")
    recovery = rig.change(second_factors.confirm, "admin", pyotp.TOTP(secret).at(rig.time))
    access = rig.hub.vault.seal(b"access", PLACE.format(RETAILER)).hex()
    rig.change(parties.note, RETAILER, **{SEALED: access})
    rig.send(first := document(reference="D-1"))
    rig.command("backup", tmp_path / "old.backup")
    head = json.loads(rig.command("archive", "verify", "--json"))["head"]
    old, old_file = rig.hub.vault, (home / "vault.key").read_text()
    assert len(opened_by(old, sealed, stored_bytes(rig))) == 7
    in_hand = payloads.prepare(rig.hub, io.BytesIO(rig.seal(second := document(reference="D-2"))))

    for _ in range(2):
        rig.command("vault", "rotate")
    rig.write(messages.accept, messages.Upload("ebt", RETAILER, in_hand))
    rig.drain()

    assert opened_by(old, sealed, stored_bytes(rig)) == []
    assert tokens.token(old, "account", ACCOUNT) not in rig.read(lambda tx: tx.values(select(tables.mentions.c.token)))
    assert old_file.strip() not in (home / "vault.key").read_text()
    assert (found(rig), rig.collect(DISTRIBUTOR)) == (["D-1", "D-2"], [first, second])
    assert rig.read(links.of, rig.read(parties.get, peer.id)).password == "our secret"
    assert rig.change(second_factors.spend, "admin", recovery[0])
    assert rig.change(second_factors.spend, "admin", pyotp.TOTP(secret).at(rig.time + 30))
    rig.command("archive", "verify", "--head", head)
    rig.command("archive", "export", "D-1", "--output", tmp_path / "bundle")
    subprocess.run(["sh", tmp_path / "bundle" / "verify.sh"], capture_output=True, check=True)
    rig.command("backup", tmp_path / "new.backup")
    for name in ("old", "new"):
        ebthub("restore", tmp_path / f"{name}.backup", "--home", tmp_path / name)
        ebthub("archive", "verify", "--home", tmp_path / name)
    (home / "vault.key").write_text(old_file)
    assert "from before `ebthub vault rotate`" in rig.command("trace", "D-1", code=1)


@pytest.mark.both_databases
@pytest.mark.parametrize("stage", ["offered", "in use", "documents", "index"])
def test_it_can_be_stopped_anywhere_and_the_hub_works_meanwhile(rig, monkeypatch, stage):
    monkeypatch.setattr(resealing, "_CHUNKS_AT_ONCE", 2)
    # Two requests with one reference, which only their accounts tell apart.
    rig.send(document(enrolment("T-1"), reference="D-1"))
    rig.send(document(enrolment("T-1").replace(ACCOUNT, "0099999999"), reference="D-2"))
    if stage == "offered":
        rig.change(handover.offer, rig.hub.vault.with_new_key())
    else:
        rotation.change_key(rig.hub, "tester")
    with monkeypatch.context() as patch:
        patch.setattr(indexing, "PAGE", 3)
        if stage in ("documents", "index"):
            next(resealing.documents(rig.hub, print) if stage == "documents" else resealing.index(rig.hub))
    assert "unfinished" in rig.command("doctor", code=1)
    rig.send(document(refusal("T-1"), reference="D-3", sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
    assert found(rig) == ["D-1", "D-3"]
    assert [each["document"] for each in json.loads(rig.command("requests", "--unanswered", "--json"))] == ["D-2"]
    rig.command("vault", "rotate")
    assert "changed 1 time" in rig.command("doctor")
    assert (found(rig), len(rig.collect(DISTRIBUTOR))) == (["D-1", "D-3"], 3)
    rig.command("archive", "verify")


def test_the_old_key_cannot_continue_or_rewrite_the_trail(rig):
    old = rig.hub.vault
    rig.command("vault", "rotate")
    with rig.hub.change("thief") as tx:
        tx.vault = old
        parties.set_suspended(tx, parties.get(tx, RETAILER), True)
    assert "was changed" in rig.command("archive", "verify", code=1)
    with rig.hub.change() as tx:
        tx.execute(text("DROP TRIGGER audit_no_delete"))
        tx.execute(text("DELETE FROM audit WHERE id >= (SELECT id FROM audit WHERE action = 'vault.rotated')"))
    assert "does not end under the vault key" in rig.command("archive", "verify", code=1)


def test_a_node_that_cannot_prove_itself_gets_no_key_and_nothing_changes(rig, monkeypatch):
    monkeypatch.setattr(rotation, "PATIENCE", 0)
    rig.change(availability.beat, "stranger")
    assert "stranger did not take the new key" in rig.command("vault", "rotate", code=1)
    asking = {"node": "stranger", "public_key": "11" * 32, "proof": "guessed", "is_done": False}
    rig.change(lambda tx: tx.execute(tables.handovers.insert().values(asking)))
    assert rig.change(handover.serve, rig.hub.vault) == {"stranger": False}
    assert rig.read(lambda tx: (tx.value(select(tables.handovers.c.answer)), tx.vault.generation)) == (None, 0)


def test_two_nodes_take_the_new_key_under_traffic(box, gpg, postgres, tmp_path):
    rig = Rig(box, gpg, {"database.url": postgres.new_database(), "workers.count": 1})
    nodes, contents, stop = [rig.local, second_node(box, rig.local)], [], threading.Event()
    stopped = shutil.copytree(rig.local.home, tmp_path / "stopped", ignore=shutil.ignore_patterns("run"))
    box.start(*nodes)
    wait_for("both beats", lambda: len(rig.read(availability.serving)) == 2)
    statuses = []

    def upload():
        while not stop.is_set() or len(contents) < 6:
            contents.append(document())
            fields = wire.login(rig.members[RETAILER], "Upload", ebt_document=rig.seal(contents[-1]))
            statuses.append(wire.post(nodes[len(contents) % 2], fields).status)

    (uploading := threading.Thread(target=upload)).start()
    try:
        said = ebthub("vault", "rotate", "--home", rig.local.home).output
    finally:
        stop.set()
        uploading.join()
    assert all(f":{node.hub.settings.listen.port}" in said for node in nodes)
    assert Vault.load(nodes[1].home / "vault.key").mark == rig.read(lambda tx: tx.vault.mark)
    wait_for("the jobs", lambda: not rig.read(jobs.waiting))
    assert (set(statuses), rig.collect(DISTRIBUTOR)) == ({200}, contents)
    newest = Vault(bytes.fromhex((rig.local.home / "vault.key").read_text().split()[0]))
    for row in rig.read(lambda tx: tx.rows(select(tables.chunks))):
        newest.open(row.data, payloads.place(row.payload, row.position))
    ebthub("archive", "verify", "--home", nodes[1].home)
    with pytest.raises(HubError, match=r"copy vault\.key"):
        Hub.open(stopped)
