"""The clients of a torture run, and their own record of what they sent and got. It asks the hubs nothing."""

import base64
import random
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress

from ebthub.client import Refused, Unreachable
from tests.support.documents import Answer, bad_enrolment, document, enrolment, reference_of


class Ledger:
    def __init__(self):
        self.expected = {}  # by reference: recipient, content as it should arrive, verdict
        self.answered = Counter()  # how often each upload got its 200
        self.arrived = defaultdict(list)
        self.acknowledged = defaultdict(list)

    def lost(self):
        return [name for name in list(self.answered) if not self.arrived[name]]

    def unacknowledged(self):
        return [name for name, count in list(self.answered.items()) if len(self.acknowledged[name]) < count]

    def doubled(self):
        return [name for name, copies in self.arrived.items() if len(copies) > 1]

    def wrong(self):
        """Arrived altered, misrouted or unsent, or answered with another verdict or in two different ways."""
        return [
            name
            for name in self.arrived.keys() | self.acknowledged.keys()
            if name not in self.expected
            or any(copy != self.expected[name][:2] for copy in self.arrived[name])
            or len(set(self.acknowledged[name])) > 1
            or any(Answer(answer).status != self.expected[name][2] for answer in self.acknowledged[name][:1])
        ]


class Client(threading.Thread):
    """Does as the manual says: repeats an upload that got no answer, and notes a doc_id before downloading it."""

    def __init__(self, spoke, recipients, ledger, seed):
        super().__init__(daemon=True)
        self.spoke, self.recipients, self.ledger, self.chance = spoke, recipients, ledger, random.Random(seed)
        self.id = spoke.mailbox.sender
        self.sending, self.running, self.error = True, True, None
        self.unsent, self.wanted, self.seen, self.to_acknowledge = None, [], set(), []

    @property
    def is_idle(self):
        return not (self.unsent or self.wanted or self.to_acknowledge)

    def run(self):
        try:
            while self.running:
                try:
                    with suppress(Unreachable):
                        self._send()
                        self._collect()
                except Refused as refused:
                    if refused.status != 503:
                        raise
                time.sleep(0.3)
        except Exception as error:
            self.error = error

    def _send(self):
        if self.unsent is None and self.sending:
            self.unsent = self._compose()
        if self.unsent:
            self.spoke.send(self.unsent)
            self.ledger.answered[reference_of(self.unsent)] += 1
            self.unsent = None

    def _compose(self):
        parts = {
            "sender": self.id,
            "recipient": self.chance.choice(self.recipients),
            "reference": f"{self.id}-{self.chance.getrandbits(48)}",
        }
        partial = self.chance.random() < 0.2
        # Now and then one that is stored in several transactions, and sealed by GnuPG.
        size = 4_600_000 if self.chance.random() < 0.02 else 30
        padding = b"<!--" + base64.b64encode(self.chance.randbytes(size)) + b"-->"
        expected = document(enrolment(), *[""] * partial, **parts) + padding
        self.ledger.expected[parts["reference"]] = (
            parts["recipient"],
            expected,
            "PartialAccept" if partial else "Accept",
        )
        return document(enrolment(), *[bad_enrolment()] * partial, **parts) + padding

    def _collect(self):
        for entry in self.spoke.mailbox.directory():
            if entry.doc_id not in self.wanted:
                self.wanted.append(entry.doc_id)
        while self.wanted:
            # One that is listed again, because the hub died before noting our download, is fetched but not counted.
            content = self.spoke.receive(doc_id := self.wanted[0])
            if doc_id not in self.seen:
                self.seen.add(doc_id)
                if b"<PIPEFunctionalAcknowledgement" in content[:200]:
                    self.ledger.acknowledged[Answer(content).original].append(content)
                else:
                    self.ledger.arrived[reference_of(content)].append((self.id, content))
                    self.to_acknowledge.append(content)
            self.wanted.pop(0)
        while self.to_acknowledge:
            self.spoke.acknowledge(self.to_acknowledge[0])
            self.to_acknowledge.pop(0)
