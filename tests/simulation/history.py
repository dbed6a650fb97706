"""What parties and operators did and saw in one story. A moment is a count of events, and no hub's clock."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass
class Event:
    """Something that happened to a document at a hub, and that a restore can make the hub forget."""

    at: float
    hub: str
    doc_id: str = ""
    # Who uploaded, answered or downloaded.
    party: str = ""
    # A verdict, the state in which a hub left a message, or the way in which a download broke.
    word: str = ""
    cause: str = ""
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
    # What each hub made of each copy that it had.
    judgements: list = field(default_factory=list)
    # Downloads by peers.
    pulls: list = field(default_factory=list)
    arrivals: list = field(default_factory=list)
    # Downloads that the hub finished, and whose bytes never came.
    lost_downloads: list = field(default_factory=list)
    answers: list = field(default_factory=list)
    requeues: list = field(default_factory=list)
    requeues_for_peers: list = field(default_factory=list)
    outlived_its_key: bool = False
    is_released: bool = False
    was_held_unread: bool = False
    # When its retention period ended, if it has.
    aged_at: float = 0
    # The excuses that the end of the story needed to make it arrive.
    needed: set = field(default_factory=set)

    @property
    def is_past_retention(self):
        return bool(self.aged_at)

    @property
    def is_refused(self):
        """By its recipient, which has told a hub so, and has not had it since."""
        last = self.answers[-1] if self.answers else None
        return bool(last and last.word == "DocReject" and last.is_remembered and last.at > self.arrivals[-1].at)

    @property
    def has_arrived(self):
        return bool(self.arrivals) and not self.is_refused

    @property
    def rejections(self):
        return [each for each in self.judgements if each.word == "rejected"]

    @property
    def was_accepted(self):
        """Its sender's hub answered Accept, or stored it and then forgot it before any answer."""
        rejected = {each.doc_id for each in self.rejections}
        return any(each.doc_id not in rejected for each in self.uploads)

    @property
    def path(self):
        """The hubs that passed it on before it first arrived."""
        end = self.arrivals[0].at if self.arrivals else math.inf
        return [each.hub for each in self.pulls if each.at < end] + [each.hub for each in self.arrivals[:1]]


class Standing(NamedTuple):
    since: float
    hubs: tuple
    suspended_at: frozenset


class History:
    def __init__(self, homes):
        self.documents = {}
        self.standings = defaultdict(list, {party: [Standing(0, (hub,), frozenset())] for party, hub in homes.items()})
        self.last_fault_at = 0
        self._moments, self._events = itertools.count(1), []

    def moment(self):
        return next(self._moments)

    def event(self, *fields, **named):
        self._events.append(event := Event(self.moment(), *fields, **named))
        return event

    def stands(self, party, hubs, suspended_at):
        self.standings[party].append(Standing(self.moment(), tuple(hubs), frozenset(suspended_at)))

    def during(self, party, since, until=math.inf):
        """How a party stood at any time between two moments."""
        known = self.standings[party]
        return [each for each in known if each.since <= since][-1:] + [
            each for each in known if since < each.since <= until
        ]

    def has_moved(self, party, since, until=math.inf):
        return len({each.hubs for each in self.during(party, since, until)}) > 1

    def restored(self, hub, backup_moment):
        now = self.moment()
        for event in self._events:
            if event.hub == hub and event.at > backup_moment:
                event.forgotten_at = min(event.forgotten_at, now)
