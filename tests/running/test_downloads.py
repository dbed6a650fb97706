"""A download that storage could not write down at the time is still not offered twice, and a stale one is refused."""

from contextlib import contextmanager

import pytest

from ebthub.client import Refused
from ebthub.core.custody import mailboxes
from ebthub.core.custody.states import Step
from ebthub.sandbox.process import wait_for
from tests.support.documents import DISTRIBUTOR, RETAILER, document
from tests.support.rig import Rig


@pytest.fixture(scope="module")
def rig(module_box, gpg):
    rig = Rig(module_box, gpg)
    rig.local.start()
    return rig


@contextmanager
def failing_writes(rig):
    def run(statement):
        with rig.hub.change() as tx:
            tx.connection.exec_driver_sql(statement)

    run("CREATE TRIGGER failing BEFORE UPDATE ON deliveries BEGIN SELECT * FROM nowhere; END")
    try:
        yield
    finally:
        run("DROP TRIGGER failing")


@pytest.fixture
def unnoted(rig):
    rig.upload(document())
    with rig.members[DISTRIBUTOR].mailbox() as mailbox, rig.members[RETAILER].mailbox() as other:
        (entry,) = wait_for("the document", mailbox.directory)
        with failing_writes(rig):
            mailbox.download(entry.doc_id)
            with pytest.raises(Refused, match="503"):
                mailbox.directory()
            assert other.directory()
        yield mailbox, entry.doc_id


def test_it_is_not_listed_when_storage_is_back(unnoted):
    mailbox, _ = unnoted
    assert mailbox.directory() == []


def test_it_is_written_down_unasked_and_once_for_other_nodes_to_see(rig, unnoted):
    _, doc_id = unnoted
    wait_for("the note", lambda: rig.read(mailboxes.find, doc_id).state == "downloaded")
    assert rig.local.log.read_text().count(f"{doc_id} to {DISTRIBUTOR}: downloaded") == 1


def test_what_is_sealed_for_a_former_key_is_not_served_even_after_it_was_handed_back(rig):
    rig.upload(document())
    with rig.members[DISTRIBUTOR].mailbox() as mailbox:
        (entry,) = wait_for("the document", mailbox.directory)
        for step in (Step.EXPIRE, Step.HOLD, Step.HAND_BACK):
            assert rig.change(mailboxes.advance, rig.read(mailboxes.find, entry.doc_id), step)
            with pytest.raises(Refused, match="sealed anew"):
                mailbox.download(entry.doc_id)
