"""Hubs, subscribers and operators who behave as the manual says. Each public method is a step of a story.

Any step may come at any time, and does nothing where it makes no sense. So any part of a story is a story.
"""

import random
from collections import Counter
from dataclasses import dataclass, field

from lxml import etree

from tests.simulation import sealing
from tests.simulation.adapter import Declined
from tests.simulation.model import Broken, Model
from tests.support import documents

HUBS = ("A", "B", "C")
SUBSCRIBERS = ("P", "Q", "R", "S")
_START = 1_800_000_000
_MOST_ROUNDS = 40


def first_homes(hubs):
    return dict(zip(SUBSCRIBERS, (hubs[0], hubs[0], hubs[1], hubs[-1]), strict=True))


@dataclass
class Subscriber:
    # Where it is enrolled. It uses only the last.
    hubs: list
    keys: list
    suspended_at: set = field(default_factory=set)
    # Directory entries: those that it means to download, and those that it has.
    wanted: list = field(default_factory=list)
    had: set = field(default_factory=set)
    unanswered: list = field(default_factory=list)

    @property
    def home(self):
        return self.hubs[-1] if self.hubs else None


class World:
    def __init__(self, sites, hubs, templates):
        """`templates` keeps the hubs as they are at the start, from one story to the next."""
        # For the jitter of the hubs' schedules.
        random.seed(0)
        self.sites = {name: sites[name] for name in hubs}
        self.model = Model(self._traces, lambda hub: self.sites[hub].alerts())
        self.tally = Counter()
        self._subscribers = {name: Subscriber([hub], [f"{name}1"]) for name, hub in first_homes(hubs).items()}
        self._hub_keys = {name: [f"{name}1"] for name in hubs}
        self._is_wrecked = False
        for name, site in self.sites.items():
            site.time = _START
            site.become(templates.get((hubs, name)) or templates.setdefault(name, site.copy()))
        if (hubs, hubs[0]) not in templates:
            for name in hubs:
                self._enrol_all(name)
            self._pass(0)
            for site in self.sites.values():
                site.run_due()
            templates |= {(hubs, name): site.copy() for name, site in self.sites.items()}
        self._backups = {name: [(0, templates[hubs, name])] for name in hubs}

    def take(self, step):
        self._pass(1)
        getattr(self, step[0])(*step[1:])

    def _pass(self, seconds):
        for site in self.sites.values():
            site.time += seconds

    def _traces(self, reference):
        found = [(name, seen) for name, site in self.sites.items() for seen in site.trace(reference)]
        # A hub that has pulled it, and has not read it, knows it only by the other hub's doc_id.
        pulled = [each for _, seen in found if "not yet" in seen.standing for each in seen.collected]
        unread = [(hub, seen) for hub, doc_id in pulled if hub in self.sites for seen in self.sites[hub].trace(doc_id)]
        return found + [each for each in unread if each not in found]

    def _enrol_all(self, hub):
        """The operator makes the hub's parties and keys what they should be."""
        site = self.sites[hub]
        for key in self._hub_keys[hub][len(site.own_keys()) :]:
            site.take_key(key)
        wanted = {name: (False, keys) for name, keys in self._hub_keys.items() if name != hub}
        for name, each in self._subscribers.items():
            if hub in each.hubs:
                wanted[name] = (hub in each.suspended_at, each.keys[-1:])
        found = site.roster()
        for name in sorted(found.keys() - wanted.keys()):
            site.remove(name)
        for name, (suspended, keys) in wanted.items():
            if name not in found:
                site.add(name, keys)
            was_suspended, had = found.get(name, (False, keys))
            for key in sorted({*keys} - {*had}):
                site.add_key(name, key)
            for key in sorted({*had} - {*keys}):
                site.end_key(name, key)
            if suspended != was_suspended:
                site.set_suspended(name, suspended)

    # Subscribers.

    def _send(self, party, content):
        subscriber = self._subscribers[party]
        sealed = sealing.seal(content, subscriber.keys[-1], self._hub_keys[subscriber.home][-1:])
        return self.sites[subscriber.home].upload(party, sealed)

    def upload(self, reference, sender, recipient):
        if hub := self._subscribers[sender].home:
            doc_id = self._send(sender, documents.document(reference=reference, sender=sender, recipient=recipient))
            self.model.uploaded(reference, sender, recipient, hub, doc_id)

    def repeat(self, reference):
        if document := self.model.documents.get(reference):
            self.model.note_refusals(reference)
            self.upload(reference, document.sender, document.recipient)

    def look(self, party):
        subscriber = self._subscribers[party]
        if subscriber.home:
            listed = self.sites[subscriber.home].directory(party)
            subscriber.wanted = [entry for entry in listed if entry not in subscriber.had]

    def collect(self, party, most=1000, drop=None):
        """In the order of its last look, up to the first failure. The last download may be dropped."""
        subscriber = self._subscribers[party]
        if not subscriber.wanted:
            self.look(party)
        entries, subscriber.wanted = subscriber.wanted[:most], subscriber.wanted[most:]
        for entry in entries:
            if not self._download(party, entry, drop if entry == entries[-1] else None):
                subscriber.wanted = []
                break
        return bool(entries)

    def _download(self, party, entry, drop):
        subscriber = self._subscribers[party]
        hub = subscriber.home
        try:
            # Lost bytes are shown to the model all the same, so that it knows which document they were.
            sealed = self.sites[hub].download(party, entry[0], None if drop == "lost" else drop)
        except Declined:
            return False
        if sealed is None:
            return False
        envelope = sealing.read(sealed)
        root = etree.fromstring(envelope.content)
        reference = root.get("DocumentReferenceNumber") if root.tag.endswith("PIPEDocument") else None
        if envelope.signer not in self._hub_keys[hub]:
            raise Broken(8, "unopenable", f"{party} does not know who signed {reference or 'an answer'} from {hub}")
        if subscriber.keys[-1] not in envelope.readers:
            self.model.unopenable(reference, party, hub)
            subscriber.had.add(entry)
            return True
        if drop == "lost":
            if reference:
                self.model.lost_download(reference, hub)
            return False
        subscriber.had.add(entry)
        if reference:
            self.model.arrived(reference, party, hub, entry[0], is_noted=not drop)
            if reference not in subscriber.unanswered:
                subscriber.unanswered.append(reference)
        return True

    def answer(self, party, verdict="Accept"):
        """To the oldest that it has not answered. It never refuses what it has accepted before."""
        subscriber = self._subscribers[party]
        if subscriber.unanswered:
            document = self.model.documents[subscriber.unanswered.pop(0)]
            verdict = "Accept" if "Accept" in dict(document.answers) else verdict
            why = '<RejectInformation Code="Other">No.</RejectInformation>' * (verdict == "DocReject")
            self._send(party, documents.answer_to(document.reference, verdict, party, document.sender, why))
            self.model.answered(document.reference, verdict, subscriber.home)

    # Daemons.

    def claim(self, hub):
        self.sites[hub].claim()

    def decide(self, hub, which):
        """A job goes as far as its next commit."""
        self.sites[hub].work(which, "write")

    def inch(self, hub, which):
        """A job goes as far as its next transaction."""
        self.sites[hub].work(which, "read")

    def finish(self, hub, which):
        self.sites[hub].work(which)

    def drain(self, hub):
        for done in range(500):
            if not self.sites[hub].work():
                return bool(done)
        raise Broken(3, "spinning", f"the jobs of {hub} never end")

    def wreck(self, hub, which, when):
        self._is_wrecked = True
        if doc_id := self.sites[hub].wreck(which, when):
            self.model.held_unread(doc_id)

    def routes(self, hub, peer):
        self.sites[hub].call_peer("routes", peer)

    def poll(self, hub, peer, drop=None, after=0):
        self.sites[hub].call_peer("poll", peer, drop, after)

    def fetch(self, hub, peer, drop=None, after=0):
        self.sites[hub].call_peer("fetch", peer, drop, after)

    def pull(self, hub, peer):
        self.poll(hub, peer)
        self.fetch(hub, peer)

    def tick(self, hub):
        self.sites[hub].run_due()

    def crash(self, hub):
        self.sites[hub].crash()

    def wait(self, seconds):
        self._pass(seconds)

    def step_clock(self, hub, seconds):
        self.sites[hub].step_clock(seconds)

    # Operators.

    def _note_standing(self, party):
        subscriber = self._subscribers[party]
        self.model.troubled(party, bool(subscriber.suspended_at) or not subscriber.hubs)

    def _set_suspended(self, party, hub, suspended):
        subscriber = self._subscribers[party]
        subscriber.suspended_at = subscriber.suspended_at | {hub} if suspended else subscriber.suspended_at - {hub}
        self.sites[hub].set_suspended(party, suspended)
        self._note_standing(party)

    def suspend(self, party):
        if hub := self._subscribers[party].home:
            self._set_suspended(party, hub, True)

    def resume(self, party):
        for hub in sorted(self._subscribers[party].suspended_at):
            self._set_suspended(party, hub, False)

    def _set_hubs(self, party, hubs):
        subscriber = self._subscribers[party]
        before, subscriber.hubs = subscriber.hubs, hubs
        if before == hubs:
            return
        if before[-1:] != hubs[-1:]:
            subscriber.wanted, subscriber.unanswered = [], []
        subscriber.suspended_at &= {*hubs}
        for hub in sorted({*hubs} - {*before}):
            self.sites[hub].add(party, subscriber.keys[-1:])
        for hub in sorted({*before} - {*hubs}):
            self.sites[hub].remove(party)
        self.model.moved(party)
        self._note_standing(party)

    def join(self, party, hub):
        """Its old hub goes on claiming it, until `leave`."""
        self._set_hubs(party, [*(each for each in self._subscribers[party].hubs if each != hub), hub])

    def leave(self, party):
        self._set_hubs(party, self._subscribers[party].hubs[-1:])

    def move(self, party, hub):
        self._set_hubs(party, [hub])

    def remove(self, party):
        self._set_hubs(party, [])

    def change_key(self, party, how):
        """The old one is "removed" or "revoked", and its owner destroys it."""
        subscriber = self._subscribers[party]
        subscriber.keys.append(f"{party}{len(subscriber.keys) + 1}")
        for hub in subscriber.hubs:
            self.sites[hub].add_key(party, subscriber.keys[-1])
            self.sites[hub].end_key(party, subscriber.keys[-2], revoked=how == "revoked")

    def rotate_key(self, hub):
        keys = self._hub_keys[hub]
        keys.append(f"{hub}{len(keys) + 1}")
        for name, site in self.sites.items():
            site.take_key(keys[-1]) if name == hub else site.add_key(hub, keys[-1])

    def back_up(self, hub):
        self._backups[hub].append((self.model.moment(), self.sites[hub].back_up()))

    def restore(self, hub, how, skip=0):
        """By the "command", or by putting back the "files". The operator then makes the lost changes again.

        The latest backups may be skipped, and are then given up. The oldest is from before the story.
        """
        for reference in self.model.documents:
            self.model.note_refusals(reference)
        backups = self._backups[hub]
        del backups[max(1, len(backups) - skip) :]
        moment, backup = backups[-1]
        self.sites[hub].restore(backup, by_command=how == "command")
        self.model.restored(hub, moment)
        self._enrol_all(hub)

    def _doc_id(self, hub, reference):
        document = self.model.documents.get(reference)
        uploads = [each.doc_id for each in document.uploads if each.hub == hub] if document else []
        found = [seen for name in (*uploads[:1], reference) for seen in self.sites[hub].trace(name)]
        return found[-1].doc_ids[0] if found else None

    def requeue(self, hub, reference):
        if doc_id := self._doc_id(hub, reference):
            self.model.note_refusals(reference)
            if self.sites[hub].requeue(doc_id):
                self.model.requeued(reference, hub)

    def requeue_held(self, hub):
        self.sites[hub].requeue_held()

    def requeue_since(self, hub, peer):
        self.sites[hub].requeue_since(peer, 0)
        self.model.requeued_for_peer()

    def release(self, hub, reference):
        if (doc_id := self._doc_id(hub, reference)) and self.sites[hub].release(doc_id):
            self.model.released(reference)

    def trace(self, reference):
        if reference in self.model.documents:
            self.model.check_trace(reference)

    # The end of a story.

    def _round(self):
        is_busy = False
        for name, site in self.sites.items():
            is_busy |= self.drain(name) | site.run_due()
        for name, subscriber in self._subscribers.items():
            is_busy |= self.collect(name) | bool(subscriber.unanswered)
            while subscriber.unanswered:
                self.answer(name)
        return is_busy

    def _rest(self):
        """Until nothing happens, though every poll and every route refresh has come due."""
        wait = 3601
        for _ in range(_MOST_ROUNDS):
            self._pass(wait)
            is_busy = self._round()
            if wait > 5 and not is_busy and not any(site.run_due() for site in self.sites.values()):
                return
            wait = 5 if is_busy else 3601
        raise Broken(3, "restless", "the hubs never come to rest")

    def end(self):
        """First as things stand, then with all mended, and last with what was refused or gone sent again."""
        model = self.model
        for name in self._subscribers:
            self.leave(name)
        homeless = [name for name, each in self._subscribers.items() if not each.hubs]
        if homeless or self._is_wrecked:
            self._rest()
            for reference in model.documents:
                model.check_at_rest(reference, may_be_held=True)
        for name in self._subscribers:
            self.resume(name)
        for name in homeless:
            self.join(name, list(self.sites)[-1])
        for name in self.sites if self._is_wrecked else ():
            self.requeue_held(name)
        self._rest()
        needs = {reference: model.check_at_rest(reference, may_be_held=False) for reference in model.documents}
        passed_on = {reference: model.hubs_that_say("Accept", reference) for reference in needs if needs[reference]}
        for reference, need in needs.items():
            if need == "repeat":
                self.repeat(reference)
            elif need == "requeue":
                lost = [each for each in model.documents[reference].lost_downloads if each.is_remembered]
                self.requeue(lost[-1].hub, reference)
        if any(needs.values()):
            self._rest()
        if again := [each for each, hubs in passed_on.items() if model.needs_second_repeat(each, hubs)]:
            for reference in again:
                self.repeat(reference)
            self._rest()
        for reference in model.documents:
            model.check_arrived(reference)
