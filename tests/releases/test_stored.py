"""What a release stored opens whole, and carries on. Only what is offered is used: no table, no internal module."""

import json
import re
import subprocess
import tarfile
from collections import Counter
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from ebthub.markets.isone.trials.sms import StandIn
from ebthub.sandbox.hubs import Sandbox
from ebthub.sandbox.process import Twistd, free_port, wait_for
from tests.releases import cast
from tests.releases.cast import DISTRIBUTOR, DUNS, FAR, LAPSED, METERS, NEAR, RETAILER, SUPPLIER, SYNCER, told
from tests.support.commands import ebthub
from tests.support.mail import mail_server

STORES = sorted(Path(__file__).parent.glob("*/stored.tar.xz"))
# Those of a message that are settled once it has been judged.
FIXED = ("doc_id", "market", "party", "received", "size", "sha256", "state", "verdict", "reference", "signer")
# Fields that are the running code's words, and not stored.
WORDING = {"advice", "title", "standing"}


class Stored:
    def __init__(self, archive, root):
        with tarfile.open(archive) as packed:
            packed.extractall(root)
        self.root, self.story = root, json.loads((root / "story.json").read_text())
        self.doc_ids = self.story["doc_ids"]

    def home(self, hub):
        return "--home", self.root / hub

    def documents(self, *names):
        return [(self.root / "documents" / name).read_bytes() for name in names]

    def require_whole(self, hub, home):
        """A later release may say more, but nothing else."""
        assert told("archive", "verify", "--head", self.story[hub]["head"], *home)["faults"] == []
        for command, before in self.story[hub]["listings"].items():
            now = told(*command.split(), *home)
            assert [row for row in before if not any(says(row, each) for each in now)] == [], command


def says(before, now):
    """Whether `now` says all that `before` did. The databases order rows of the same moment differently."""
    if isinstance(before, dict):
        return all(name in now and says(before[name], now[name]) for name in before.keys() - WORDING)
    if isinstance(before, list):
        return len(before) == len(now) and all(any(says(old, new) for new in now) for old in before)
    return before == now


class Market(Stored):
    """The stored hubs, moved to other ports and folders as their operators would move them."""

    def __init__(self, archive, box):
        super().__init__(archive, box.folder)
        self.closing = box.closing
        self.ports, self.console = {NEAR: free_port(), FAR: free_port()}, free_port()
        self.sms = self.closing.enter_context(StandIn(self.root / "stand-in"))
        self.smtp = self.closing.enter_context(mail_server())
        self.spokes, self.collected = {}, set()

    def url(self, hub, path="/mailbox"):
        return f"https://127.0.0.1:{self.ports[hub]}{path}"

    def start(self):
        for hub, other, partner, host in ((NEAR, FAR, DISTRIBUTOR, SUPPLIER), (FAR, NEAR, RETAILER, METERS)):
            home = self.home(hub)
            ebthub("peer", "edit", other, "--url", self.url(other), *home)
            ebthub("naesb", "partner", "edit", DUNS[partner], "--url", self.url(other, "/naesb/inbound"), *home)
            ebthub("rgma", "host", "edit", host, "--folder", self.root / f"host-{host}", *home)
        sms, home = self.sms, self.home(NEAR)
        assert "Test Participant" in ebthub("isone", "account", RETAILER, *home).stdout
        access = ("--url", sms.url, "--cert", sms.cert, "--key", sms.key, "--ca", sms.ca)
        ebthub("isone", "account", RETAILER, *access, *home)
        # The far one first: the posts to it are years old, and one more failure would end their tries.
        for hub, console in ((FAR, free_port()), (NEAR, self.console)):
            settings = {"listen.port": self.ports[hub], "console.port": console, **self.smtp.settings}
            environment = {f"EBTHUB_{name.upper().replace('.', '__')}": str(value) for name, value in settings.items()}
            daemon = Twistd(self.root / hub, self.root / f"{hub}.log", environment)
            self.closing.callback(daemon.stop)
            daemon.await_listening()

    def spoke(self, name, market="ebt"):
        if (name, market) not in self.spokes:
            url = self.url(FAR if name == DISTRIBUTOR else NEAR, cast.DOORS[market])
            self.spokes[name, market] = self.closing.enter_context(cast.spoke_in(self.root / f"spoke-{name}", url))
        return self.spokes[name, market]

    def collect(self, name, market, count):
        """Everything in a mailbox, once there is this much."""
        spoke = self.spoke(name, market)

        def listed():
            entries = spoke.mailbox.directory(include_downloaded=True)
            return [each for each in entries if each.doc_id not in self.collected]

        wait_for(f"{count} in the {market} mailbox of {name}", lambda: len(listed()) >= count, pause=0.1)
        doc_ids = [entry.doc_id for entry in listed()]
        contents = [spoke.receive(doc_id) for doc_id in doc_ids]
        self.collected |= set(doc_ids)
        for content in contents:
            spoke.acknowledge(content)
        return contents

    def api(self, path):
        headers = {"Authorization": f"Bearer {self.story['token']}"}
        request = Request(f"http://127.0.0.1:{self.console}/api/v1{path}", headers=headers)
        with build_opener(ProxyHandler({})).open(request, timeout=60) as answer:
            return json.load(answer)

    def journey(self, name):
        return self.api(f"/messages/{self.doc_ids[name]}")

    def await_repeats(self, name, count=1):
        def repeats():
            return [each for each in self.journey(name)["related"] if each["state"] == "repeated"]

        wait_for(f"a repeat of {name}", lambda: len(repeats()) == count, pause=0.1)

    def inbox(self, host, count):
        folder = self.root / f"host-{host}/inbox"
        wait_for(f"{count} files for {host}", lambda: len(list(folder.glob("[!.]*"))) >= count)
        return {file.name: file.read_bytes() for file in folder.glob("[!.]*")}


@pytest.fixture(scope="module", params=STORES, ids=lambda path: path.parent.name)
def archive(request):
    return request.param


@pytest.fixture(scope="module")
def market(archive, tmp_path_factory):
    with Sandbox(tmp_path_factory.mktemp("stored")) as box:
        market = Market(archive, box)
        market.start()
        yield market


def test_there_is_a_release_to_open():
    assert STORES


def test_the_homes_hold_what_they_held(archive, tmp_path, monkeypatch):
    stored = Stored(archive, tmp_path)
    for hub in (NEAR, FAR):
        stored.require_whole(hub, stored.home(hub))
    monkeypatch.setenv("EBTHUB_SFTP__PORT", "2222")
    assert stored.story["ssh_key"] in ebthub("rgma", "host-key", *stored.home(NEAR)).stdout


def test_what_was_archived_can_be_indexed_by_account(archive, tmp_path):
    stored = Stored(archive, tmp_path)
    account = re.search(rb"<AccountNumber>(\w+)", *stored.documents("ebt-finished"))[1].decode()
    search = ("archive", "search", "--account", account, *stored.home(NEAR))
    # Only the first release had no such index.
    assert bool(told(*search)) == (archive.parent.name != "d978996")
    ebthub("archive", "index", *stored.home(NEAR))
    assert stored.doc_ids["ebt-finished"] in [each["doc_id"] for each in told(*search)]
    stored.require_whole(NEAR, stored.home(NEAR))


@pytest.mark.both_databases
def test_the_backup_restores(archive, storage, tmp_path):
    stored = Stored(archive, tmp_path)
    home, into = stored.home("restored"), [f"--database-url={url}" for url in storage.values()]
    ebthub("restore", tmp_path / "backup.zip", "--passphrase-file", tmp_path / "passphrase", *into, *home)
    stored.require_whole(NEAR, home)
    assert "ST*814*0001" in ebthub("archive", "show", stored.doc_ids["naesb-finished"], *home).stdout
    for file in ("tls/cert.pem", "tls/key.pem"):
        assert (tmp_path / "restored" / file).read_bytes() == (tmp_path / NEAR / file).read_bytes()


def test_ontario_carries_on(market):
    unfinished = market.documents("ebt-unacknowledged", "ebt-waiting", "ebt-unjudged")
    assert Counter(each for each in market.collect(DISTRIBUTOR, "ebt", 4) if is_document(each)) == Counter(unfinished)

    assert market.journey("ebt-held")["state"] == "held"
    ebthub("key", "add", LAPSED, market.root / f"spoke-{LAPSED}/public.gpg", *market.home(NEAR))
    ebthub("requeue", market.doc_ids["ebt-held"], *market.home(NEAR))
    assert market.collect(LAPSED, "ebt", 1) == market.documents("ebt-held")

    market.spoke(RETAILER).send(*market.documents("ebt-finished"))
    market.await_repeats("ebt-finished")
    market.spoke(RETAILER).send(new := cast.ontario("ebt-new", RETAILER, DISTRIBUTOR))
    assert market.collect(DISTRIBUTOR, "ebt", 1) == [new]


def test_the_spoke_ends_its_sync(market):
    folder = market.root / f"spoke-{SYNCER}"
    market.spoke(RETAILER).send(new := cast.relay("relay-new", market.root / NEAR))
    asked = "/messages?reference=relay-new"
    wait_for("the new document", lambda: f"waiting for {SYNCER}" in str(market.api(asked)), pause=0.1)
    ebthub("spoke", "sync", "--config", folder / "spoke.toml", "--url", market.url(NEAR))

    received = [file.read_bytes() for file in (folder / "inbox").glob("*.xml") if not file.match("*.fa.xml")]
    assert Counter(received) == Counter([*market.documents("ebt-resealed", "ebt-fetched", "ebt-wanted"), new])
    # The two samples hold the same request, which earns the second a warning.
    kept = ["ebt-unsent", "ebt-uploaded", "ebt-uploaded.warning.txt"]
    assert sorted(file.name for file in (folder / "outbox/sent").iterdir()) == kept
    listed = told("spoke", "transactions", "--config", folder / "spoke.toml", "--url", market.url(NEAR))
    assert Counter(each["direction"] for each in listed) == {"sent": 2, "received": len(received)}
    for name in ("ebt-resealed", "ebt-fetched", "ebt-wanted"):
        wait_for(
            f"the answer to {name}", lambda name=name: f"{SYNCER} answered Accept" in market.journey(name)["standing"]
        )
    market.await_repeats("ebt-uploaded")

    spoke = market.spoke(RETAILER)

    def documents():
        return [each for each in spoke.mailbox.directory() if each.sender in (SYNCER, DISTRIBUTOR)]

    wait_for("three documents", lambda: len(documents()) >= 3, pause=0.1)
    arrived = Counter(spoke.receive(each.doc_id) for each in documents())
    assert arrived == Counter(market.documents("ebt-uploaded", "ebt-unsent", "ebt-listed"))


def test_naesb_carries_on(market):
    unfinished = market.documents("naesb-waiting", "naesb-retried", "naesb-unjudged")
    assert Counter(market.collect(DISTRIBUTOR, "naesb", 3)) == Counter(unfinished)

    assert market.journey("naesb-held")["fate"] == "held"
    ebthub("requeue", market.doc_ids["naesb-held"], *market.home(NEAR))
    market.spoke(RETAILER, "naesb").send(*market.documents("naesb-finished"))
    market.await_repeats("naesb-finished")
    market.spoke(RETAILER, "naesb").send(new := cast.x12(100))
    assert Counter(market.collect(DISTRIBUTOR, "naesb", 2)) == Counter([*market.documents("naesb-held"), new])
    for name in ("naesb-retried", "naesb-unjudged", "naesb-held"):
        wait_for(f"the 997 for {name}", lambda name=name: market.journey(name)["standing"].endswith("answered Accept"))


def test_rgma_carries_on(market):
    outbox = market.root / f"host-{SUPPLIER}/outbox"
    (outbox / "again").write_bytes(*market.documents("rgma-finished"))
    (outbox / "new").write_bytes(new := cast.gas("00000100"))
    answers = market.inbox(SUPPLIER, 4)
    assert sorted(answers) == ["again.nack", "new.ack", "rgma-retried.ack", "rgma-unjudged.ack"]
    unfinished = ("rgma-retried", "rgma-unjudged")
    assert market.inbox(METERS, 3) == {**dict(zip(unfinished, market.documents(*unfinished), strict=True)), "new": new}


def test_iso_new_england_carries_on(market):
    """An old bid must not reach the market unless an operator says so."""
    unfinished = ("isone-held", "isone-retried", "isone-unjudged")
    outcomes = [json.loads(each) for each in market.collect(RETAILER, "isone", 2)]
    assert sorted((each["reference"], each["held"]) for each in outcomes) == [(name, True) for name in unfinished[:2]]
    assert market.sms.asked == []

    # The third waits behind the second, and is then out of date itself.
    ebthub("requeue", *(market.doc_ids[name] for name in unfinished[:2]), *market.home(NEAR))
    wait_for("the third", lambda: market.journey("isone-unjudged")["fate"] == "held", pause=0.1)
    ebthub("requeue", market.doc_ids["isone-unjudged"], *market.home(NEAR))
    spoke, new = market.spoke(RETAILER, "isone"), cast.bid(100)
    spoke.send(*market.documents("isone-finished"), cast.BIDS | {"reference": "isone-finished"})
    spoke.send(new, cast.BIDS | {"reference": "isone-new"})
    outcomes = {each["reference"]: each["outcome"] for each in map(json.loads, market.collect(RETAILER, "isone", 6))}
    assert outcomes == {**dict.fromkeys((*unfinished, "isone-new"), "accepted"), "isone-finished": "repeated"}
    submitted = [content for asked in market.sms.asked for _, content in asked.files.values()]
    assert submitted == [*market.documents(*unfinished), new]


def test_the_unsent_mail_goes_once(market):
    before = [mail for hub in (NEAR, FAR) for mail in market.story[hub]["listings"]["alerts mail"]]
    wanted = Counter((mail["to"], *mail["body"].split()) for mail in before)

    def sent():
        return Counter((*to, *mail.get_content().split()) for to, mail in market.smtp.received)

    wait_for("the old mail", lambda: not wanted - sent())
    assert wanted and {mail: sent()[mail] for mail in wanted} == wanted


@pytest.mark.parametrize("name", ["ebt-finished", "ebt-resealed", "naesb-finished", "rgma-finished", "isone-finished"])
def test_an_old_document_is_traced_and_proved(market, name, tmp_path):
    doc_id, home = market.doc_ids[name], market.home(NEAR)
    assert re.search(f"received from .* as {doc_id}", ebthub("trace", doc_id, *home).stdout)
    ebthub("archive", "export", doc_id, "--output", tmp_path, *home)
    assert [(tmp_path / f"received/{doc_id}.content").read_bytes()] == market.documents(name)
    assert bool(list(tmp_path.glob("sent/*-earlier-1.content"))) == (name == "ebt-resealed")
    checked = subprocess.run(["sh", tmp_path / "verify.sh"], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_the_archives_are_sound_afterwards(market):
    for hub in (NEAR, FAR):
        home, before = market.home(hub), market.story[hub]
        assert told("archive", "verify", "--head", before["head"], *home)["faults"] == []
        now = {each["doc_id"]: each for each in told("archive", "search", "--limit", 1000, *home)}
        delivered = Counter(
            (each["market"], each["sender"], each["reference"]) for each in now.values() if each["state"] == "delivered"
        )
        assert set(delivered.values()) == {1}
        for old in before["listings"]["archive search --limit 1000"]:
            if old["state"] not in ("received", "held"):
                assert [now[old["doc_id"]][name] for name in FIXED] == [old[name] for name in FIXED]


def is_document(content):
    return b"FunctionalAcknowledgement" not in content
