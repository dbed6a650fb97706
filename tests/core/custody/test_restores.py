"""A hub that has gone back in time says so, catches up, and repeats no number."""

import io
import json
import shutil
import time
from unittest import mock

import pytest

from ebthub.basics.stamps import stamp
from ebthub.core import audit, counters
from ebthub.core.alerts import alerts, outbox
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, mailboxes, payloads, recalls, restores
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Hub
from ebthub.core.node import run_once
from ebthub.core.work import posting
from ebthub.mailbox.replies import Entry
from ebthub.markets.naesb import incoming
from ebthub.markets.naesb.transport import sending
from ebthub.markets.ontario.peers import pulls
from ebthub.markets.rgma import transfers
from ebthub.sandbox.process import wait_for
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.markets.naesb.partner import report, said
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, document
from tests.support.peer import refresh

pytestmark = pytest.mark.both_databases


def go_back(local, backup):
    local.stop()
    local.hub.close()
    shutil.rmtree(local.home)
    return ebthub("restore", backup, "--home", local.home).stdout


def test_between_ebthubs_what_either_still_holds_arrives_once(box, tmp_path):
    a, b = (box.hub(name, settings={"peers.pull_interval": 0.3, "workers.count": 2}) for name in "AB")
    sender, recipient = box.spoke(box.subscriber(a, RETAILER)), box.spoke(box.subscriber(b, DISTRIBUTOR))
    box.peer(a, b)
    ebthub("backup", tmp_path / "b.zip", "--home", b.home)
    box.start(a, b)
    sent, inbox = [document(reference=f"D-{number}") for number in range(3)], tmp_path / "inbox"

    def collected(count):
        wait_for("documents", lambda: len(recipient.mailbox.directory()) == count)
        return [path.read_bytes() for path in recipient.sync(tmp_path / "outbox", inbox).received]

    sender.send(sent[0])
    (first,) = wait_for("the first", recipient.mailbox.directory)
    assert collected(1) == sent[:1]
    sender.send(sent[1])
    wait_for("the second", recipient.mailbox.directory)
    assert "It knows nothing after" in go_back(b, tmp_path / "b.zip")
    sender.send(sent[2])
    b.start()
    assert wait_for("the first again", recipient.mailbox.directory)[0].doc_id == first.doc_id
    assert collected(3) == sent[1:]
    (alert,) = (
        each for each in json.loads(ebthub("alerts", "--json", "--home", b.home).stdout) if each["kind"] == "restored"
    )
    assert any("What came from A between" in case["detail"] for case in alert["cases"])


def test_a_pulled_document_that_was_given_up_comes_again_under_a_new_doc_id(rig, peer):
    content, doc_ids = document(sender="FAR"), []
    for relisted in ("", "now"):
        rig.write(pulls.note_listed, peer.id, [Entry("20270101-0123456789abcdef", relisted=relisted)])
        sealed = payloads.prepare(rig.hub, io.BytesIO(rig.seal(content, peer.id)))
        rig.write(pulls.take, *rig.read(pulls.due, peer.id, 1), sealed)
        rig.drain()
        doc_ids += [each.doc_id for each in rig.read(mailboxes.listing, DISTRIBUTOR, "ebt", 9)]
        rig.command("give-up", doc_ids[-1], "--reason", "A test")
    assert len(set(doc_ids)) == 2 and doc_ids[0].startswith("20270101-")


def test_another_vendors_hub_is_asked_by_mail_and_can_be_offered_all_again(rig, peer):
    rig.send(document(recipient="FAR"))
    rig.collect("HUB-B")
    rig.time += 100
    since = stamp(rig.time)
    rig.send(content := document(recipient="FAR", reference="D-1"))
    rig.collect("HUB-B")
    rig.send(answer_to("D-1", sender="HUB-B"), "HUB-B")
    assert "offered 1 document" in rig.command("requeue", "--party", "HUB-B", "--since", since)
    assert rig.collect("HUB-B") == [content]

    rig.change(restores.note)
    rig.command("peer", "pull")
    asked = {mail.address: mail.body for mail in rig.mails()}
    assert f"requeue --party HUB-A --since {since}" in asked["hub-b@localhost"]
    assert "send again" in asked["er-2000-0001@localhost"]


@pytest.mark.parametrize("is_chained", [False, True])
def test_what_was_collected_a_second_time_is_offered_again_after_a_second_restore(rig, is_chained):
    def offered_since(moment):
        rig.command("requeue", "--party", DISTRIBUTOR, "--since", stamp(moment))
        rig.time = time.time() + 200
        return rig.collect(DISTRIBUTOR)

    rig.send(content := document())
    assert rig.collect(DISTRIBUTOR) == [content]
    assert offered_since(rig.time - 10) == [content]
    if is_chained:
        audit.chain_all(rig.hub)
    assert offered_since(rig.time + 50) == []
    assert offered_since(rig.time - 50) == [content]


def test_an_answer_from_before_a_restore_does_not_end_the_new_offer(rig):
    rig.send(content := document(reference="D-1"))
    assert rig.collect(DISTRIBUTOR) == [content]
    rig.upload(answer_to("D-1"), DISTRIBUTOR)
    rig.command("requeue", "--party", DISTRIBUTOR, "--since", stamp(rig.time - 10))
    rig.drain()
    assert rig.collect(DISTRIBUTOR) == [content]
    assert rig.collect(DISTRIBUTOR) == []


def offered_again_under_an_old_key(rig, content, party):
    sent = rig.send(content)
    assert rig.collect(party) == [content]
    rig.command("requeue", "--party", party, "--since", stamp(rig.time - 10))
    rig.change(recalls.stale, party)
    return sent


def accepted_late(rig, sent):
    rig.change(deadlines.acknowledged, mailboxes.onward(rig.read(mailboxes.made_from, sent.id)), "Accept")


def test_a_late_answer_does_not_end_an_offer_that_is_being_sealed_anew(rig):
    accepted_late(rig, offered_again_under_an_old_key(rig, content := document(), DISTRIBUTOR))
    rig.drain()
    assert (rig.collect(DISTRIBUTOR), rig.collect(DISTRIBUTOR)) == ([content], [])


def test_a_late_answer_does_not_end_the_alert_of_an_offer_that_stays_held(rig):
    sent = offered_again_under_an_old_key(rig, document(), DISTRIBUTOR)
    with mock.patch.object(Workspace, "reissue", side_effect=NeedsOperator("there is no valid key")):
        rig.drain()
        accepted_late(rig, sent)
        rig.drain()
    assert rig.alerts() == [(Kind.HELD, RETAILER)]


def test_what_a_peer_has_accepted_is_not_rerouted_when_it_is_sealed_anew(rig, peer):
    accepted_late(rig, offered_again_under_an_old_key(rig, content := document(recipient="FAR"), "HUB-B"))
    rig.members["FAR"] = rig.box.subscriber(rig.local, "FAR")
    rig.review()
    assert (rig.collect("FAR"), rig.collect("HUB-B")) == ([], [content])


def test_what_a_removed_subscriber_has_accepted_does_not_follow_it_or_hold_back_its_mail(rig, peer):
    accepted_late(rig, offered_again_under_an_old_key(rig, document(), DISTRIBUTOR))
    rig.command("subscriber", "remove", DISTRIBUTOR, "--force")
    refresh(peer, **{DISTRIBUTOR: "good"})
    rig.send(later := document())
    assert (rig.collect("HUB-B"), rig.alerts()) == ([later], [])


def test_a_997_from_before_a_restore_does_not_cancel_the_new_post(rig, partner):
    def post():
        run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
        rig.drain()

    upload = rig.upload(interchange(OURS, THEIRS), RETAILER, "naesb")
    rig.drain()
    post()
    rig.command("requeue", "--party", THEIRS, "--since", stamp(rig.time - 10))
    rig.change(lambda tx: deadlines.acknowledged(tx, mailboxes.onward(mailboxes.made_from(tx, upload.id)), "Accept"))
    post()
    delivery = mailboxes.onward(rig.read(mailboxes.made_from, upload.id))
    assert (len(partner.posts), delivery.state, delivery.verdict) == (2, "closed", "Accept")


def test_no_number_that_left_is_given_again(rig, tmp_path):
    def numbers(hub):
        control = [incoming._control_number(counters.take(hub, "x12", per_second=4)) for _ in range(5)]
        return {*control, *(transfers.new_id(hub) for _ in range(30))}

    rig.command("backup", tmp_path / "backup")
    given = [numbers(rig.hub)]
    for again in range(2):
        ebthub("restore", tmp_path / "backup", "--home", home := tmp_path / f"again-{again}")
        with Hub.open(home, lambda: rig.time + 60 * (again + 1)) as hub:  # noqa: B023
            with hub.change() as tx:
                restores.note(tx)
            given.append(numbers(hub))
    assert len(set.union(*given)) == 3 * 35


def test_what_a_restored_hub_had_in_hand_may_have_been_posted(rig, partner):
    upload = rig.upload(interchange(OURS, THEIRS), RETAILER, "naesb")
    rig.change(restores.note)
    rig.drain()
    partner.answer = lambda: report("EEDM121")
    run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
    rig.drain()
    assert [said(each)["outcome"] for each in rig.collect(RETAILER, "naesb")] == ["delivered"]
    assert partner.posts[0]["refnum"].startswith(str(int(upload.received_at * 1000)))


def test_a_database_that_is_put_back_by_hand_is_noticed_once(box, tmp_path):
    local = box.hub("HUB-A")
    local.hub.close()
    shutil.copy(local.home / "ebthub.db", tmp_path / "copy.db")
    box.subscriber(local, RETAILER)
    restores.watch(local.hub)
    local.hub.close()
    shutil.copy(tmp_path / "copy.db", local.home / "ebthub.db")
    for _ in range(2):
        restores.watch(local.hub)
    with local.hub.read() as tx:
        assert ([each.kind for each in alerts.listing(tx)], len(outbox.unsent(tx))) == ([Kind.RESTORED], 1)


def test_a_backup_holds_the_homes_files_however_they_are_named_and_names_the_rest(box, tmp_path):
    home = tmp_path / "HUB-A"
    (tmp_path / "password").write_text("secret")
    named = {"listen.certificate": str(home / "tls/cert.pem"), "listen.private_key": str(home / "tls/../tls/key.pem")}
    local = box.hub("HUB-A", settings={**named, "smtp.user": "hub", "smtp.password_file": str(tmp_path / "password")})
    said = ebthub("backup", tmp_path / "backup", "--home", home).stderr
    assert "smtp.password_file" in said and "listen" not in said
    certificate = local.certificate.read_bytes()
    shutil.rmtree(home / "tls")
    ebthub("restore", tmp_path / "backup", "--home", tmp_path / "elsewhere")
    with Hub.open(tmp_path / "elsewhere") as hub:
        assert (hub.home.path / hub.settings.listen.certificate).read_bytes() == certificate
    ebthub("doctor", "--home", tmp_path / "elsewhere")


def test_a_restore_that_fails_leaves_the_folder_that_was_made_for_it(box, tmp_path):
    (right := tmp_path / "right").write_text("sesame")
    (wrong := tmp_path / "wrong").write_text("barley")
    ebthub("backup", tmp_path / "backup", "--passphrase-file", right, "--home", box.hub("HUB-A").home)
    (home := tmp_path / "made").mkdir()
    said = ebthub("restore", tmp_path / "backup", "--passphrase-file", wrong, "--home", home, code=1).stderr
    assert ("passphrase is wrong" in said, list(home.iterdir())) == (True, [])
