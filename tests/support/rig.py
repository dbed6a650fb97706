"""A real hub without its daemon: the test is the dispatcher, and holds the clock."""

import io
import time
from unittest import mock

from ebthub import worker
from ebthub.core.alerts import alerts, outbox
from ebthub.core.custody import mailboxes, messages, payloads, requeue, routing
from ebthub.core.custody.details import Arrival
from ebthub.core.hub import Hub
from ebthub.core.work import jobs, one_job
from ebthub.markets import ontario
from ebthub.plugin.market import routers
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER


class Rig:
    def __init__(self, box, gpg, settings=None, hub_id="HUB-A", members=(RETAILER, DISTRIBUTOR)):
        self.box, self.gpg = box, gpg
        self.local = box.hub(hub_id, settings=settings)
        self.hub = self.local.hub
        self.time = time.time()
        self.hub.now = lambda: self.time
        self.members = {party: box.subscriber(self.local, party) for party in members}
        self.keyring, self.markets = box.closing.enter_context(worker.equipped(self.hub))

    @property
    def key(self):
        return self.local.public_keys()[0]

    def accept(self, sealed, party=RETAILER, market=ontario.MARKET, **details):
        content = payloads.prepare(self.hub, io.BytesIO(sealed))
        with self.hub.change() as tx:
            return messages.accept(tx, market, party, content, details=Arrival(**details))

    def upload(self, content, party=RETAILER, market=ontario.MARKET):
        return self.accept(self.gpg.seal(content, self.members[party].key, self.key), party, market)

    def claim(self, node="test"):
        with self.hub.change(in_turn=False) as tx:
            return jobs.claim(tx, node)

    def perform(self, job):
        return one_job.perform(self.hub, self.keyring, self.markets, job)[1]

    def drain(self):
        while job := self.claim():
            self.perform(job)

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
        with self.hub.change() as tx:
            for entry in mailboxes.listing(tx, party, market, 1000):
                found.append(b"".join(payloads.read(tx, mailboxes.find(tx, entry.doc_id).payload)))
                mailboxes.mark_downloaded(tx, entry.doc_id)
        return found

    def collect(self, party, market=ontario.MARKET):
        return [self.gpg.open(each, self.members[party].key, self.key) for each in self.collect_sealed(party, market)]

    def mails(self):
        return self.read(outbox.unsent)

    def alerts(self):
        return [(alert.kind, alert.party_id) for alert in self.read(alerts.listing)]
