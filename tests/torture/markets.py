"""Each market's client: what it sends, and how it reads what comes back."""

import base64
import json
import random
import re
import time

from ebthub.markets.isone.trials.sms import StandIn
from tests.support.documents import Answer, bad_enrolment, document, enrolment, reference_of
from tests.torture.clients import Client, Subscriber


def padding(name, large):
    """Large ones pack well, which keeps backups quick. One in fifty does not, and is stored in several transactions."""
    chance = random.Random(name)
    if large and chance.random() < 0.02:
        return base64.b64encode(chance.randbytes(4_600_000))
    return base64.b64encode(chance.randbytes(30)) * (60_000 if large else 1)


class Ontario(Subscriber):
    market, window = "ontario", 100

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.to_acknowledge, self.acknowledged = [], []

    @property
    def has_in_hand(self):
        return bool(self.wanted or self.to_acknowledge)

    def compose(self, number, recipient, large):
        name, partial = f"{self.id}-{number}", self.chance.random() < 0.2

        def make(second=bad_enrolment()):  # noqa: B008
            parts = {"sender": self.id, "recipient": recipient, "reference": name}
            return document(enrolment(), *[second] * partial, **parts) + b"<!--" + padding(name, large) + b"-->"

        return name, make, make(""), ["PartialAccept" if partial else "Accept"]

    def send(self, item, content):
        self.upload(item, content)

    def take(self, content, is_new):
        if b"<PIPEFunctionalAcknowledgement" not in content[:200]:
            self.to_acknowledge.append(content.partition(b"<!--")[0])
            if is_new:
                self.ledger.arrived(reference_of(content), self.site.id, self.id, content)
            return
        answer = Answer(content)
        self.ledger.used("FA reference", self.site.id, reference_of(content), answer.original)
        if answer.status != "DocReject":
            self.ledger.items[answer.original].answers.add(answer.status)
        elif is_new:
            self.refused(self.ledger.items[answer.original], answer.codes)

    def collect(self):
        super().collect()
        while self.to_acknowledge:
            self.spoke.acknowledge(self.to_acknowledge[0])
            self.acknowledged.append((time.time(), self.to_acknowledge.pop(0)))

    def hub_restored(self, since):
        super().hub_restored(since)
        self.to_acknowledge += dict.fromkeys(content for moment, content in self.acknowledged if moment >= since)

    def moved(self, site):
        """The answers that wait at its old hub are out of its reach."""
        self.site, self.acknowledged = site, []
        self.handed_in.clear()
        self.connect()
        for item in self.contents:
            if item.earns - item.answers:
                self.repeat(item)


class Naesb(Subscriber):
    market, path = "naesb", "/naesb/mailbox"
    partner = None

    def compose(self, number, recipient, large):
        own, other = self.member.duns, self.partner.member.duns

        def make():
            body = ["ST*814*0001", f"BGN*13*{self.id}-{number}*20260115", *["REF*12*0012345678"] * (1 + 20_000 * large)]
            segments = [
                f"ISA*00*{'':10}*00*{'':10}*01*{own:15}*01*{other:15}*260115*0930*U*00401*{number:09}*0*T*>",
                f"GS*GE*{own}*{other}*20260115*0930*{number}*X*004010",
                *body,
                *(f"SE*{len(body) + 1}*0001", f"GE*1*{number}", f"IEA*1*{number:09}"),
            ]
            return "".join(f"{segment}~\n" for segment in segments).encode()

        return f"{self.id}-{number}", make, make(), ["delivered", "997 A"]

    def send(self, item, content):
        self.upload(item, content)

    def take(self, content, is_new):
        text = content.decode()
        if not text.startswith("ISA"):
            self._read_outcome(dict(re.findall(r"^([\w-]+)=(.*)\*", text, re.M)), is_new)
        elif group := re.search(r"AK1\*GE\*(\d+)", text):
            item = self.ledger.items[f"{self.id}-{group[1]}"]
            # A 997 that overtakes a lost receipt stands for it.
            item.answers |= {"delivered", "997 " + re.search(r"AK9\*(\w)", text)[1]}
            self.ledger.used("ISA13", self.partner.id, text.split("*")[13], item.name)
        elif is_new:
            self.ledger.arrived(re.search(r"BGN\*13\*([^*]+)", text)[1], self.site.id, self.id, content)

    def _read_outcome(self, fields, is_new):
        item, outcome = self.ledger.items[f"{self.id}-{int(fields['reference'])}"], fields["outcome"]
        if "trans-id" in fields:
            self.ledger.used("trans-id", self.partner.site.id, fields["trans-id"], item.name)
        if outcome in ("refused", "rejected"):
            if is_new:
                self.refused(item, fields.get("request-status"))
        elif outcome not in ("repeated", "exchange-failure"):
            item.answers.add(outcome)


class Rgma(Client):
    """A host with watched folders. A file is accepted when the gateway takes it from the outbox."""

    market = "rgma"

    def __init__(self, party_id, folder, *arguments):
        super().__init__(party_id, *arguments)
        self.folder, self.put, self.puts, self.repeated = folder, {}, 0, set()

    @property
    def has_in_hand(self):
        return bool(self.put)

    def compose(self, number, recipient, large):
        name = f"{self.id}-{number}"

        def make():
            records = ['"TRANS","JOB"', *['"MTPNT",1234567890'] * (1 + 10_000 * large)]
            ends = f'"{self.id}","SUP","{recipient}","SUP"'
            header = f'"HEADR","ONJOB",{ends},20260115,"093000","{number}","TST01",{len(records)},1'
            return "".join(f"{record}\r\n" for record in (header, *records, '"TRAIL"')).encode()

        return name, make, make(), ["500"]

    def send(self, item, content):
        # The gateway takes the files of one scan by name.
        self.puts += 1
        path = self.folder / "outbox" / f"{self.puts:07}.ONJ"
        path.with_suffix(".tmp").write_bytes(content)
        path.with_suffix(".tmp").rename(path)
        self.put[path] = item
        time.sleep(0.02)

    def collect(self):
        self._note_taken()
        shown = [path for path in (self.folder / "inbox").iterdir() if not path.name.startswith(".")]
        for path in sorted(shown, key=lambda each: (each.stat().st_ctime_ns, each.name)):
            content = path.read_bytes()
            header = content.partition(b"\r")[0].decode().replace('"', "").split(",")
            if code := re.search(rb'"9ZZ",0,"0",(\d+)', content):
                self._read_answer(self.ledger.items[f"{self.id}-{header[8]}"], code[1].decode())
            else:
                self.ledger.arrived(f"{header[2]}-{header[8]}", self.site.id, self.id, content)
            path.unlink()

    def hub_restored(self, since):
        # What the lost hub left in the inbox arrived before the restore, and must not be dated after it.
        self.collect()
        # What is still in the outbox would go ahead of the repeats.
        for path, item in self.put.items():
            path.unlink()
            self.handed_in[item] = time.time()
        self.put.clear()
        super().hub_restored(since)
        self.repeated |= self.due.keys()

    def _note_taken(self):
        for path in [each for each in self.put if not each.exists()]:
            self.ledger.note_accepted(item := self.put.pop(path))
            self.handed_in[item] = time.time()

    def _read_answer(self, item, code):
        # To a file that was repeated after a restore, code 40 says that its id has been used or its source suspended.
        may_be_known = code == "40" and item in self.repeated
        if code == "500" or (may_be_known and item.arrivals):
            # For a file that has arrived, that is all the answer that the restored hub can give.
            item.answers.add("500")
        elif not may_be_known or self.ledger.source_was_absent(item):
            self.refused(item, code)
        # Otherwise the original is still on its way, and must arrive and be answered by itself.


class Market(StandIn):
    """The stand-in for the SMS, as the recipient of bids."""

    id = "ISO-NE-SMS"

    def __init__(self, folder, ledger):
        super().__init__(folder)
        self.ledger = ledger

    def answer(self, asked):
        reply = super().answer(asked)
        if asked.files and "Successfully submitted" in reply.body:
            content = asked.files["browseFile"][1]
            self.ledger.arrived(re.search(rb'name="(.*?)"', content)[1].decode(), self.id, self.id, content)
        self.asked.clear()
        return reply


class Isone(Subscriber):
    """The SMS cannot tell a repeat, so whatever is in doubt is looked up there first."""

    market, path = "isone", "/isone/mailbox"

    def compose(self, number, recipient, large):
        name = f"{self.id}-{number}"

        def make():
            offer = '<Offer zone="7000" product="TMNSR" date="2027-06-01" mw="10" price="4.50"/>'
            return f'<Offers name="{name}">{offer}<!--{"bid " * 75_000 * large}--></Offers>'.encode()

        return name, make, make(), ["told"]

    def send(self, item, content):
        self.upload(item, content, {"app": "lfr-bids", "reference": item.name})

    def take(self, content, is_new):
        told = json.loads(content)
        item, outcome = self.ledger.items[told["reference"]], told["outcome"]
        if outcome == "accepted":
            item.answers.add("told" if item.arrivals else "accepted, which is untrue")
        elif outcome == "unknown":
            item.answers.add("told")
        elif outcome == "not sent" and not told["held"]:
            if is_new:
                self.refused(item, told["messages"])
        elif outcome not in ("repeated", "not sent"):
            item.answers.add(outcome)

    def hub_restored(self, since):
        super().hub_restored(since)
        for item in [each for each in self.due if each.arrivals]:
            item.answers.add("told")
            del self.due[item], self.handed_in[item]
