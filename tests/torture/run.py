"""Continuous traffic through two hubs, while their processes are killed and life goes on."""

import itertools
import math
import random
import time
from collections import Counter

from tests.torture.faults import Killer
from tests.torture.life import Life
from tests.torture.world import World

# 200 kills have one whole year of events. Restores get dearer as the archives grow, so four years are the most.
KILLS_AN_EVENT, MOST_EVENTS = 14, 56
# A kill is allowed only when this many more documents have been accepted.
DOCUMENTS_A_KILL = 20


class Torture:
    def __init__(self, box, postgres, seed):
        self.world = World(box, postgres, seed)
        self.life = Life(self.world, random.Random(seed), self._wait)
        self.killers = [Killer(site, seed) for site in self.world.sites]
        self.events, self._tended, self._ends = Counter(), 0, math.inf
        box.closing.callback(self._stop)

    @property
    def kills(self):
        return sum((killer.kills for killer in self.killers), Counter())

    @property
    def done(self):
        return sum((killer.done for killer in self.killers), self.events)

    def run(self, kills, events=None, progress=lambda: None, patience=200, within=math.inf):
        """Returns the broken promises, and what the manual allows. `events` names those of Life that are to happen.

        After `within` seconds there are no further kills or events, and what has been done so far is judged.
        """
        self._ends = time.monotonic() + within
        if events is None:
            years = itertools.chain.from_iterable(iter(self.life.year, None))
            planned = list(itertools.islice(years, min(kills // KILLS_AN_EVENT, MOST_EVENTS)))
        else:
            planned = [getattr(self.life, name) for name in events]
        self.world.start()
        for killer in self.killers:
            killer.start()
        share = kills / max(len(planned), 1)
        for number, event in enumerate(planned):
            # Kills go on meanwhile, but do not run so far ahead that the last events have none.
            self._kill_until(number * share, ceiling := min(kills, int((number + 2) * share)))
            if time.monotonic() > self._ends:
                break
            self._allow(ceiling)
            event()
            self.events[event.__name__.replace("_", " ")] += 1
            progress()
        self._kill_until(kills, kills)
        self._allow(0)
        return self._conclude(patience)

    def _kill_until(self, goal, ceiling):
        while self.kills.total() < goal and time.monotonic() < self._ends:
            self._allow(ceiling)
            self._wait(0.1)

    def _allow(self, goal):
        left = min(goal, self.world.ledger.accepted // DOCUMENTS_A_KILL) - self.kills.total()
        for killer, share in zip(
            sorted(self.killers, key=lambda each: each.kills.total()), (left + 1, left), strict=True
        ):
            killer.allowed = killer.kills.total() + share // 2

    def _wait(self, seconds):
        until = time.monotonic() + seconds
        for thread in self.world.clients + self.killers:
            if thread.error:
                raise thread.error
        if time.monotonic() - self._tended > 5:
            self.world.tend()
            self._tended = time.monotonic()
        time.sleep(max(0, until - time.monotonic()))

    def _conclude(self, patience):
        world, give_up = self.world, time.monotonic() + patience
        for client in world.clients:
            client.sending = False
        # Twice over, a poll apart: a second copy may be between the hubs, where neither has it in hand.
        quiet = 0
        while quiet < 2 and time.monotonic() < give_up:
            self._wait(0.7)
            busy = world.ledger.unfinished() or any(client.due or client.has_in_hand for client in world.clients)
            quiet = 0 if busy or world.unsettled() else quiet + 1
        self._stop()
        for site in world.sites:
            world.note_message_ids(site)
        broken, allowed = world.ledger.judge()
        broken["left in a hub's hands"] = world.unsettled()
        broken["archive faults"] = [
            fault for site in world.sites for fault in site.ask("archive", "verify", codes=(0, 1))["faults"]
        ]
        return broken, allowed

    def _stop(self):
        for killer in self.killers:
            killer.running = False
        self.world.stop_clients()
        for killer in self.killers:
            if killer.is_alive():
                killer.join(90)
