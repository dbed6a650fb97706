"""What every market's client does, as the manual says: send one thing at a time, collect, and repeat when told to."""

import itertools
import math
import random
import threading
import time
from contextlib import contextmanager

from ebthub.client import Mailbox, Refused, Spoke, Unreachable
from tests.torture.ledger import Item, digest

PAUSE = 0.5


class Client(threading.Thread):
    market = ""
    # A client waits while it has this many under way, or the hubs would only fall behind.
    window = 4

    def __init__(self, party_id, site, ledger, seed):
        super().__init__(daemon=True)
        self.id, self.site, self.ledger, self.chance = party_id, site, ledger, random.Random(f"{seed} {party_id}")
        self.recipients, self.numbers = [], itertools.count(1)
        self.sending = self.collecting = self.running = True
        self.error = None
        # When it began the earliest download that its hub may not have recorded yet.
        self.unrecorded_since = math.inf
        # By item, oldest first: how to make its bytes, and when the hub last may have taken it.
        self.contents, self.handed_in = {}, {}
        # What is to be sent, and not before when.
        self.due, self._under_way = {}, []
        self._turn = threading.Lock()

    @property
    def has_in_hand(self):
        return False

    def run(self):
        while self.running:
            with self._turn:
                try:
                    self._step()
                except Exception as error:
                    self.error = error
                    return
            time.sleep(PAUSE)

    @contextmanager
    def paused(self):
        with self._turn:
            yield

    def repeat(self, item, delay=0):
        self.due.setdefault(item, time.time() + delay)

    def refused(self, item, cause):
        item.refusals.append((time.time(), cause))
        self.repeat(item, 1)

    def hub_restored(self, since):
        """The hub asks for all that was sent to it since then."""
        for item, moment in self.handed_in.items():
            if moment >= since:
                self.due[item] = 0

    def _step(self):
        steps = [self._send_due, self.collect] if self.collecting or self.has_in_hand else [self._send_due]
        for step in steps:
            try:
                step()
            except Unreachable:
                return
            except Refused as refused:
                if refused.status != 503:
                    raise

    def _send_due(self):
        self._under_way = [item for item in self._under_way if not item.is_done]
        if self.sending and len(self._under_way) < self.window and not self.due and self.chance.random() < 0.5:
            recipient, count = self.chance.choice(self.recipients), self.chance.randint(1, self.window // 2)
            # A small document is most likely to overtake when it comes right after a large one.
            for large in [True] * (self.chance.random() < 0.1) + [False] * count:
                self._write(recipient, large)
        for item in [each for each in self.contents if self.due.get(each, math.inf) <= time.time()] if self.due else ():
            item.sent = min(item.sent, time.time())
            try:
                self.send(item, self.contents[item]())
            finally:
                self.handed_in[item] = time.time()
            del self.due[item]

    def _write(self, recipient, large):
        name, make, arriving, earns = self.compose(next(self.numbers), recipient, large)
        item = self.ledger.add(Item(self.market, name, self.id, recipient, digest(arriving), frozenset(earns)))
        self.contents[item], self.due[item] = make, 0
        self._under_way.append(item)


class Subscriber(Client):
    """One with a mailbox. It notes a doc_id before it downloads it, and takes each listing once."""

    path = None

    def __init__(self, member, site, ledger, seed):
        super().__init__(member.id, site, ledger, seed)
        self.member, self.key, self.spoke = member, member.key, None
        self.wanted, self.seen, self.doubtful = [], set(), set()
        self.connect()

    @property
    def has_in_hand(self):
        return bool(self.wanted)

    def connect(self):
        """With today's hub and keys."""
        self.close()
        member, site = self.member, self.site
        member.folder.mkdir(exist_ok=True)
        (own := member.folder / "secret.gpg").write_bytes(self.key.material)
        mailbox = Mailbox(site.local.url(self.path), self.id, member.user, member.password, ca=site.certificate)
        self.spoke = Spoke(mailbox, own, site.key_file)

    def close(self):
        if self.spoke:
            self.spoke.close()

    @contextmanager
    def at_rest(self, wait):
        """Paused, with nothing half collected, and most likely with mail waiting at its hub."""
        self.collecting = False
        wait(1)
        while True:
            with self.paused():
                if not self.has_in_hand or self.error:
                    yield
                    break
            wait(PAUSE)
        self.collecting = True

    def hub_restored(self, since):
        super().hub_restored(since)
        self.doubtful |= set(self.wanted)
        self.seen.clear()

    def upload(self, item, content, fields=None):
        self.ledger.used("doc_id", self.site.id, self.spoke.send(content, fields).doc_id, item.name)
        self.ledger.note_accepted(item)

    def collect(self):
        if self.collecting:
            listed = self.spoke.mailbox.directory()
            if self.seen.isdisjoint(entry.doc_id for entry in listed):
                self.unrecorded_since = math.inf
            self.wanted += [entry for entry in listed if entry not in self.wanted]
        while self.wanted:
            entry = self.wanted[0]
            self.unrecorded_since = min(self.unrecorded_since, time.time())
            try:
                content = self.spoke.receive(entry.doc_id)
            except Refused as refused:
                # A restored hub does not know a doc_id that it gave after its backup.
                if refused.status != 400 or entry not in self.doubtful:
                    raise
                # The document may come back ahead of the others, so the manual says to ask for a new listing.
                self.wanted.clear()
                return
            self.ledger.used("doc_id", self.site.id, entry.doc_id, digest(content))
            # A doc_id is listed again if the hub died before it noted the download.
            self.take(content, is_new=entry.doc_id not in self.seen)
            self.seen.add(entry.doc_id)
            self.wanted.pop(0)
