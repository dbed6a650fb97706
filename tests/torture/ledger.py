"""The clients' own record of what they sent and got, and what it proves. It asks the hubs nothing."""

import hashlib
import math
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

# How long a hub may go by what its peer last said of a party.
STALE_ROUTE = 10


def digest(content):
    return hashlib.sha256(content).hexdigest()


class Arrival(NamedTuple):
    at: float
    hub: str
    party: str
    digest: str


@dataclass
class Event:
    """Something that befell a party, or a hub. A restore begins with its backup."""

    subject: str
    began: float = field(default_factory=time.time)
    ended: float = math.inf


@dataclass(eq=False)
class Item:
    market: str
    name: str
    sender: str
    recipient: str
    # Of the content as it should arrive.
    digest: str
    # The answers that it must get, all of them.
    earns: frozenset
    sent: float = math.inf
    accepted: float | None = None
    arrivals: list = field(default_factory=list)
    answers: set = field(default_factory=set)
    refusals: list = field(default_factory=list)
    # It was held before any worker had read whom it is for.
    held_unread: bool = False

    @property
    def is_done(self):
        return bool(self.arrivals) and self.earns <= self.answers


class Ledger:
    def __init__(self):
        self.items = {}
        self.strays = []
        # Running counts, for pacing alone. The verdict goes by the items.
        self.accepted = self.arrivals = 0
        self._counting = threading.Lock()
        self.uses = defaultdict(set)
        self.restores, self.moves, self.absences = [], [], []

    def add(self, item):
        self.items[item.name] = item
        return item

    def note_accepted(self, item):
        with self._counting:
            self.accepted += not item.accepted
        item.accepted = item.accepted or time.time()

    def arrived(self, name, hub, party, content):
        with self._counting:
            self.arrivals += 1
        if item := self.items.get(name):
            item.arrivals.append(Arrival(time.time(), hub, party, digest(content)))
        else:
            self.strays.append(name)

    def used(self, kind, issuer, number, thing):
        self.uses[kind, issuer, number].add(thing)

    def unfinished(self):
        return [item for item in list(self.items.values()) if not item.is_done]

    def judge(self):
        """The broken promises, and apart from them what the manual allows: each a list of names, by its title."""
        items = list(self.items.values())
        broken = {
            "never accepted": [item.name for item in items if not item.accepted and not item.arrivals],
            "lost": [item.name for item in items if item.accepted and not item.arrivals],
            "without their answer": [item.name for item in items if item.accepted and item.earns - item.answers],
            "wrong": self.strays + [item.name for item in items if _is_wrong(item)],
            "refused without cause": [item.name for item in items if not self._refusals_have_cause(item)],
            "ids used twice": [" ".join(key) for key, things in self.uses.items() if len(things) > 1],
            "doubled": [],
            "out of order": [],
        }
        allowed = defaultdict(list)
        for item in items:
            for copies in zip(item.arrivals, item.arrivals[1:], strict=False):
                again = self._restored_between(*copies) and item.market != "isone"
                (allowed["offered again after a restore"] if again else broken["doubled"]).append(item.name)
        for late, early in _overtaken(items):
            excuse = self._excuse(late)
            (allowed[f"overtaken, {excuse}"] if excuse else broken["out of order"]).append(f"{late.name}>{early.name}")
        return broken, dict(allowed)

    def _restored_between(self, first, second):
        return any(
            restore.subject in (first.hub, second.hub) and restore.began < first.at and restore.ended < second.at
            for restore in self.restores
            # A copy that came after the restore is one that the hub knows of.
            if first.at < restore.ended
        )

    def source_was_absent(self, item):
        """Whether its sender, or the link between the hubs, has been suspended since it was first sent."""
        return _befell(self.absences, (item.sender, item.market), item.sent, time.time())

    def _refusals_have_cause(self, item):
        concerned = item.sender, item.recipient, item.market
        return all(_befell(self.absences, concerned, item.sent - STALE_ROUTE, moment) for moment, _ in item.refusals)

    def _excuse(self, item):
        if item.refusals:
            return "having been refused and sent again"
        if _befell(self.moves, [item.recipient], item.sent, item.arrivals[0].at):
            return "as its recipient changed hubs"
        meanwhile = [each for each in self.moves if _befell([each], [item.sender], item.sent, item.arrivals[0].at)]
        if len(meanwhile) > 1:
            return "as its sender changed hubs twice"
        return item.held_unread and "while held with its recipient unread"


def _is_wrong(item):
    """Arrived altered or misrouted, or was given another verdict than it earns."""
    return item.answers - item.earns or any(each[2:] != (item.recipient, item.digest) for each in item.arrivals)


def _befell(events, subjects, start, end):
    return any(event.subject in subjects and event.began <= end and event.ended >= start for event in events)


def _overtaken(items):
    """Each that first arrived after a later one of its pair, with that one. A client sends one at a time."""
    earliest = {}
    for item in sorted((each for each in items if each.arrivals), key=lambda each: each.sent, reverse=True):
        ahead = earliest.setdefault(pair := (item.market, item.sender, item.recipient), item)
        if ahead.arrivals[0].at < item.arrivals[0].at:
            yield item, ahead
        else:
            earliest[pair] = item
