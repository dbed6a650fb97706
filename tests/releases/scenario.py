"""Run by make.py on a release's code: trade in all four markets, leave work unfinished in every way, and pack it up."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import ebthub as release
from ebthub.client import Unreachable
from ebthub.markets.isone.trials.sms import Reply, StandIn
from ebthub.markets.naesb.trials.partners import trade
from ebthub.markets.rgma.trials.hosts import add_gateway, add_host
from ebthub.sandbox import sandbox
from ebthub.sandbox.process import free_port, wait_for
from ebthub.web.tls import write_self_signed
from tests.releases import cast, interface
from tests.releases.cast import DISTRIBUTOR, FAR, LAPSED, METERS, NEAR, RETAILER, SUPPLIER, SYNCER, told
from tests.support.commands import ebthub

QUICK = {"peers.pull_interval": 0.5, "rgma.scan_interval": 0.2, "rgma.quiet_time": 0.2, "workers.count": 1}
CENTURY = 36500


class Scenario:
    def __init__(self, box):
        self.box, self.root = box, box.folder
        self.near, self.far = (box.hub(name, settings=QUICK | {"console.port": free_port()}) for name in (NEAR, FAR))
        self.home = ("--home", self.near.home)
        self.sms = box.closing.enter_context(StandIn(self.root / "stand-in"))
        self.members, self.story = {}, {}
        (self.root / "documents").mkdir()

    def enrol(self):
        box, near, far = self.box, self.near, self.far
        for hub in (near, far):
            write_self_signed(hub.certificate, hub.certificate.with_name("key.pem"), hub.id, days=CENTURY)
        for name in (RETAILER, DISTRIBUTOR, SYNCER, LAPSED):
            member = box.subscriber(far if name == DISTRIBUTOR else near, name, duns=cast.DUNS.get(name))
            self.members[name] = member
            self.equip(member)
        box.peer(near, far)
        trade(self.members[RETAILER], self.members[DISTRIBUTOR], signed_receipts="required")
        add_host(near, SUPPLIER, "SOP:SUP", test=True)
        add_host(far, METERS, "ONS:MAM", test=True)
        add_gateway(near, far, "ONS:MAM")
        add_gateway(far, near, "SOP:SUP")
        access = ("--url", self.sms.url, "--cert", self.sms.cert, "--key", self.sms.key, "--ca", self.sms.ca)
        ebthub("isone", "account", RETAILER, *access, *self.home)
        ebthub("schemas", "install", "tests/data/relay-set", *self.home)
        shutil.copytree("tests/data/relay-set", self.members[SYNCER].folder / "relay-set")
        with (self.members[SYNCER].folder / "spoke.toml").open("a") as file:
            file.write('schemas = ["relay-set"]\noutbox = "outbox"\ninbox = "inbox"\n')
        (self.root / "passphrase").write_text("a throwaway passphrase")
        ebthub("operator", "add", "keeper", "--password-file", self.root / "passphrase", *self.home)
        self.story["token"] = ebthub("operator", "token", "keeper", *self.home).stdout.strip()
        with patch.dict(os.environ, EBTHUB_SFTP__PORT=str(free_port())):
            self.story["ssh_key"] = ebthub("rgma", "host-key", *self.home).stdout.split()[-1]

    def equip(self, member):
        member.key_files()
        (member.folder / "public.gpg").write_bytes(member.key.public.material)
        (member.folder / "password").write_text(member.password)
        shutil.copy(member.home.certificate, member.folder / "hub.pem")
        given = {"url": member.home.url(), "id": member.id, "user": member.user, "password_file": "password"}
        given |= {"ca": "hub.pem", "secret_key": "secret.gpg", "hub_key": "hub.gpg"}
        (member.folder / "spoke.toml").write_text("".join(f'{name} = "{value}"\n' for name, value in given.items()))

    def spoke(self, name, market="ebt"):
        return cast.spoke_in(self.members[name].folder, self.members[name].home.url(cast.DOORS[market]))

    def keep(self, name, content):
        (self.root / "documents" / name).write_bytes(content)
        return content

    def send(self, name, content, market="ebt", sender=RETAILER, fields=None):
        with self.spoke(sender, market) as spoke:
            doc_id = spoke.send(self.keep(name, content), fields).doc_id
        self.story.setdefault("doc_ids", {})[name] = doc_id

    def ontario(self, name, recipient, sender=RETAILER):
        self.send(name, cast.ontario(name, sender, recipient), sender=sender)

    def bid(self, name, megawatts):
        self.send(name, cast.bid(megawatts), "isone", fields=cast.BIDS | {"reference": name})

    def gas(self, name, file_id):
        file = self.root / f"host-{SUPPLIER}/outbox" / name
        file.write_bytes(self.keep(name, cast.gas(file_id)))
        wait_for(f"{name} to be taken", lambda: not file.exists())
        self.story["doc_ids"][name] = told("archive", "search", "--market", "rgma", *self.home)[0]["doc_id"]

    def reaches(self, name, words):
        """Waits until the trace of a document says this."""
        doc_id = self.story["doc_ids"][name]
        wait_for(f"{name}: {words}", lambda: words in ebthub("trace", doc_id, *self.home).stdout, 30, 0.2)
        return told("trace", doc_id, *self.home)[0]

    def collect(self, name, market, count, *, acknowledge=True):
        with self.spoke(name, market) as spoke:
            wait_for(f"mail for {name}", lambda: len(spoke.mailbox.directory()) == count, 30)
            for entry in spoke.mailbox.directory():
                content = spoke.receive(entry.doc_id)
                if acknowledge:
                    spoke.acknowledge(content)

    def finish_some(self):
        self.ontario("ebt-finished", DISTRIBUTOR)
        self.send("naesb-finished", cast.x12(1), "naesb")
        self.gas("rgma-finished", "00000001")
        self.bid("isone-finished", 1)
        for mailbox in ((DISTRIBUTOR, "ebt", 1), (DISTRIBUTOR, "naesb", 1), (RETAILER, "naesb", 2)):
            self.collect(*mailbox)
        self.collect(RETAILER, "isone", 1)
        self.collect(RETAILER, "ebt", 1)
        self.reaches("ebt-finished", f"{FAR} answered Accept")
        for file in (f"host-{METERS}/inbox/rgma-finished", f"host-{SUPPLIER}/inbox/rgma-finished.ack"):
            wait_for(file, (self.root / file).exists)
            (self.root / file).unlink()

    def rotate(self):
        """Whatever waits from before is signed with a retired key, which the parties still know."""
        self.send("ebt-resealed", cast.relay("ebt-resealed", self.near.home))
        journey = self.reaches("ebt-resealed", f"waiting for {SYNCER}")
        ebthub("key", "rotate", *self.home)
        (both := self.root / "both.asc").write_text(ebthub("key", "export", *self.home).stdout)
        for party in (NEAR, cast.DUNS[RETAILER]):
            ebthub("key", "add", party, both, "--home", self.far.home)
        for member in self.members.values():
            member.key_files()
        ebthub("key", "activate", *self.home)
        return next(each["doc_id"] for each in journey["deliveries"] if not each["is_answer"])

    def interrupt_a_sync(self):
        """It leaves one document done, one handed over but not acknowledged, and one only wanted."""
        resealed = self.rotate()
        folder = self.members[SYNCER].folder
        for name in ("ebt-fetched", "ebt-wanted"):
            self.ontario(name, SYNCER)
            self.reaches(name, f"waiting for {SYNCER}")
        with self.spoke(SYNCER) as spoke, suppress(Unreachable):
            steps = [spoke.acknowledge]

            def acknowledge_once(document):
                if not steps:
                    raise Unreachable("the line is cut")
                return steps.pop()(document)

            spoke.acknowledge = acknowledge_once
            spoke.sync(folder / "outbox", folder / "inbox")
        assert {".done", ".fetched", ".wanted"} <= {file.suffix for file in (folder / "inbox/.ebthub").iterdir()}
        # Its reader loses the first, and the operator offers it again.
        self.reaches("ebt-resealed", f"{SYNCER} answered Accept")
        (folder / "inbox" / f"{resealed}.xml").unlink()
        ebthub("requeue", resealed, *self.home)
        self.reaches("ebt-resealed", "delivery resealed")
        # One is uploaded but not yet moved to sent/, and one not yet uploaded.
        self.ontario("ebt-uploaded", RETAILER, SYNCER)
        self.keep("ebt-unsent", cast.ontario("ebt-unsent", SYNCER, RETAILER))
        for name in ("ebt-uploaded", "ebt-unsent"):
            shutil.copy(self.root / "documents" / name, folder / "outbox")

    def leave_mail(self):
        self.ontario("ebt-unacknowledged", DISTRIBUTOR)
        self.collect(DISTRIBUTOR, "ebt", 1, acknowledge=False)
        self.ontario("ebt-waiting", DISTRIBUTOR)
        self.reaches("ebt-waiting", f"{FAR} answered Accept")
        self.send("naesb-waiting", cast.x12(2), "naesb")
        self.reaches("naesb-waiting", "answered Accept")
        self.send("ebt-unreadable", b"<Document>cut short")
        self.reaches("ebt-unreadable", "rejected")
        answer = self.sms.answer
        with patch.object(self.sms, "answer", lambda asked: Reply(500) if asked.files else answer(asked)):
            self.bid("isone-held", 2)
            self.reaches("isone-held", "is held")

    def give_a_key_that_lapses(self):
        with tempfile.TemporaryDirectory() as folder:
            gpg = ["gpg", "--homedir", folder, "--batch", "--quiet", "--passphrase", ""]
            subprocess.run([*gpg, "--quick-generate-key", "Lapsing", "rsa2048", "sign,encr", "1d"], check=True)
            subprocess.run([*gpg, "--output", f"{folder}/key", "--export"], check=True)
            subprocess.run(["gpgconf", "--homedir", folder, "--kill", "gpg-agent"], check=True)
            ebthub("key", "add", LAPSED, f"{folder}/key", *self.home)
        ebthub("key", "remove", LAPSED, self.members[LAPSED].key.public.fingerprint, *self.home)

    def fail_to_post(self):
        self.far.stop()
        self.send("naesb-held", cast.x12(3), "naesb")
        self.reaches("naesb-held", "failed")
        self.give_a_key_that_lapses()
        self.near.stop()
        os.environ["FAKETIME"] = f"{int(os.environ['FAKETIME'].removesuffix('d')) + 2}d"
        self.near.start()
        self.reaches("naesb-held", "is held")
        self.ontario("ebt-held", LAPSED)
        self.reaches("ebt-held", "held")
        self.sms.__exit__()
        # Later posts would wait behind the held ones, and never be tried.
        for name in ("naesb-held", "isone-held"):
            ebthub("release", self.story["doc_ids"][name], *self.home)
        self.send("naesb-retried", cast.x12(4), "naesb")
        self.gas("rgma-retried", "00000002")
        self.bid("isone-retried", 3)
        for market in ("naesb", "rgma", "isone"):
            self.reaches(f"{market}-retried", "failed")

    def crash_with_jobs_in_hand(self):
        daemon = self.near.daemon
        pid = daemon.process.pid
        worker = int(Path(f"/proc/{pid}/task/{pid}/children").read_text())
        os.kill(worker, signal.SIGSTOP)
        try:
            self.ontario("ebt-unjudged", DISTRIBUTOR)
            self.send("naesb-unjudged", cast.x12(5), "naesb")
            self.gas("rgma-unjudged", "00000003")
            self.bid("isone-unjudged", 4)
            daemon.kill()
        finally:
            os.kill(worker, signal.SIGKILL)
        self.near.hub.home.sweep()

    def list_without_fetching(self):
        self.far.start()
        self.ontario("ebt-listed", RETAILER, DISTRIBUTOR)
        far = ("--home", self.far.home)
        listed = ("archive", "search", "ebt-listed", *far)
        wait_for("its delivery", lambda: f"waiting for {NEAR}" in str(told(*listed)), 30)
        with patch.dict(os.environ, EBTHUB_STORAGE__MIN_FREE="999999 GB"):
            ebthub("peer", "pull", *self.home, code=1)
        self.far.stop()

    def take_stock(self):
        ebthub("backup", self.root / "backup.zip", "--passphrase-file", self.root / "passphrase", *self.home)
        for hub in (self.near, self.far):
            self.story[hub.id] = {
                "head": told("archive", "verify", "--home", hub.home)["head"],
                "listings": {each: told(*each.split(), "--home", hub.home) for each in cast.LISTINGS},
            }
            hub.hub.close()
        (self.root / "story.json").write_text(json.dumps(self.story, indent=1))

    def pack(self, target):
        def plain(entry):
            entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
            return None if Path(entry.name).name in ("run", "stand-in") or entry.name.endswith(".log") else entry

        with tarfile.open(target, "w:xz") as archive:
            for path in sorted(self.root.iterdir()):
                archive.add(path, path.name, filter=plain)


def main(target):
    assert Path(release.__file__).is_relative_to(Path.cwd()), "this is not the release's code"
    with sandbox() as box:
        scenario = Scenario(box)
        scenario.enrol()
        box.start(scenario.near, scenario.far)
        offered = interface.record(f"http://127.0.0.1:{scenario.near.hub.settings.console.port}")
        scenario.finish_some()
        scenario.interrupt_a_sync()
        scenario.leave_mail()
        scenario.fail_to_post()
        scenario.crash_with_jobs_in_hand()
        scenario.list_without_fetching()
        scenario.take_stock()
        scenario.pack(target / "stored.tar.xz")
    (target / "interface.json").write_text(interface.as_text(offered))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
