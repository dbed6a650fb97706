"""Two real daemons with their workers, many senders, and an operator who keeps changing things."""

import random
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from ebthub.archive import integrity
from ebthub.client import Refused
from ebthub.core.work import jobs
from ebthub.sandbox.process import wait_for
from tests.races.nodes import freezer
from tests.support.commands import ebthub
from tests.support.documents import answer_to, document, reference_of
from tests.support.processes import second_node

SENDERS = [f"ER-{number}" for number in range(6)]
RECIPIENTS = ["ED-0", "ED-1"]
EACH = 25


class Crowd:
    def __init__(self, box, postgres):
        self.box, url = box, postgres.new_database()
        settings = {"database.url": url, "workers.count": 3, "workers.lease": 6, "limits.requests_per_minute": 10**6}
        self.local = box.hub("HUB-A", settings=settings)
        self.members = {party: box.subscriber(self.local, party) for party in SENDERS + RECIPIENTS}
        self.nodes = [self.local, second_node(box, self.local)]
        self.relay = box.closing.enter_context(freezer(url))
        for daemon in [self.local.launch(), self.nodes[1].launch({"EBTHUB_DATABASE__URL": self.relay.url})]:
            daemon.await_listening()
        self.sent, self.arrived = defaultdict(list), defaultdict(list)

    def spokes(self, party):
        return [self.box.spoke(replace(self.members[party], home=node)) for node in self.nodes]

    def send(self, sender, spokes):
        """One document at a time. Every third goes to both nodes at once."""
        chance = random.Random(sender)
        with ThreadPoolExecutor(2) as both:
            for number in range(EACH):
                content = document(sender=sender, recipient=(recipient := chance.choice(RECIPIENTS)))
                ways = spokes if number % 3 == 0 else [chance.choice(spokes)]
                list(both.map(lambda spoke, content=content: spoke.send(content), ways))
                self.sent[sender, recipient].append(reference_of(content))

    def collect(self, recipient, spoke):
        for entry in spoke.mailbox.directory():
            try:
                reference = reference_of(spoke.receive(entry.doc_id))
            except Refused as refused:
                # It was recalled after it was listed.
                assert refused.status == 503
                return
            self.arrived[entry.sender, recipient].append(reference)
            spoke.send(answer_to(reference, sender=recipient, recipient=entry.sender))

    def meddle(self, key):
        """Removing a key recalls all the mail that waits for its party."""
        (file := self.box.folder / "spare.gpg").write_bytes(key.public.material)
        for recipient in RECIPIENTS:
            ebthub("key", "add", recipient, file, "--home", self.local.home)
            ebthub("key", "remove", recipient, key.public.fingerprint, "--home", self.local.home)

    def carry(self, nodes, meanwhile):
        inboxes = {each: self.spokes(each)[0] for each in RECIPIENTS}
        spokes = {each: self.spokes(each)[:nodes] for each in SENDERS}

        def has_all():
            for recipient, spoke in inboxes.items():
                self.collect(recipient, spoke)
            with self.local.hub.read() as tx:
                return not jobs.waiting(tx) and not any(spoke.mailbox.directory() for spoke in inboxes.values())

        with ThreadPoolExecutor(len(SENDERS)) as threads:
            sending = [threads.submit(self.send, *each) for each in spokes.items()]
            while not all(each.done() for each in sending):
                meanwhile()
                has_all()
            [each.result() for each in sending]
        wait_for("the last documents", has_all, 120)
        assert self.arrived == self.sent
        assert integrity.verify(self.local.hub).faults == []


def test_each_document_arrives_once_and_in_order_and_the_server_logs_no_error(box, postgres):
    logged, crowd, spare = len(postgres.logged()), Crowd(box, postgres), box.make_key("spare")
    crowd.carry(2, lambda: crowd.meddle(spare))
    assert sum(map(len, crowd.arrived.values())) == EACH * len(SENDERS)
    assert "ERROR" not in postgres.logged()[logged:]


def test_one_node_carries_everything_when_the_other_freezes_for_good(box, postgres):
    crowd = Crowd(box, postgres)
    crowd.carry(2, lambda: time.sleep(0.1))
    crowd.relay.freeze_at(60, halfway=True)
    crowd.carry(1, lambda: time.sleep(0.1))
    assert crowd.relay.is_frozen
