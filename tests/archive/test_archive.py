import json
import subprocess
import zipfile

import pytest
from sqlalchemy import func, select, text

from ebthub.archive import integrity, retention
from ebthub.basics.stamps import DAY
from ebthub.core.parties import hub_keys, parties, party_keys
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.store import tables
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, bad_enrolment, document, enrolment
from tests.support.rig import Rig

pytestmark = pytest.mark.both_databases


def exchange(rig, reference):
    message = rig.send(document(enrolment(f"{reference}-GOOD"), bad_enrolment(f"{reference}-BAD"), reference=reference))
    rig.collect_sealed(RETAILER)
    rig.collect_sealed(DISTRIBUTOR)
    rig.send(answer_to(reference), DISTRIBUTOR)
    return message


def test_trace_by_document_transaction_or_doc_id(rig):
    message, home = exchange(rig, "D-1"), ("--home", rig.local.home)
    exchange(rig, "D-2")
    (journey,) = json.loads(ebthub("trace", "D-1", "--json", *home).stdout)
    assert (journey["standing"], journey["verdict"]) == (f"{DISTRIBUTOR} answered Accept", "PartialAccept")
    for name in (message.doc_id, journey["deliveries"][0]["doc_id"], journey["related"][0]["doc_id"]):
        assert json.loads(ebthub("trace", name, "--json", *home).stdout) == [journey]
    one = ebthub("trace", "D-1-BAD", *home).stdout
    assert "D-1-BAD (EnrollRequest): invalid, line 25: EffectiveDate" in one and "D-1-GOOD" not in one
    assert "nothing in the archive" in ebthub("trace", "%", *home, code=1).stderr


def test_search(rig):
    exchange(rig, "D-1")
    rig.time += 2 * DAY
    rig.send(document(recipient="NOBODY", reference="D-2"))

    def found(*arguments):
        rows = json.loads(ebthub("archive", "search", *arguments, "--json", "--home", rig.local.home).stdout)
        return [row["reference"][:3] for row in rows]

    assert (found(), found("--status", "noted")) == (["D-2", "D-1"], ["FA-"])
    assert found("D-1-GOOD") == found("--status", "partialaccept") == ["D-1"]
    assert found("--party", "NOBODY") == found("--status", "rejected") == ["D-2"]
    day = json.loads(ebthub("trace", "D-1", "--json", "--home", rig.local.home).stdout)[0]["received"][:10]
    assert found("--since", day, "--until", day) == ["D-1"]
    assert "not a date" in ebthub("archive", "search", "--since", "1/2/26", "--home", rig.local.home, code=1).stderr


def test_a_third_party_can_check_a_bundle_with_gpg_alone_after_every_key_has_changed(rig, gpg, tmp_path):
    message = exchange(rig, "D-1")
    signed = gpg.seal(content := document(reference="D-1"), rig.members[RETAILER].key, None)
    two_steps = rig.settled(rig.accept(gpg.seal(signed, None, rig.key)))
    party = rig.read(parties.get, RETAILER)
    rig.change(party_keys.add, party, [rig.box.make_key("next").public])
    rig.change(party_keys.remove, party, rig.members[RETAILER].key.public.fingerprint)
    rig.change(hub_keys.add, rig.box.make_key("next"))
    rig.change(hub_keys.activate)

    ebthub("archive", "export", "D-1", "-o", bundle := tmp_path / "bundle", "--home", rig.local.home)
    verdict = subprocess.run(["sh", bundle / "verify.sh"], capture_output=True, text=True)
    assert (verdict.returncode, verdict.stdout.count("good")) == (0, 7), verdict.stdout
    assert f"received/{message.doc_id}.content: signed by {message.signer}  {RETAILER}" in verdict.stdout
    assert (bundle / f"received/{two_steps.doc_id}.content").read_bytes() == content
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in bundle.rglob("*.*"))

    stem = bundle / "received" / message.doc_id
    (tmp_path / "empty").mkdir(mode=0o700)
    session = ["--override-session-key", stem.with_suffix(".session-key").read_text().strip()]
    command = [
        "gpg",
        "--homedir",
        tmp_path / "empty",
        "--batch",
        "--no-autostart",
        *session,
        "-d",
        stem.with_suffix(".encrypted"),
    ]
    assert subprocess.run(command, capture_output=True).stdout == stem.with_suffix(".content").read_bytes()

    stem.with_suffix(".content").write_bytes(b"forged")
    assert subprocess.run(["sh", bundle / "verify.sh"], capture_output=True, text=True).stdout.count("FAILED  ") == 2
    assert "message exported by cli:" in ebthub("trace", "D-1", "--home", rig.local.home).stdout


def test_what_could_not_be_decrypted_is_exported_as_it_came(rig, tmp_path):
    message = rig.settled(rig.accept(b"\x85\x01\x0c\x03 damaged"))
    ebthub("archive", "export", message.doc_id, "-o", tmp_path / "b.zip", "--home", rig.local.home)
    assert (
        zipfile.ZipFile(tmp_path / "b.zip").read(f"received/{message.doc_id}.encrypted") == b"\x85\x01\x0c\x03 damaged"
    )


@pytest.mark.parametrize(
    ("tampering", "fault"),
    [
        ("UPDATE audit SET actor = 'someone' WHERE id = 3", "audit entry 3 was changed"),
        ("DELETE FROM audit WHERE id = 3", "audit entry 4 was changed, or the one before it is missing"),
        ("DELETE FROM audit WHERE id > 5", "does not vouch for 2 of the messages"),
        ("UPDATE chunks SET data = substr(data, 2)", "is damaged"),
        ("DELETE FROM chunks", "is missing"),
        ("UPDATE messages SET received_at = received_at - 60", "differs from the audit trail in received_at"),
        ("UPDATE messages SET verdict = 'DocReject'", "in verdict"),
        ("UPDATE deliveries SET payload = (SELECT min(payload) FROM messages)", "not the ones in the audit trail"),
        ("DELETE FROM deliveries", "is missing"),
        ("DELETE FROM messages WHERE about_id IS NOT NULL", "is missing"),
    ],
)
def test_verify_finds_tampering(box, gpg, tampering, fault):
    rig = Rig(box, gpg)
    exchange(rig, "D-1")
    assert ebthub("archive", "verify", "--home", rig.local.home).stdout.startswith("0 fault(s)")
    for statement in ("DROP TRIGGER audit_no_update", "DROP TRIGGER audit_no_delete", tampering):
        rig.change(lambda tx, statement=statement: tx.execute(text(statement)))
    assert fault in ebthub("archive", "verify", "--home", rig.local.home, code=1).stdout


def test_a_head_kept_elsewhere_shows_a_trail_cut_short(rig):
    head = integrity.verify(rig.hub).head
    exchange(rig, "D-1")
    assert integrity.verify(rig.hub, head).faults == []
    assert "cut off" in integrity.verify(rig.hub, "0" * 64).faults[0]


def test_prune_spares_what_is_undelivered_or_inside_retention(rig):
    exchange(rig, "OLD")
    rig.send(document(reference="ANSWERED-LATE"))
    rig.collect_sealed(RETAILER)
    rig.collect_sealed(DISTRIBUTOR)
    rig.send(document(reference="UNCOLLECTED"))
    rig.time += 731 * DAY
    rig.send(answer_to("ANSWERED-LATE"), DISTRIBUTOR)
    rig.accept(b"not yet processed")
    assert retention.prune(rig.hub, "tester").removed == 0

    rig.time += 14 * DAY
    assert retention.prune(rig.hub, "tester", dry_run=True).removed == retention.prune(rig.hub, "tester").removed == 2
    left = rig.read(lambda tx: tx.values(select(tables.messages.c.reference).order_by(tables.messages.c.id)))
    assert (left[:2], len(left)) == (["ANSWERED-LATE", "UNCOLLECTED"], 4)
    assert rig.read(lambda tx: tx.value(select(func.count()).select_from(tables.chunks))) == 4 + 4
    assert integrity.verify(rig.hub).faults == []


def test_retention_cannot_be_set_under_24_months(tmp_path):
    result = ebthub("init", tmp_path, "--id", "H", "--set", "archive.retention_months=12", code=1)
    assert "archive.retention_months" in result.stderr


def test_operators_actions_are_in_the_trail(rig):
    ebthub("subscriber", "suspend", RETAILER, "--home", rig.local.home)
    (entry,) = json.loads(ebthub("archive", "audit", "--limit", 1, "--json", "--home", rig.local.home).stdout)
    assert (entry["action"], entry["subject"], entry["actor"][:4]) == ("party.suspended", RETAILER, "cli:")


def test_a_delivery_that_was_sealed_for_a_lost_key_is_sealed_anew_and_both_are_kept(rig, gpg, tmp_path):
    home, content = ("--home", rig.local.home), document(reference="LOST-KEY")
    message, new = rig.send(content), rig.box.make_key("new")
    (first,) = rig.collect_sealed(DISTRIBUTOR)
    party = rig.read(parties.get, DISTRIBUTOR)
    rig.change(party_keys.add, party, [new.public])
    rig.change(party_keys.remove, party, rig.members[DISTRIBUTOR].key.public.fingerprint)

    ebthub("requeue", message.doc_id, *home)
    (second,) = rig.collect_sealed(DISTRIBUTOR)
    with private_gnupg() as only_new, only_new.file(second) as sealed:
        (keyring := Keyring(only_new)).hold([new])
        with keyring.open(sealed, Correspondent([rig.key]), 10**6).content as opened:
            assert opened.read() == content
    assert integrity.verify(rig.hub).faults == []
    ebthub("archive", "export", "LOST-KEY", "-o", tmp_path / "bundle", *home)
    assert {first, second} < {path.read_bytes() for path in (tmp_path / "bundle" / "sent").glob("*.encrypted")}

    rig.collect(RETAILER)
    rig.time += 800 * DAY
    assert retention.prune(rig.hub, "tester").removed == 1
    assert rig.read(lambda tx: tx.rows(select(tables.chunks))) == []


def test_a_mistyped_head_is_not_taken_for_a_damaged_trail(rig):
    assert "a head is 64" in ebthub("archive", "verify", "--head", "abc", "--home", rig.local.home, code=1).output
