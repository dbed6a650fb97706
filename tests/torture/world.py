"""Two hubs, one on SQLite and one on PostgreSQL, with their parties in four markets, and their operators' round."""

import json
import time
from datetime import UTC, datetime

from ebthub.client import HubError
from ebthub.markets.naesb.trials.partners import trade
from ebthub.markets.rgma.trials.hosts import add_gateway, add_host
from ebthub.sandbox.process import wait_for
from tests.torture.clients import Subscriber
from tests.torture.ledger import Ledger
from tests.torture.markets import Isone, Market, Naesb, Ontario, Rgma
from tests.torture.sites import Site

SETTINGS = {
    "peers.pull_interval": 0.5,
    "peers.timeout": 5,
    "peers.route_refresh_gap": 1,
    "workers.lease": 5,
    "workers.count": 3,
    "rgma.scan_interval": 0.2,
    "rgma.quiet_time": 0.001,
}
ALL = ("--limit", 10**6)


class World:
    def __init__(self, box, postgres, seed):
        self.box, self.postgres, self.ledger = box, postgres, Ledger()
        self.sites = a, b = (
            Site(box.hub("HUB-A", settings=SETTINGS)),
            Site(
                box.hub("HUB-B", settings=SETTINGS | {"database.url": postgres.new_database()}), postgres.new_database
            ),
        )
        box.peer(a.local, b.local)
        self.sms = box.closing.enter_context(Market(box.folder / "stand-in", self.ledger))

        def subscriber(kind, party_id, site, **particulars):
            client = kind(box.subscriber(site.local, party_id, **particulars), site, self.ledger, seed)
            box.closing.callback(client.close)
            return client

        def host(party_id, site):
            add_gateway(self.other(site).local, site.local, f"{party_id}:SUP")
            folder = add_host(site.local, party_id, f"{party_id}:SUP", test=True)
            return Rgma(party_id, folder, site, self.ledger, seed)

        self.mover = subscriber(Ontario, "ON-M", a)
        self.ontario = [subscriber(Ontario, "ON-A", a), subscriber(Ontario, "ON-B", b), self.mover]
        self.naesb = [subscriber(Naesb, "NA-A", a, duns="000000001"), subscriber(Naesb, "NA-B", b, duns="000000002")]
        self.rgma = [host("RGA", a), host("RGB", b)]
        self.isone = [subscriber(Isone, "IS-A", a), subscriber(Isone, "IS-B", b)]
        self.clients = [*self.ontario, *self.naesb, *self.rgma, *self.isone]
        self.subscribers = [client for client in self.clients if isinstance(client, Subscriber)]

        for client in self.ontario + self.naesb:
            client.recipients = [each.id for each in self.clients if each.market == client.market and each != client]
        for client in self.ontario:
            client.recipients.append(client.id)
        self.naesb[0].partner, self.naesb[1].partner = reversed(self.naesb)
        trade(*(client.member for client in self.naesb), signed_receipts="required")
        for client, other in zip(self.rgma, reversed(self.rgma), strict=True):
            client.recipients = [other.id] * 3 + [client.id]
        for client in self.isone:
            client.recipients = [self.sms.id]
            self.give_account(client)

        # By hub: the bids that its operator has released, and the messages that were held unread.
        self.released, self._unread = {a: set(), b: set()}, {a: set(), b: set()}
        self.requeued = 0

    def other(self, site):
        return self.sites[site is self.sites[0]]

    def give_account(self, client):
        access = ("--url", self.sms.url, "--cert", self.sms.cert, "--key", self.sms.key, "--ca", self.sms.ca)
        client.site.run("isone", "account", client.id, *access)

    def start(self):
        for daemon in [site.launch() for site in self.sites]:
            daemon.await_listening()
        for site in self.sites:
            wait_for("the routes", lambda site=site: len({row["hub"] for row in site.ask("routes", "list")}) == 2)
        for client in self.clients:
            client.start()

    def stop_clients(self):
        for client in self.clients:
            client.running = False
        for client in self.clients:
            if client.is_alive():
                client.join(90)

    def tend(self):
        """The operators' round."""
        for site in self.sites:
            self._tend_held(site)
            self._pass_on_refusals(site)

    def note_message_ids(self, site):
        for day in {datetime.fromtimestamp(time.time() - back, UTC).date() for back in (0, 3600)}:
            sections = json.loads(site.run("rgma", "report", "--date", day, "--format", "json"))["sections"]
            for row in sections["Sent Messages"] + sections["Incomplete Sent Messages"]:
                self.ledger.used("message id", site.id, row["message_id"], f"{row['from_id']}-{row['file_id']}")

    def unsettled(self):
        """What the hubs still have in hand, by their own account."""
        return [
            f"{site.id}/{row['doc_id']}/{row['reference']} ({row['standing']})"
            for site in self.sites
            for row in site.ask("archive", "search", "--status", "received", *ALL) + self._held(site)
        ]

    def _held(self, site):
        """Apart from what stays held by right: a released bid, and the answers for one who has moved away."""
        away = f"Acknowledgement for {self.mover.id} is held" if self.mover.site is not site else None
        return [
            row
            for row in site.ask("archive", "search", "--status", "held", *ALL)
            if row["doc_id"] not in self.released[site] and not (away and away in row["standing"])
        ]

    def _tend_held(self, site):
        for doc_id in list(self._unread[site]):
            for row in site.ask("archive", "search", doc_id):
                if item := self._item(row):
                    item.held_unread = True
                if row["state"] not in ("held", "received"):
                    self._unread[site].discard(doc_id)
        for row in reversed(self._held(site)):
            item, doc_id = self._item(row), row["doc_id"]
            if row["state"] == "held" and not row["recipient"]:
                self._unread[site].add(doc_id)
            if row["market"] == "isone" and row["state"] != "held" and item and item.arrivals:
                site.run("release", doc_id)
                self.released[site].add(doc_id)
                continue
            try:
                site.run("requeue", doc_id)
                self.requeued += 1
            except HubError:
                # It has gone on by itself, or has no route yet. One that stays held is found at the end.
                pass

    def _pass_on_refusals(self, site):
        """Ontario has no message for a far hub's refusal, so the sender hears of it from people."""
        missing = [item for item in self.ledger.unfinished() if item.market == "ontario" and not item.arrivals]
        since = min([item.sent for item in missing if item.accepted], default=time.time())
        if time.time() - since < 15:
            return
        query = ("--market", "ebt", "--since", datetime.fromtimestamp(int(since), UTC).isoformat())
        for row in site.ask("archive", "search", *query, *ALL):
            if (row["state"], row["fate"]) == ("delivered", "DocReject") and (item := self._item(row)) in missing:
                sender = next(client for client in self.ontario if client.id == item.sender)
                if not item.refusals or time.time() - item.refusals[-1][0] > 3:
                    sender.refused(item, row["standing"])

    def _item(self, row):
        name = row["reference"]
        if row["market"] in ("naesb", "rgma") and name and name.isdecimal():
            senders = {client.member.duns: client.id for client in self.naesb}
            name = f"{senders.get(row['sender'], row['sender'].partition(':')[0])}-{int(name)}"
        return self.ledger.items.get(name)
