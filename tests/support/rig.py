"""A real hub without its daemon: the test is the dispatcher, and holds the clock."""

import io
import time
from unittest import mock

from ebthub import worker
from ebthub.core import open_requests
from ebthub.core.alerts import alerts, outbox
from ebthub.core.custody import deadlines, mailboxes, messages, payloads, requeue, routing
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.messages import Upload
from ebthub.core.hub import Hub
from ebthub.core.parties import roster
from ebthub.core.work import batches, jobs
from ebthub.markets import ontario
from ebthub.plugin.market import routers
from ebthub.store import tables
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER
from tests.support.keys import Written


class Rig:
    def __init__(self, box, gpg, settings=None, hub_id="HUB-A", members=(RETAILER, DISTRIBUTOR)):
        self.box, self.gpg = box, gpg
        self.local = box.hub(hub_id, settings=settings)
        self.hub = self.local.hub
        self.time = time.time()
        self.hub.now = lambda: self.time
        self.members = {party: box.subscriber(self.local, party) for party in members}
        self.resources = box.closing.enter_context(worker.resources_for(self.hub))

    @property
    def keyring(self):
        return self.resources.keyring

    @property
    def markets(self):
        return self.resources.markets

    @property
    def key(self):
        return self.local.public_keys()[0]

    def accept(self, sealed, party=RETAILER, market=ontario.MARKET, **details):
        content = payloads.prepare(self.hub, io.BytesIO(sealed))
        (doc_id,) = self.write(messages.accept, Upload(market, party, content, details=Arrival(**details)))
        return self.read(messages.find, doc_id)

    def seal(self, content, party=RETAILER):
        return self.gpg.seal(content, self.members[party].key, self.key)

    def upload(self, content, party=RETAILER, market=ontario.MARKET):
        return self.accept(self.seal(content, party), party, market)

    def claim_batch(self, node="test", party=None, **options):
        if party:
            options["not_of"] = [each for each in self.members if each != party]
        return self.write(jobs.claim, node, **options)

    def claim(self, node="test", **options):
        return next(iter(self.claim_batch(node, most=1, **options)), None)

    def perform(self, *batch, markets=None):
        """Returns what became of each, in one line."""
        resources = self.resources._replace(markets=markets or self.markets)
        return ", ".join(batches.perform(self.hub, resources, batch).values())

    def finish(self, job):
        self.change(jobs.drop, [job.message_id])

    def drain(self):
        while batch := self.claim_batch():
            self.perform(*batch)
        open_requests.work_off_queue(self.hub)

    def send(self, content, party=RETAILER, market=ontario.MARKET):
        """Upload and process. Returns the message as it was settled."""
        return self.settled(self.upload(content, party, market))

    def settled(self, message):
        self.drain()
        return self.read(messages.get, message.id)

    def read(self, query, *arguments, **options):
        with self.hub.read() as tx:
            return query(tx, *arguments, **options)

    def change(self, step, *arguments, **options):
        with self.hub.change("tester") as tx:
            return step(tx, *arguments, **options)

    def write(self, step, *arguments, **options):
        """As a node does on a document's path."""
        with self.hub.write() as tx:
            return step(tx, *arguments, **options)

    def download(self, doc_id):
        self.write(deadlines.collected, doc_id)

    def requeue(self, doc_id):
        return requeue.requeue(self.hub, "tester", routers(), doc_id)

    def command(self, *arguments, code=0):
        """At the rig's own time."""
        opening = Hub.open.__func__
        with mock.patch.object(Hub, "open", classmethod(lambda cls, path: opening(cls, path, self.hub.now))):
            return ebthub(*arguments, "--home", self.local.home, code=code).output

    def review(self):
        """What the daemon does after a change in the roster."""
        self.change(routing.review, routers())
        self.drain()

    def collect_sealed(self, party, market=ontario.MARKET):
        found = []
        with self.hub.write() as tx:
            for entry in mailboxes.listing(tx, party, market, 1000):
                found.append(b"".join(payloads.read(tx, mailboxes.find(tx, entry.doc_id).payload)))
                deadlines.collected(tx, entry.doc_id)
        return found

    def collect(self, party, market=ontario.MARKET):
        return [self.gpg.open(each, self.members[party].key, self.key) for each in self.collect_sealed(party, market)]

    def let_key_expire(self, party):
        self._put_key(party, Written.usual(self.time - 1000, ends=self.time - 100).public)

    def renew_key(self, party):
        self._put_key(party, self.members[party].key.public)

    def _put_key(self, party, key):
        """With no recall of the party's mail, as when a date passes."""
        self.change(lambda tx: tx.execute(tables.party_keys.update().filter_by(party_id=party).values(vars(key))))
        self.change(roster.changed)

    def mails(self):
        return self.read(outbox.unsent)

    def alerts(self):
        return [(alert.kind, alert.party_id) for alert in self.read(alerts.listing)]
