"""A spoke sends again what a restored hub has lost."""

import json
import re
import shutil

import pytest

from ebthub.client.records import database
from ebthub.core.hub import Hub
from ebthub.sandbox.process import wait_for
from tests.client.conftest import Folder
from tests.support.commands import ebthub
from tests.support.documents import document, reference_of

SHEET = "Account Number,Consumer Name,Postal Code,Effective Date,Billing Method\n0012,Sample,K1A 0A1,2026-02-01,Split\n"


@pytest.fixture
def pair(box, tmp_path):
    local = box.hub("HUB-A", settings={"workers.count": 1})
    box.start(local)
    spokes = [Folder(local, name, tmp_path / name) for name in ("ER-1", "ED-2")]
    for spoke in spokes:
        spoke.join()
    return spokes


def restore(box, local, backup):
    local.stop()
    local.hub.close()
    shutil.rmtree(local.home)
    ebthub("restore", backup, "--home", local.home)
    local.hub = box.closing.enter_context(Hub.open(local.home))
    local.start()


def drop(spoke, reference):
    spoke.drop(f"{reference}.xml", document(reference=reference, sender="ER-1", recipient="ED-2"))


def waiting(spoke):
    return wait_for("the document", lambda: re.findall(r"\d{8}-[0-9a-f]{16}", spoke.run("list")))


def arrived(spoke, count):
    wait_for("the documents", lambda: spoke.run("list").count("PIPEDocument") >= count)
    received = json.loads(spoke.run("sync", "--json"))["received"]
    return [reference_of((spoke.path / "inbox" / name).read_bytes()) for name in received if ".fa." not in name]


def test_what_was_lost_goes_again_in_order_and_before_what_is_new(pair, box, tmp_path):
    sender, recipient = pair
    drop(sender, "kept")
    sender.run("sync")
    sender.operator("backup", tmp_path / "backup")
    drop(sender, "z-first")
    sender.run("sync")
    (sheets := sender.path / "sheets").mkdir()
    (sheets / "second.csv").write_text(SHEET)
    with (sender.path / "spoke.toml").open("a") as file:
        file.write('[[convert]]\nfolder = "sheets"\ntype = "EnrollRequest"\nrecipient = "ED-2"\n')
    sender.run("sync")
    restore(box, sender.local, tmp_path / "backup")
    drop(sender, "a-new")
    assert sender.run("sync").count("has been sent again") == 2
    order = arrived(recipient, 4)
    assert [each.partition("-")[0] for each in order] == ["kept", "z", "second", "a"]
    assert "sent again" not in sender.run("sync")
    wait_for("the fates", lambda: [each["fate"] for each in sender.status()] == ["accepted"] * 4)


def test_what_has_arrived_stays_and_a_changed_file_is_reported(pair, box, tmp_path):
    sender, recipient = pair
    drop(sender, "unacknowledged")
    sender.run("sync")
    sender.operator("backup", tmp_path / "backup")
    drop(sender, "arrived")
    sender.run("sync")
    assert arrived(recipient, 2) == ["unacknowledged", "arrived"]
    wait_for("the fate", lambda: sender.status("arrived")[0]["fate"] == "accepted")
    drop(sender, "changed")
    sender.run("sync")
    (sent := sender.path / "outbox" / "sent" / "changed.xml").write_bytes(
        sent.read_bytes().replace(b"Sample", b"Simple")
    )
    restore(box, sender.local, tmp_path / "backup")
    said = sender.run("sync")
    assert "sent again" not in said and "its file has been moved or changed" in said
    assert sent.with_name("changed.xml.rejected.txt").exists()
    assert arrived(recipient, 1) == []
    wait_for("its acknowledgement", lambda: "ED-2 answered Accept" in sender.operator("trace", "unacknowledged"))


def test_a_document_that_is_sent_again_keeps_its_doc_id_through_two_restores(pair, box, tmp_path):
    sender, recipient = pair
    sender.operator("backup", tmp_path / "backup")
    drop(sender, "lost")
    sender.run("sync")
    first_doc_id, (listed,) = sender.status()[0]["doc_id"], waiting(recipient)
    for _ in range(2):
        restore(box, sender.local, tmp_path / "backup")
        assert "has been sent again" in sender.run("sync")
        assert listed in sender.operator("trace", first_doc_id)
        assert waiting(recipient) == [listed]
    assert arrived(recipient, 1) == ["lost"]


def test_what_an_earlier_release_sent_goes_again_before_what_was_sent_later(pair, box, tmp_path):
    sender, recipient = pair
    sender.operator("backup", tmp_path / "backup")
    drop(sender, "first")
    sender.run("sync")
    with database.opened(sender.path / "inbox") as records, records:
        records.execute("UPDATE documents SET upload = json_remove(upload, '$.first_sent_at', '$.first_doc_id')")
    drop(sender, "second")
    sender.run("sync")
    restore(box, sender.local, tmp_path / "backup")
    sender.run("sync")
    assert arrived(recipient, 2) == ["first", "second"]


def test_a_spoke_follows_a_restored_hub_that_has_forgotten_the_pinned_certificate(box, pair, tmp_path):
    one, other = pair
    one.operator("backup", tmp_path / "backup")
    one.operator("certificate", "renew")
    drop(one, "LOST")
    one.run("sync")
    restore(box, one.local, tmp_path / "backup")
    assert "sent again" in one.run("sync")
    assert arrived(other, 1) == ["LOST"]
