"""Keys change under documents in hand, in mailboxes and in the archive."""

import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from ebthub.basics.stamps import DAY
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, push_queue, recalls
from ebthub.core.parties import registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.core.work.posting import Push
from ebthub.monitor import availability, expiry
from ebthub.pgp import keys
from ebthub.web import tls
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.support.documents import DISTRIBUTOR, RETAILER, document

pytestmark = pytest.mark.both_databases


@pytest.fixture
def own(rig, gpg, tmp_path):
    """A party whose key lives in the test's GnuPG, and signs with a subkey."""
    fingerprint = gpg.make_key(usage="cert")
    gpg.run("--passphrase", "", "--quick-add-key", fingerprint, "ed25519", "sign")
    given = Particulars("Own", "own", "password", "own@localhost")
    registration.add(rig.hub, "tester", Role.SUBSCRIBER, "OWN", given, [first := gpg.public(fingerprint)])

    def add(data=None, code=0):
        (tmp_path / "key.asc").write_bytes(data or gpg.public(fingerprint))
        return rig.command("key", "add", "OWN", tmp_path / "key.asc", code=code)

    def sealed(reference, *options):
        content = document(sender="OWN", reference=reference)
        return gpg.run(*options, "-u", fingerprint, "-r", gpg.learn(rig.key), "-se", data=content).stdout

    def edit(*answers):
        gpg.run(
            "--passphrase",
            "",
            "--command-fd=0",
            "--edit-key",
            fingerprint,
            data="\n".join([*answers, "save", ""]).encode(),
        )

    certificate = Path(gpg.home, "openpgp-revocs.d", f"{fingerprint}.rev").read_bytes().replace(b":-----", b"-----")
    return SimpleNamespace(
        fingerprint=fingerprint, first=first, add=add, sealed=sealed, edit=edit, certificate=certificate
    )


def verify(rig, reference, folder):
    rig.command("archive", "export", reference, "--output", folder)
    return subprocess.run(["sh", folder / "verify.sh"], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("how", ["key", "certificate", "subkey"])
def test_a_revocation_takes_effect_at_once_and_is_not_undone(rig, gpg, own, how, tmp_path):
    before, in_hand, after = (own.sealed(f"D-{number}") for number in range(3))
    rig.settled(rig.accept(before, "OWN"))
    waiting = rig.accept(in_hand, "OWN")
    if how == "subkey":
        own.edit("key 2", "revkey", "y", "1", "", "y")
    else:
        gpg.run("--import", data=own.certificate)
    assert "revoked" in own.add(own.certificate if how == "certificate" else None)
    assert "revoked" in own.add(own.first)
    assert "revoked key" in rig.settled(rig.accept(after, "OWN")).cause
    assert "revoked since" in verify(rig, "D-0", tmp_path / "bundle")

    own.add(keys.armoured([rig.box.make_key("new").public]).encode())
    rig.requeue(waiting.doc_id)
    assert rig.settled(waiting).verdict == "Accept"


def test_evidence_verifies_after_a_signing_subkey_has_been_replaced(rig, gpg, own, tmp_path):
    rig.settled(rig.accept(own.sealed("D-1", "--textmode"), "OWN"))
    own.edit("key 2", "delkey", "y")
    gpg.run("--passphrase", "", "--quick-add-key", own.fingerprint, "ed25519", "sign")
    own.add()
    assert rig.settled(rig.accept(own.sealed("D-2"), "OWN")).verdict == "Accept"
    assert all("FAILED" not in verify(rig, each, tmp_path / each) for each in ("D-1", "D-2"))


def test_a_key_that_is_removed_still_counts_for_what_had_come_and_opens_nothing_that_waits(rig, tmp_path):
    rig.send(waiting := document(sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)
    in_hand, old, new = rig.upload(document()), rig.members[RETAILER].key, rig.box.make_key("new")
    (tmp_path / "new.asc").write_text(keys.armoured([new.public]))
    rig.command("key", "add", RETAILER, tmp_path / "new.asc")
    rig.command("key", "remove", RETAILER, old.public.fingerprint)
    assert rig.collect_sealed(RETAILER) == []
    assert (rig.settled(in_hand).verdict, rig.send(document()).state) == ("Accept", "rejected")
    sealed = rig.collect_sealed(RETAILER)
    assert rig.gpg.open(sealed[0], new, rig.key) == waiting
    assert not any(rig.gpg.key_ids(old) & rig.gpg.recipients(each) for each in sealed)


def test_the_warning_is_about_the_certificate_that_is_served(rig):
    files = rig.local.certificate, rig.local.home / "tls" / "key.pem"
    tls.write_self_signed(*files, "old", days=5)
    served = tls.ServerCertificate(*files)
    tls.write_self_signed(*files, "new")
    files[1].write_text("unreadable")
    rig.change(availability.beat, "node", certificate_end=served.end())
    assert served.end() < time.time() + 6 * DAY
    assert [duty.alert for duty in rig.read(lambda tx: list(expiry.duties(rig.hub, tx)))] == [Kind.EXPIRY]


def test_a_post_that_fails_for_good_during_a_change_of_key_stays_held(rig, partner):
    delivery = mailboxes.onward(
        rig.read(mailboxes.made_from, rig.send(interchange(OURS, THEIRS), RETAILER, "naesb").id)
    )
    push = Push(rig.hub, delivery, rig.read(push_queue.next_due, "naesb", THEIRS))
    rig.change(recalls.stale, THEIRS)
    rig.write(push.hold, "no answer")
    rig.drain()
    assert (rig.read(mailboxes.get, delivery.id).held_for, rig.read(push_queue.lanes_due, "naesb")) == ("no answer", [])
