import itertools
import json
import os
import re
import subprocess
import sysconfig
from dataclasses import replace

import pytest

from ebthub.client import HubError, Mailbox, Refused, Spoke, Unreachable, names
from ebthub.core.parties import parties, party_keys
from ebthub.core.work import jobs
from ebthub.pgp import keys
from ebthub.sandbox.process import wait_for
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, ROOT, Answer, bad_enrolment, document, enrolment
from tests.support.rig import Rig


@pytest.fixture(scope="module")
def rig(module_box, gpg):
    rig = Rig(module_box, gpg)
    rig.local.start()
    return rig


@pytest.fixture(autouse=True)
def empty_mailboxes(rig):
    yield
    for member in rig.members.values():
        settle(rig)
        with Spoke(member.mailbox(), *member.key_files()) as spoke:
            for entry in spoke.mailbox.directory(include_downloaded=True):
                spoke.acknowledge(spoke.receive(entry.doc_id))
    settle(rig)


def settle(rig):
    wait_for("the jobs", lambda: not rig.read(jobs.waiting))


def test_a_connection_is_kept_until_the_hub_closes_it(box, monkeypatch):
    monkeypatch.setattr("ebthub.client.mailbox._FRESH", 3600)
    member = box.subscriber(local := box.hub("HUB-R"), RETAILER)
    local.start()
    with member.mailbox() as mailbox:
        sockets = []
        for restarts in (False, False, True):
            if restarts:
                local.stop()
                local.start()
            assert mailbox.directory() == []
            sockets.append(mailbox._connection.sock)
    assert sockets[0] is sockets[1] is not sockets[2]


def configured(member, folder):
    secret, hub = member.key_files()
    (folder / "outbox").mkdir(parents=True)
    (folder / "password").write_text(member.password)
    values = {"url": member.home.url(), "id": member.id, "user": member.user, "password_file": "password"}
    values |= {
        "ca": member.home.certificate,
        "secret_key": secret,
        "hub_key": hub,
        "outbox": "outbox",
        "inbox": "inbox",
    }
    (folder / "spoke.toml").write_text("".join(f'{name} = "{value}"\n' for name, value in values.items()))
    return "--config", folder / "spoke.toml"


def test_upload_list_and_download(rig, tmp_path):
    retailer, distributor = (configured(rig.members[party], tmp_path / party) for party in (RETAILER, DISTRIBUTOR))
    (file := tmp_path / "one.xml").write_bytes(document())
    assert "received as" in ebthub("spoke", "upload", file, *retailer).stdout
    settle(rig)
    (entry,) = json.loads(ebthub("spoke", "list", "--json", *distributor).stdout)
    assert ebthub("spoke", "download", entry["doc_id"], *distributor).stdout_bytes == file.read_bytes()
    assert "400" in ebthub("spoke", "download", "nothing", "-o", tmp_path / "out", *distributor, code=1).stderr
    assert not (tmp_path / "out").exists()


def test_sync_sends_collects_and_acknowledges(rig, tmp_path):
    retailer, distributor = (configured(rig.members[party], tmp_path / party) for party in (RETAILER, DISTRIBUTOR))
    outbox = tmp_path / RETAILER / "outbox"
    (outbox / "a-half-written.xml").write_bytes(document()[:300])
    (outbox / "b.xml").write_bytes(document(enrolment(), bad_enrolment(), reference="SYNC-1"))
    (outbox / "c.xml.part").write_bytes(document())
    assert "a-half-written.xml: not well-formed" in ebthub("spoke", "sync", *retailer, code=1).stderr
    left = sorted(path.name for path in outbox.rglob("*.*"))
    assert left == [
        "a-half-written.xml",
        "a-half-written.xml.not-sent.txt",
        "b.xml",
        "b.xml.rejected.txt",
        "c.xml.part",
    ]
    assert (outbox / "sent" / "b.xml").exists()
    (outbox / "a-half-written.xml").unlink()

    settle(rig)
    for party in (distributor, retailer):
        ebthub("spoke", "sync", *party)
    (received,) = (tmp_path / DISTRIBUTOR / "inbox").glob("*.xml")
    assert received.read_bytes() == document(enrolment(), "", reference="SYNC-1")
    (answer,) = (tmp_path / RETAILER / "inbox").glob("*.fa.xml")
    assert Answer(answer.read_bytes()).status == "PartialAccept"
    settle(rig)
    assert f"{DISTRIBUTOR} answered Accept" in ebthub("trace", "SYNC-1", "--home", rig.local.home).stdout

    received.unlink()
    assert ebthub("spoke", "sync", *distributor).stdout == ""
    ebthub("requeue", received.stem, "--home", rig.local.home)
    ebthub("spoke", "sync", *distributor)
    assert received.exists()


def test_sync_recovers_from_a_wrong_key_once_the_delivery_is_requeued(rig, tmp_path):
    inbox, right = tmp_path / "inbox", rig.members[DISTRIBUTOR]
    spoke, lost = rig.box.spoke(right), rig.box.make_key("lost").public
    party = rig.read(parties.get, DISTRIBUTOR)

    def swap(old, new):
        rig.change(party_keys.add, party, [new])
        rig.change(party_keys.remove, party, old.fingerprint)

    swap(right.key.public, lost)
    message = rig.upload(content := document())
    settle(rig)
    assert "can then requeue it" in spoke.sync(tmp_path / "outbox", inbox).errors[0]
    swap(lost, right.key.public)
    ebthub("requeue", message.doc_id, "--home", rig.local.home)
    report = spoke.sync(tmp_path / "outbox", inbox)
    assert (report.errors, [path.read_bytes() for path in report.received]) == ([], [content])


class Interrupted(BaseException):
    pass


def test_sync_interrupted_at_every_step_neither_loses_nor_doubles(rig, tmp_path, monkeypatch):
    spoke = rig.box.spoke(rig.members[RETAILER])
    outbox, inbox = tmp_path / "out", tmp_path / "in"
    outbox.mkdir()

    def interrupting(function, steps, at):
        def wrapped(*arguments, **options):
            result = function(*arguments, **options)
            if next(steps) == at:
                raise Interrupted
            return result

        return wrapped

    def take():
        found = {path: path.read_bytes() for path in inbox.glob("*.xml")}
        for path in found:
            path.unlink()
        return [content for path, content in found.items() if not path.name.endswith(".fa.xml")]

    for at in itertools.count():
        outgoing, incoming = document(), document(sender=DISTRIBUTOR, recipient=RETAILER)
        (outbox / "next.xml").write_bytes(outgoing)
        rig.upload(incoming, DISTRIBUTOR)
        settle(rig)
        steps, finished = itertools.count(), False
        with monkeypatch.context() as patch:
            for owner, name in ((spoke, "send"), (spoke, "receive_to"), (spoke, "acknowledge"), (os, "replace")):
                patch.setattr(owner, name, interrupting(getattr(owner, name), steps, at))
            try:
                finished = bool(spoke.sync(outbox, inbox))
            except Interrupted:
                spoke.mailbox.close()
        taken = take()
        for _ in range(2):
            settle(rig)
            assert spoke.sync(outbox, inbox).errors == []
            taken += take()
        assert taken == [incoming]
        assert [each for each in rig.collect(DISTRIBUTOR) if b"<PIPEDocument" in each] == [outgoing]
        assert spoke.mailbox.directory(include_downloaded=True) == []
        if finished:
            break
    assert at >= 8


@pytest.mark.parametrize("stays_listed", [False, True])
def test_a_withdrawn_document_is_overtaken_only_if_the_hub_keeps_listing_it(rig, tmp_path, monkeypatch, stays_listed):
    for content in (sent := [document(), document()]):
        rig.upload(content)
    settle(rig)
    spoke = rig.box.spoke(rig.members[DISTRIBUTOR])
    first, second = spoke.mailbox.directory()
    outdated = itertools.repeat([replace(first, doc_id="20260115-0123456789abcdef"), second], 9 if stays_listed else 1)
    directory = spoke.mailbox.directory
    monkeypatch.setattr(spoke.mailbox, "directory", lambda **asked: next(outdated, None) or directory(**asked))
    report = spoke.sync(tmp_path / "out", tmp_path / "in")
    assert [path.read_bytes() for path in report.received] == (sent[1:] if stays_listed else sent)
    assert ["no such doc_id" in each for each in report.errors] == [True] * stays_listed


def test_a_document_not_signed_by_the_expected_hub_never_reaches_the_inbox(rig, tmp_path):
    rig.upload(document())
    settle(rig)
    member = rig.members[DISTRIBUTOR]
    (tmp_path / "other.gpg").write_bytes(rig.members[RETAILER].key.public.material)
    with Spoke(member.mailbox(), member.key_files()[0], tmp_path / "other.gpg") as spoke:
        report = spoke.sync(tmp_path / "out", tmp_path / "in")
    assert (report.received, "not to be trusted" in report.errors[0]) == ([], True)
    assert len(rig.box.spoke(member).sync(tmp_path / "out", tmp_path / "in").received) == 1


def test_the_clients_errors(rig):
    member = rig.members[RETAILER]
    with pytest.raises(Unreachable, match="certificate is not trusted"):
        Mailbox(rig.local.url(), member.id, member.user, member.password).directory()
    with (
        pytest.raises(Refused) as refused,
        Mailbox(rig.local.url(), member.id, "x", "y", ca=rig.local.certificate) as box,
    ):
        box.upload(bytes(30_000_000))
    assert refused.value.status == 403
    with pytest.raises(HubError, match="https://"):
        Mailbox("http://127.0.0.1/mailbox", "a", "b", "c")


def test_a_doc_id_cannot_choose_a_path():
    assert all(re.fullmatch(r"[\w%-]{1,100}", names.safe(each)) for each in ("../../x", "..", "a/b", "é" * 200))
    assert names.safe("nul") == "%6Eul"


def test_the_curl_and_gpg_commands_in_the_docs(rig, tmp_path, gpg):
    member = rig.members[RETAILER]
    page = (ROOT / "docs" / "curl-and-gpg.md").read_text()
    settings, *steps = re.findall(r"```sh\n(.*?)```", page, re.S)
    settings = settings.replace("https://127.0.0.1:8443/mailbox", rig.local.url()).replace(
        "=retailer", f"={member.user}"
    )
    gpg.learn(member.key)
    # As just after a rotation: the key that signs is not the first.
    former = rig.box.make_key("former").public
    (tmp_path / "hub.asc").write_text(keys.armoured([former]) + keys.armoured(rig.local.public_keys()))
    (tmp_path / "hub.pem").write_bytes(rig.local.certificate.read_bytes())
    (tmp_path / "password.txt").write_text(member.password + "\n")
    script = settings.replace("you@localhost", member.key.public.fingerprint) + "".join(steps)
    environment = {"GNUPGHOME": gpg.home, "PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script], cwd=tmp_path, env=environment, capture_output=True, timeout=90
    )
    assert done.returncode == 0, done.stderr.decode()
    settle(rig)
    assert {path.read_bytes() for path in tmp_path.glob("2*.xml")} > {(tmp_path / "document.xml").read_bytes()}
    assert f"{RETAILER} answered Accept" in ebthub("trace", "CURL-1", "--home", rig.local.home).stdout
