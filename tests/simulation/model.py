"""The promises, held against what parties and operators did and saw. It knows nothing of how a hub works.

A moment here is a count of events, so no hub's clock comes into it.
"""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

# The documented limits. Nothing else excuses a hub.
OTHER_PATH = "out of order: a party moved, and the two took different hubs"
REPEATED_ELSEWHERE = "out of order: its sender moved, and repeated the two at its new hub in that order"
SENT_AGAIN = "out of order: refused, and then sent again"
RELEASED = "out of order: released by an operator"
FETCHED_BACK = "out of order: left behind by a move or a new key after a lost download, and requeued"
UNREAD = "out of order: held before the hub could read whom it is for"
OFFERED_AGAIN = "twice: a restored hub offered what had been collected since its backup"
UNNOTED = "twice: its hub did not note the download, and the recipient then moved"
NEW_TO_HUB = "twice: both parties moved, and it was repeated at a hub that had never had it"
REQUEUED = "twice: an operator requeued it"
REQUEUED_FOR_PEER = "twice: requeued for a peer whose answer had not come, and the recipient then moved"
GONE = "needed a repeat: accepted after the backup, and pulled by no peer"
HUB_REFUSED = "needed a repeat: refused by a hub, after a suspension, removal or move"
LEFT_BEHIND = "needed a requeue: downloaded, not acknowledged, and its recipient removed"
TWO_REPEATS = "needed two repeats: refused beyond the peer that had accepted it, and its recipient moved on"
OLD_KEY = "needed a requeue: its download was lost, and its recipient then destroyed the key"


class Broken(Exception):
    def __init__(self, promise, kind, detail):
        super().__init__(f"Promise {promise}, {kind}: {detail}")
        self.kind = kind


@dataclass
class Event:
    """Something that happened at a hub, and that a restore can make it forget."""

    at: int
    hub: str
    doc_id: str = ""
    forgotten_at: float = math.inf

    @property
    def is_remembered(self):
        return self.forgotten_at == math.inf


@dataclass
class Document:
    reference: str
    sender: str
    recipient: str
    uploads: list = field(default_factory=list)
    arrivals: list = field(default_factory=list)
    # Downloads that the hub finished, and whose bytes never came.
    lost_downloads: list = field(default_factory=list)
    # Each of the recipient's acknowledgements: its verdict, and its upload.
    answers: list = field(default_factory=list)
    requeues: list = field(default_factory=list)
    was_requeued_for_peer: bool = False
    # Whether a download was whole, and the hub never knew.
    was_unnoted: bool = False
    outlived_its_key: bool = False
    is_released: bool = False
    was_refused: bool = False

    @property
    def is_refused(self):
        """By its recipient, which has told a hub so, and has not had it since."""
        verdict, upload = self.answers[-1] if self.answers else (None, None)
        return verdict == "DocReject" and upload.is_remembered and upload.at > self.arrivals[-1].at

    @property
    def has_arrived(self):
        return bool(self.arrivals) and not self.is_refused


class Model:
    def __init__(self, traces, alerts):
        """`traces` gives each hub's journeys for a reference, and `alerts` one hub's open alerts."""
        self.documents = {}
        self.excused = Counter()
        self._traces, self._alerts = traces, alerts
        self._moments = itertools.count(1)
        self._events = []
        self._unread = set()
        self._moves = defaultdict(list)
        self._troubled_until = defaultdict(int)

    def moment(self):
        return next(self._moments)

    def _event(self, hub, doc_id=""):
        self._events.append(event := Event(self.moment(), hub, doc_id))
        return event

    # What happened.

    def uploaded(self, reference, sender, recipient, hub, doc_id):
        document = self.documents.setdefault(reference, Document(reference, sender, recipient))
        document.uploads.append(self._event(hub, doc_id))

    def answered(self, reference, verdict, hub):
        document = self.documents[reference]
        document.answers.append((verdict, self._event(hub)))
        document.was_refused |= verdict == "DocReject"

    def lost_download(self, reference, hub):
        self.documents[reference].lost_downloads.append(self._event(hub))

    def unopenable(self, reference, party, hub):
        document = self.documents.get(reference)
        if not (document and any(each.hub == hub and each.is_remembered for each in document.lost_downloads)):
            raise Broken(8, "unopenable", f"{party} cannot open {reference or 'an answer'} from {hub}")
        document.outlived_its_key = True

    def requeued(self, reference, hub):
        self.note_refusals(reference)
        self.documents[reference].requeues.append(self._event(hub))

    def requeued_for_peer(self):
        for document in self.documents.values():
            document.was_requeued_for_peer = True

    def released(self, reference):
        self.documents[reference].is_released = True

    def held_unread(self, doc_id):
        self._unread.add(doc_id)

    def moved(self, party):
        self._moves[party].append(self.moment())

    def troubled(self, party, is_now):
        """A party is suspended somewhere, or on no hub, or has ceased to be so."""
        if is_now:
            self._troubled_until[party] = math.inf
        elif self._troubled_until[party] == math.inf:
            self._troubled_until[party] = self.moment()

    def restored(self, hub, backup_moment):
        now = self.moment()
        for event in self._events:
            if event.hub == hub and event.at > backup_moment:
                event.forgotten_at = min(event.forgotten_at, now)
        if "restored" not in self._alerts(hub):
            raise Broken(9, "silent-restore", f"{hub} was restored, and has no alert for it")

    def arrived(self, reference, party, hub, doc_id, *, is_noted):
        document = self.documents[reference]
        if party != document.recipient:
            raise Broken(2, "misdelivered", f"{party} got {reference}, which is for {document.recipient}")
        if document.arrivals:
            self._check_once(document, hub)
        else:
            self._check_order(document)
        document.arrivals.append(self._event(hub, doc_id))
        document.was_unnoted |= not is_noted

    # Promise 2.

    def _check_once(self, document, hub):
        refusals = sum(verdict == "DocReject" for verdict, _ in document.answers)
        if len(document.arrivals) <= refusals:
            return
        # Where it was collected before, only that hub's own lapse or operator can bring it again.
        here = [each for each in document.arrivals if each.hub == hub]
        if (here and not here[-1].is_remembered) or (not here and self._was_forgotten(document)):
            self.excused[OFFERED_AGAIN] += 1
        elif document.was_unnoted and self._has_moved(document.recipient, document):
            self.excused[UNNOTED] += 1
        elif not here and len({each.hub for each in document.uploads}) > 1:
            self.excused[NEW_TO_HUB] += 1
        elif len(document.arrivals) <= refusals + len(document.requeues) and (
            self._has_moved(document.recipient, document) or any(each.hub == hub for each in document.requeues)
        ):
            self.excused[REQUEUED] += 1
        elif not here and document.was_requeued_for_peer and self._has_moved(document.recipient, document):
            self.excused[REQUEUED_FOR_PEER] += 1
        else:
            kind = "twice" if here else "twice-at-another-hub"
            raise Broken(2, kind, f"{document.recipient} got {document.reference} again, from {hub}")

    def _was_forgotten(self, document):
        first = document.uploads[0].at
        return any(first < event.forgotten_at < math.inf for event in self._events)

    def _has_moved(self, party, document):
        return any(moment > document.uploads[0].at for moment in self._moves[party])

    # Promise 7.

    def _check_order(self, late):
        # An upload that a restore took away has lost its place, unless the document came without a repeat.
        place = next((each.at for each in late.uploads if each.is_remembered), late.uploads[-1].at)
        for early in self.documents.values():
            is_of_pair = (early.sender, early.recipient) == (late.sender, late.recipient)
            if is_of_pair and early.arrivals and early.uploads[0].at > place:
                self.excused[self._excuse_for_order(late, early)] += 1

    def _excuse_for_order(self, late, early):
        if not late.was_refused:
            self.note_refusals(late.reference)
        if late.is_released:
            return RELEASED
        if any(each.doc_id in self._unread for each in late.uploads):
            return UNREAD
        if late.was_refused:
            return SENT_AGAIN
        if late.lost_downloads and late.requeues and (late.outlived_its_key or self._has_moved(late.recipient, late)):
            return FETCHED_BACK
        if (self._moves[late.sender] or self._moves[late.recipient]) and self._path(late) != self._path(early):
            return OTHER_PATH
        firsts = [{each.hub: each.at for each in reversed(document.uploads)} for document in (early, late)]
        if any(at < firsts[1].get(hub, 0) for hub, at in firsts[0].items() if hub != late.uploads[0].hub):
            return REPEATED_ELSEWHERE
        raise Broken(7, "overtaken", f"{late.recipient} got {early.reference} before {late.reference}")

    def _path(self, document):
        hops = [(hub, party) for hub, seen in self._traces(document.reference) for party, _ in seen.collected]
        return {each.hub for each in document.uploads}, sorted(hop for hop in hops if hop[1] != document.recipient)

    def note_refusals(self, reference):
        if any("rejected" in seen.state or seen.fate == "DocReject" for _, seen in self._traces(reference)):
            self.documents[reference].was_refused = True

    # Promises 3, 8 and 9.

    def check_trace(self, reference):
        """At any time. Returns each hub's journeys."""
        document, found = self.documents[reference], self._traces(reference)
        recipient = document.recipient
        for hub, seen in found:
            said = f'{hub} says "{seen.standing}" of {reference}'
            if seen.standing.startswith(f"collected by {recipient}") and not any(
                each.hub == hub for each in (*document.arrivals, *document.lost_downloads)
            ):
                raise Broken(9, "not-collected", said)
            if seen.standing == f"{recipient} answered Accept" and "Accept" not in dict(document.answers):
                raise Broken(9, "not-accepted", said)
            if seen.fate == "held" and "held" not in self._alerts(hub):
                raise Broken(9, "held-in-silence", f"{said}, and has no alert")
            if seen.state == "rejected":
                document.was_refused = True
                self._check_rejection(document, seen, said)
        return found

    def _check_rejection(self, document, seen, said):
        if not seen.cause:
            raise Broken(3, "no-reason", said)
        # Another hub may not have heard yet that a party is back, so any trouble so far is reason enough there.
        parties = (document.sender, document.recipient)
        is_troubled = any(self._troubled_until[party] for party in parties)
        if not (is_troubled or (seen.party != document.sender and any(self._moves[party] for party in parties))):
            raise Broken(8, "rejected-for-nothing", f"{said}, though both parties were in good standing")

    def check_at_rest(self, reference, *, may_be_held):
        """When no hub has anything left to do. Returns "repeat" or "requeue" if it waits for that, and rightly."""
        document, found = self.documents[reference], self.check_trace(reference)
        for upload in document.uploads:
            if upload.is_remembered and not any(upload.doc_id in seen.doc_ids for _, seen in found):
                self._check_unnamed(document, upload, may_be_held)
                if not document.has_arrived:
                    return None
        stories = "; ".join(f'{hub} says "{seen.standing}"' for hub, seen in found) or "no hub knows it"
        # Not where it is only an answer to it that is held.
        is_held = any(
            (seen.fate == "held" and "Acknowledgement" not in seen.standing) or "waits for" in seen.standing
            for _, seen in found
        )
        if any(seen.state == "received" for _, seen in found) or (is_held and not may_be_held):
            raise Broken(3, "stuck", f"{reference}: {stories}")
        if document.has_arrived or is_held:
            return None
        if document.is_refused:
            # A hub that has forgotten a document can make nothing of its refusal.
            if not document.arrivals[-1].is_remembered:
                return "repeat"
            if any(hub == document.answers[-1][1].hub and seen.fate != "Accept" for hub, seen in found) or may_be_held:
                return "repeat"
            raise Broken(9, "refusal-hidden", f"{document.recipient} refused {reference}, but {stories}")
        remembered = {each.hub for each in document.uploads if each.is_remembered}
        if any(seen.fate == "DocReject" or seen.state == "rejected" for _, seen in found):
            self.excused[HUB_REFUSED] += not may_be_held
            return "repeat"
        is_taken_for_collected = any(each.is_remembered for each in document.lost_downloads)
        if is_taken_for_collected and self._has_moved(document.recipient, document):
            self.excused[LEFT_BEHIND] += not may_be_held
            return "requeue"
        if is_taken_for_collected and document.outlived_its_key:
            self.excused[OLD_KEY] += not may_be_held
            return "requeue"
        if not remembered and not found:
            self.excused[GONE] += not may_be_held
            return "repeat"
        raise Broken(8, "lost", f"{document.recipient} never got {reference}: {stories}")

    def _check_unnamed(self, document, upload, may_be_held):
        """An upload that was never opened is known by its doc_id alone."""
        found = [seen for hub, seen in self._traces(upload.doc_id) if hub == upload.hub]
        if not found:
            raise Broken(3, "vanished", f"{upload.hub} knows nothing of an upload of {document.reference}")
        if not (may_be_held and found[0].fate == "held"):
            raise Broken(8, "not-opened", f'{upload.hub} says "{found[0].standing}" of {document.reference}')

    def hubs_that_say(self, fate, reference):
        return {hub for hub, seen in self._traces(reference) if seen.fate == fate}

    def needs_second_repeat(self, reference, passed_on):
        """These hubs ask for no fates. One whose peer had accepted it hears of a refusal only by the first repeat."""
        document = self.documents[reference]
        has_just_heard = document.uploads[-1].hub in passed_on & self.hubs_that_say("DocReject", reference)
        if is_needed := has_just_heard and not document.has_arrived and self._has_moved(document.recipient, document):
            self.excused[TWO_REPEATS] += 1
        return is_needed

    def check_arrived(self, reference):
        """When all is mended, and all that had to be sent again has been."""
        document = self.documents[reference]
        if not document.has_arrived:
            stories = "; ".join(f'{hub} says "{seen.standing}"' for hub, seen in self._traces(reference))
            kind = "repeat-after-recipients-refusal" if document.arrivals else "repeat-in-vain"
            raise Broken(8, kind, f"{reference} was sent again, and did not reach {document.recipient}: {stories}")
