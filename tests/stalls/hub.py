"""A running hub with two subscribers, seen only as they and its operator see it."""

import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor

from ebthub.client import Mailbox, Refused, Unreachable
from ebthub.sandbox.process import free_port, wait_for
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, document, reference_of

# What the hub may take for a 503, for finding a new primary, and for stopping.
DEADLINE = 30


class TriedHub:
    def __init__(self, box, gpg, settings=None):
        self.gpg, self.console_port = gpg, free_port()
        given = {"workers.count": 2, "console.port": self.console_port, **(settings or {})}
        self.local = box.hub("HUB-A", settings=given)
        self.sender, self.recipient = (box.subscriber(self.local, party) for party in (RETAILER, DISTRIBUTOR))
        self.key, self.url = self.local.public_keys()[0], self.local.url()

    def mailbox(self, member):
        return Mailbox(self.url, member.id, member.user, member.password, ca=self.local.certificate, timeout=DEADLINE)

    def seal(self, content):
        return self.gpg.seal(content, self.sender.key, self.key)

    def upload(self, sealed):
        """The status, or None if no answer came in time."""
        try:
            with self.mailbox(self.sender) as mailbox:
                mailbox.upload(sealed)
        except Refused as refusal:
            return refusal.status
        except Unreachable:
            return None
        return 200

    def upload_together(self, sealed):
        with ThreadPoolExecutor(len(sealed)) as threads:
            return list(threads.map(self.upload, sealed))

    def send(self, content=None):
        content = content or document()
        status = self.upload(self.seal(content))
        assert status == 200, f"the upload got {status}"
        return content

    def insist(self, content, within=DEADLINE):
        """Repeat an upload until it is accepted, as a spoke does."""
        sealed, began = self.seal(content), time.monotonic()
        wait_for("an upload to be accepted", lambda: self.upload(sealed) == 200, within, pause=0.5)
        assert time.monotonic() - began < within, "the upload was accepted too late"
        return content

    def collect(self, last):
        """The references of all that the recipient is offered, up to the document `last` and in that listing."""
        found = []

        def has_come():
            with self.mailbox(self.recipient) as mailbox:
                for entry in mailbox.directory():
                    content = self.gpg.open(mailbox.download(entry.doc_id), self.recipient.key, self.key)
                    found.append(reference_of(content))
                # The hub records downloads before it lists again, so a standby that catches up afterwards has them.
                mailbox.directory()
            return reference_of(last) in found

        wait_for(f"document {reference_of(last)}", has_come, within=90, pause=0.5)
        return found

    def expect(self, contents):
        """These arrive, each once and in this order, and nothing else does."""
        arrived, sent = self.collect(contents[-1]), [reference_of(content) for content in contents]
        assert arrived == sent, f"{sent} were accepted, and {arrived} arrived"

    def health(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.console_port, timeout=DEADLINE)
        try:
            connection.request("GET", "/healthz")
            return connection.getresponse().status
        except TimeoutError:
            return None
        finally:
            connection.close()

    def await_health(self, status):
        began = time.monotonic()
        wait_for(f"{status} from /healthz", lambda: self.health() == status, DEADLINE, pause=0.5)
        assert time.monotonic() - began < DEADLINE, f"/healthz said {status} too late"

    def alerts(self):
        return [alert["kind"] for alert in json.loads(ebthub("alerts", "--json", "--home", self.local.home).stdout)]

    def log(self):
        return self.local.log.read_text()
