"""Two running hubs, three spokes and a mail server, with a record of what was sent and what arrived."""

import itertools
import re
import struct
from collections import defaultdict
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from ebthub.basics.stamps import DAY
from ebthub.sandbox.hubs import Sandbox
from ebthub.sandbox.process import wait_for
from ebthub.web import tls
from tests.client.conftest import Folder
from tests.support.commands import ebthub
from tests.support.documents import document, enrolment
from tests.support.mail import mail_server

_REFERENCE = re.compile(rb'DocumentReferenceNumber="(S-\d+)"')


class Market:
    def __init__(self, box, clock, smtp_port):
        self.box, self._clock, self._numbers = box, clock, itertools.count(1)
        settings = {"workers.count": 1, "peers.route_refresh_gap": 0.1, "archive.prune_interval": DAY}
        settings |= {"smtp.host": "127.0.0.1", "smtp.port": smtp_port}
        self.hubs = [box.hub(name, settings=settings) for name in ("HUB-A", "HUB-B")]
        box.peer(*self.hubs)
        box.start(*self.hubs)
        self.spokes, self._sent, self._arrived = {}, defaultdict(list), defaultdict(list)
        for party, local in zip(("ER-1", "ER-2", "ED-3"), (*self.hubs, self.hubs[1]), strict=True):
            self.enrol(party, local)

    def enrol(self, party, local):
        self.spokes[party] = Folder(local, party, self.box.folder / f"{party}-{next(self._numbers)}")
        self.spokes[party].join()

    def set_clock(self, seconds_ahead):
        with self._clock.open("r+b") as file:
            file.write(struct.pack("d", seconds_ahead))

    @staticmethod
    def operate(local, *arguments):
        return ebthub(*arguments, "--home", local.home).output

    def post(self, sender, recipient):
        reference = f"S-{next(self._numbers):08}"
        content = document(enrolment(f"T{reference}"), reference=reference, sender=sender, recipient=recipient)
        # A watching spoke must not see half of it.
        (staged := self.box.folder / "staged").write_bytes(content)
        staged.replace(self.spokes[sender].path / "outbox" / f"{reference}.xml")
        if recipient in self.spokes:
            self._sent[sender, recipient].append(reference)
        return reference

    def empty_inboxes(self):
        """As a billing system does."""
        senders = {reference: pair[0] for pair, sent in self._sent.items() for reference in sent}
        for party, spoke in self.spokes.items():
            for file in sorted((spoke.path / "inbox").glob("*.xml"), key=lambda file: file.stat().st_mtime_ns):
                if not file.match("*.fa.xml"):
                    reference = _REFERENCE.search(file.read_bytes())[1].decode()
                    self._arrived[senders[reference], party].append(reference)
                file.unlink()

    def has_all_arrived(self, parties):
        self.empty_inboxes()
        return all(len(self._arrived[pair]) >= len(sent) for pair, sent in self._sent.items() if pair[1] in parties)

    def exchange(self, parties):
        def is_over():
            for party in parties:
                self.spokes[party].run("sync")
            return self.has_all_arrived(parties)

        wait_for("the documents to arrive", is_over)

    @property
    def count(self):
        return sum(map(len, self._arrived.values()))

    def faults(self):
        for pair, sent in self._sent.items():
            if (arrived := self._arrived[pair]) != sent:
                yield f"from {pair[0]} to {pair[1]}, {len(arrived)} of {len(sent)} arrived, or not once and in order"
        for local in self.hubs:
            print(f"{local.id}: {self.operate(local, 'archive', 'verify').strip()}")
            if "Traceback" in (log := local.log.read_text()):
                yield f"{local.id} logged an error: {log[log.index('Traceback') :][:3000]}"


@contextmanager
def running(folder, clock):
    # OpenSSL goes by the real date, so each certificate begins today and must outlast the soak.
    lasting = patch.object(tls, "write_self_signed", partial(tls.write_self_signed, days=10_000))
    with lasting, mail_server() as smtp, Sandbox(folder) as box:
        yield Market(box, clock, smtp.port)
