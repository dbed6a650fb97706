"""Hubs, subscribers and operators who behave as the manual says. Each public method is a step of a story.

Any step may come at any time, and does nothing where it makes no sense. So any part of a story is a story.
"""

import math
import random
from dataclasses import dataclass, field
from types import SimpleNamespace

from lxml import etree

from ebthub.basics.verdicts import Fate
from ebthub.client import resending
from ebthub.client.records.uploads import Upload
from tests.simulation import model, sealing
from tests.simulation.adapter import Declined
from tests.simulation.claims import Claims
from tests.simulation.history import Document, History
from tests.simulation.model import Broken
from tests.support import documents

HUBS = ("A", "B", "C")
SUBSCRIBERS = ("P", "Q", "R", "S")
_START = 1_800_000_000
_MOST_ROUNDS = 40
_RETENTION = 25 * 31 * 86400


def first_homes(hubs):
    return dict(zip(SUBSCRIBERS, (hubs[0], hubs[0], hubs[1], hubs[-1]), strict=True))


def _reference_in(sealed):
    """None for an acknowledgement."""
    root = etree.fromstring(sealing.read(sealed).content)
    return root.get("DocumentReferenceNumber") if root.tag.endswith("PIPEDocument") else None


@dataclass
class Subscriber:
    """It behaves as `ebthub spoke sync` does, except that it takes a second doc_id for a second document."""

    # Where it is enrolled. It uses only the last.
    hubs: list
    keys: list
    suspended_at: set = field(default_factory=set)
    # Directory entries: those that it means to download, and those that it has.
    wanted: list = field(default_factory=list)
    had: dict = field(default_factory=dict)
    unanswered: list = field(default_factory=list)
    # Those that it has dealt with, for as long as they are listed.
    done: set = field(default_factory=set)
    key_ends: float | None = None
    sent: list = field(default_factory=list)
    # The hubs' marks for the restores that it has made good.
    restores: set = field(default_factory=set)

    @property
    def key(self):
        return {self.keys[-1]: self.key_ends}

    @property
    def home(self):
        return self.hubs[-1] if self.hubs else None


class World:
    def __init__(self, sites, hubs, templates):
        """`templates` keeps the hubs as they are at the start, from one story to the next."""
        self.sites = {name: sites[name] for name in hubs}
        self.history = History(first_homes(hubs))
        self.claims = Claims(self.history, self._traces, lambda hub: self.sites[hub].alerts())
        self._subscribers = {name: Subscriber([hub], [f"{name}1"]) for name, hub in first_homes(hubs).items()}
        self._hub_keys = {name: [f"{name}1"] for name in hubs}
        self._may_hold, self._restored = False, set()
        # The subscribers' clock. A hub's clock may be stepped away from it.
        self._now = _START
        for name, site in self.sites.items():
            site.time, site.on_download = _START, self._note_pull
            site.become(templates.get((hubs, name)) or templates.setdefault(name, site.copy()))
        # For the jitter of the hubs' schedules.
        random.seed(0)
        if (hubs, hubs[0]) not in templates:
            for name in hubs:
                self._enrol_all(name)
            self._pass(0)
            for site in self.sites.values():
                site.run_due()
            templates |= {(hubs, name): site.copy() for name, site in self.sites.items()}
            random.seed(0)
        self._backups = {name: [(0, templates[hubs, name])] for name in hubs}

    def take(self, step):
        self._pass(1)
        getattr(self, step[0])(*step[1:])
        self._note_judgements()

    def _note_judgements(self):
        for hub, site in self.sites.items():
            for each in site.judgements():
                if document := self.history.documents.get(each.reference):
                    document.judgements.append(
                        self.history.event(hub, each.doc_id, each.party_id, each.state, each.cause or "")
                    )

    def _note_pull(self, hub, party, sealed, drop):
        if party in self.sites and (reference := _reference_in(sealed)):
            self.history.documents[reference].pulls.append(self.history.event(hub, party=party, word=drop or ""))

    def _pass(self, seconds):
        self._now += seconds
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
        wanted = {name: (False, dict.fromkeys(keys)) for name, keys in self._hub_keys.items() if name != hub}
        for name, each in self._subscribers.items():
            if hub in each.hubs:
                wanted[name] = (hub in each.suspended_at, each.key)
        found = site.roster()
        for name in sorted(found.keys() - wanted.keys()):
            site.remove(name)
        for name, (suspended, keys) in wanted.items():
            if name not in found:
                site.add(name, keys)
            was_suspended, had = found.get(name, (False, keys))
            for key, end in sorted(keys.items() - had.items()):
                site.add_key(name, key, end)
            for key in sorted({*had} - {*keys}):
                site.end_key(name, key)
            if suspended != was_suspended:
                site.set_suspended(name, suspended)

    # Subscribers.

    def _can_send(self, party):
        subscriber = self._subscribers[party]
        return subscriber.home and self.sites[subscriber.home].time < (subscriber.key_ends or math.inf)

    def _send(self, party, content, fields=()):
        subscriber = self._subscribers[party]
        sealed = sealing.seal(content, subscriber.keys[-1], self._hub_keys[subscriber.home][-1:])
        return self.sites[subscriber.home].upload(party, sealed, dict(fields))

    def _upload(self, document, fields=()):
        sides, hub = (
            {"sender": document.sender, "recipient": document.recipient},
            self._subscribers[document.sender].home,
        )
        doc_id = self._send(document.sender, documents.document(reference=document.reference, **sides), fields)
        document.uploads.append(self.history.event(hub, doc_id, word="after a restore" if fields else ""))
        return doc_id

    def upload(self, reference, sender, recipient):
        if self._can_send(sender):
            self._make_good_a_restore(sender)
            self.status(sender)
            subscriber = self._subscribers[sender]
            document = self.history.documents.setdefault(reference, Document(reference, sender, recipient))
            doc_id = self._upload(document)
            sent = Upload(doc_id, "", "", 0, reference, "", "", hub=subscriber.home, first_sent_at=self._now)
            subscriber.sent.append(sent)

    def repeat(self, reference):
        """Nobody repeats a document that arrived two years ago."""
        document = self.history.documents.get(reference)
        if document and not (document.is_past_retention and document.has_arrived):
            self.upload(reference, document.sender, document.recipient)

    def _new_restore(self, party):
        subscriber = self._subscribers[party]
        marks = subscriber.home in self._restored and self.sites[subscriber.home].marks(party)
        return marks and (mark := (marks.hub_id, marks.restored)) not in subscriber.restores and mark

    def _make_good_a_restore(self, party):
        subscriber = self._subscribers[party]
        if not (mark := self._can_send(party) and self._new_restore(party)):
            return False
        subscriber.restores.add(mark)
        subscriber.done.clear()
        for upload in resending.lost(subscriber.sent, self.status(party), mark[0]):
            document, fields = self.history.documents[upload.reference], resending.fields_for(upload, self._now)
            upload.first_doc_id = fields["first_doc_id"]
            upload.doc_id, upload.fate = self._upload(document, fields), "received"
        return True

    def status(self, party, every=False):
        subscriber = self._subscribers[party]
        asked = {each.doc_id: each for each in subscriber.sent if every or not Fate(each.fate).is_final}
        if not (asked and subscriber.home):
            return []
        told = self.sites[subscriber.home].ask_own(party, "Status", doc_ids=list(asked))["documents"]
        for each in told:
            (upload := asked[each["doc_id"]]).fate = each["fate"]
            self.claims.check_fate(self.history.documents[upload.reference], subscriber.home, upload.fate)
        return [SimpleNamespace(**each) for each in told]

    def sync(self, party):
        self.collect(party)
        self._answer_all(party)
        self.status(party)

    def look(self, party):
        subscriber = self._subscribers[party]
        if subscriber.home:
            self._make_good_a_restore(party)
            listed = self.sites[subscriber.home].directory(party)
            subscriber.wanted = [entry for entry in listed if entry not in subscriber.had]
            again = (subscriber.had.get(entry) for entry in listed if entry not in subscriber.done)
            subscriber.unanswered += [each for each in again if each and each not in subscriber.unanswered]
            subscriber.done = {entry for entry in listed if entry in subscriber.had}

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
        envelope, reference = sealing.read(sealed), _reference_in(sealed)
        document = self.history.documents.get(reference)
        if envelope.signer not in self._hub_keys[hub]:
            raise Broken(8, "unopenable", f"{party} does not know who signed {reference or 'an answer'} from {hub}")
        if subscriber.keys[-1] not in envelope.readers:
            if not (document and any(each.hub == hub and each.is_remembered for each in document.lost_downloads)):
                raise Broken(8, "unopenable", f"{party} cannot open {reference or 'an answer'} from {hub}")
            document.outlived_its_key, subscriber.had[entry] = True, None
            return True
        if drop == "lost":
            if document:
                document.lost_downloads.append(self.history.event(hub))
            return False
        subscriber.had[entry] = reference
        subscriber.done.add(entry)
        if document:
            if party != document.recipient:
                raise Broken(2, "misdelivered", f"{party} got {reference}, which is for {document.recipient}")
            document.arrivals.append(self.history.event(hub, entry[0], word=drop or ""))
            subscriber.unanswered += [reference] * (reference not in subscriber.unanswered)
        return True

    def answer(self, party, verdict="Accept"):
        """To the oldest that it has not answered. It never refuses what it has accepted before."""
        subscriber = self._subscribers[party]
        if can := bool(subscriber.unanswered and self._can_send(party)):
            document = self.history.documents[subscriber.unanswered.pop(0)]
            verdict = "Accept" if any(each.word == "Accept" for each in document.answers) else verdict
            why = '<RejectInformation Code="Other">No.</RejectInformation>' * (verdict == "DocReject")
            self._send(party, documents.answer_to(document.reference, verdict, party, document.sender, why))
            document.answers.append(self.history.event(subscriber.home, word=verdict))
        return can

    def _answer_all(self, party):
        return bool(sum(iter(lambda: self.answer(party), False)))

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
        self._may_hold = True
        if doc_id := self.sites[hub].wreck(which, when):
            for document in self.history.documents.values():
                document.was_held_unread |= any(each.doc_id == doc_id for each in document.uploads)

    def routes(self, hub, peer):
        self.sites[hub].call_peer("routes", peer)

    def poll(self, hub, peer, drop=None, after=0):
        self.sites[hub].call_peer("poll", peer, drop, after)

    def fetch(self, hub, peer, drop=None, after=0):
        self.sites[hub].call_peer("fetch", peer, drop, after)

    def pull(self, hub, peer):
        self.poll(hub, peer)
        self.fetch(hub, peer)

    def fates(self, hub, peer):
        self.sites[hub].call_peer("fates", peer)

    def serve(self, hub):
        """As a daemon does when nothing goes wrong: it hears of its peers' mail at once."""
        for peer in sorted(self.sites.keys() - {hub}):
            self.pull(hub, peer)
        self.tick(hub)
        self.drain(hub)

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
        self.history.stands(party, subscriber.hubs, subscriber.suspended_at)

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
            self.sites[hub].add(party, subscriber.key)
        for hub in sorted({*before} - {*hubs}):
            self.sites[hub].remove(party)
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
        subscriber.key_ends = None
        for hub in subscriber.hubs:
            self.sites[hub].add_key(party, subscriber.keys[-1])
            self.sites[hub].end_key(party, subscriber.keys[-2], revoked=how == "revoked")

    def date_key(self, party, seconds=None):
        """Its key will expire so soon, or never. A key that is extended gets its held mail from the operator."""
        subscriber, self._may_hold = self._subscribers[party], True
        subscriber.key_ends = seconds and int(self.sites[subscriber.home or "A"].time + seconds)
        for hub in subscriber.hubs:
            self.sites[hub].add_key(party, subscriber.keys[-1], subscriber.key_ends)
            if not seconds:
                self.requeue_held(hub)

    def prune(self, hub):
        if self.sites[hub].prune() and not any(each.is_past_retention for each in self.history.documents.values()):
            raise Broken(3, "pruned-early", f"{hub} has pruned a message inside its retention period")

    def age(self):
        """The hubs come to rest, their retention period passes, and they are pruned and backed up."""
        for name in self._subscribers:
            self.leave(name)
        self._rest()
        for document in self.history.documents.values():
            self._send_again(document, *self.claims.check_at_rest(document, may_be_held=True), only="requeue")
        self._rest()
        for document in self.history.documents.values():
            document.aged_at = document.aged_at or self.history.moment()
        for name, subscriber in self._subscribers.items():
            self.status(name)
            # A sync that cannot make a restore good stops there, and so forgets nothing.
            subscriber.sent = subscriber.sent if self._new_restore(name) else []
        self._pass(_RETENTION)
        for hub in self.sites:
            self.prune(hub)
            self._backups[hub] = []
            self.back_up(hub)

    def rotate_key(self, hub):
        keys = self._hub_keys[hub]
        keys.append(f"{hub}{len(keys) + 1}")
        for name, site in self.sites.items():
            site.take_key(keys[-1]) if name == hub else site.add_key(hub, keys[-1])

    def back_up(self, hub):
        self._backups[hub].append((self.history.moment(), self.sites[hub].back_up()))

    def restore(self, hub, how, skip=0):
        """By the "command", or by putting back the "files". The operator then makes the lost changes again.

        The latest backups may be skipped, and are then given up. The oldest is from before the story.
        """
        backups = self._backups[hub]
        del backups[max(1, len(backups) - skip) :]
        moment, backup = backups[-1]
        self.sites[hub].restore(backup, by_command=how == "command")
        self._restored.add(hub)
        self.history.restored(hub, moment)
        self.claims.check_restore(hub)
        self._enrol_all(hub)

    def _doc_id(self, hub, reference):
        document = self.history.documents.get(reference)
        uploads = [each.doc_id for each in document.uploads if each.hub == hub] if document else []
        found = [seen for name in (*uploads[:1], reference) for seen in self.sites[hub].trace(name)]
        return found[-1].doc_ids[0] if found else None

    def requeue(self, hub, reference):
        if (doc_id := self._doc_id(hub, reference)) and (said := self.sites[hub].requeue(doc_id)):
            document = self.history.documents[reference]
            is_listed = any(entry[0] in said for entry in self._subscribers[document.recipient].wanted)
            document.requeues.append(self.history.event(hub, word="listed" * is_listed))

    def requeue_held(self, hub):
        self.sites[hub].requeue_held()

    def requeue_since(self, hub, peer):
        self.sites[hub].requeue_since(peer, self.sites[hub].time - _RETENTION / 2)
        for document in self.history.documents.values():
            if any((each.hub, each.party) == (hub, peer) for each in document.pulls):
                document.requeues_for_peers.append(self.history.event(hub))

    def release(self, hub, reference):
        if (doc_id := self._doc_id(hub, reference)) and self.sites[hub].release(doc_id):
            self.history.documents[reference].is_released = True

    def trace(self, reference):
        if document := self.history.documents.get(reference):
            self.claims.check_trace(document)

    # The end of a story.

    def _round(self):
        is_busy = False
        for name, site in self.sites.items():
            is_busy |= self.drain(name) | site.run_due()
            self._note_judgements()
        for name in self._subscribers:
            is_busy |= self._make_good_a_restore(name) | self.collect(name) | self._answer_all(name)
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

    def _send_again(self, document, need, excuse, only):
        if need == only:
            document.needed |= {excuse} - {None}
            if need == "repeat":
                self.repeat(document.reference)
            else:
                self.requeue(
                    [each for each in document.lost_downloads if each.is_remembered][-1].hub, document.reference
                )

    def end(self):
        """First as things stand, then with all mended, and last with what was refused or gone sent again."""
        claims, every = self.claims, self.history.documents.values()
        for name in self._subscribers:
            self.leave(name)
        homeless = [name for name, each in self._subscribers.items() if not each.hubs]
        if homeless or self._may_hold:
            self._rest()
            for document in every:
                claims.check_at_rest(document, may_be_held=True)
        for name, subscriber in self._subscribers.items():
            self.resume(name)
            if subscriber.key_ends:
                self.date_key(name)
        for name in homeless:
            self.join(name, list(self.sites)[-1])
        for name in self.sites if self._may_hold else ():
            self.requeue_held(name)
        self._rest()
        # The next hub may reject what an operator has requeued, and its sender must then repeat it.
        for remedy in ("requeue", "repeat"):
            needs = [(document, *claims.check_at_rest(document, may_be_held=False)) for document in every]
            for each in needs:
                self._send_again(*each, only=remedy)
            if any(need == remedy for _, need, _ in needs):
                self._rest()
        for document in every:
            claims.check_arrived(document)
        for name, subscriber in self._subscribers.items():
            self.status(name, every=True)
            for upload in subscriber.sent:
                claims.check_last_fate(self.history.documents[upload.reference], upload.hub, upload.fate)
        return model.judge(self.history)
