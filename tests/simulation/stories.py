"""Draw stories from a seed, play them, and shrink one that breaks a promise."""

import random
import re
import tempfile
import traceback
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path

from tests.simulation import adapter, inventions
from tests.simulation.model import Broken
from tests.simulation.world import HUBS, SUBSCRIBERS, World, first_homes

_EVERYDAY = {"upload": 9, "claim": 7, "decide": 8, "inch": 5, "finish": 12, "drain": 3, "collect": 8, "look": 1}
_EVERYDAY |= {"answer": 4, "pull": 4, "poll": 1, "fetch": 1, "routes": 2, "tick": 1, "trace": 1, "wait": 1}
_EVERYDAY |= {"serve": 16, "sync": 10, "status": 2, "fates": 2}
# A story has only some of these, so that each is also met without the others' excuses.
_TROUBLES = {
    "repeats": {"repeat": 4},
    "refusals": {"refuse": 3, "repeat": 2},
    "drops": {"dropped_collect": 3, "dropped_fetch": 3, "dropped_poll": 1},
    "suspensions": {"suspend": 1, "resume": 3},
    "moves": {"move": 2, "join": 1, "leave": 2},
    "removals": {"remove": 1, "move": 1},
    "keys": {"change_key": 3, "rotate_key": 1},
    "restores": {"back_up": 2, "restore": 2, "pull": 4},
    "crashes": {"crash": 2},
    "holds": {"wreck": 2, "requeue_held": 1, "release": 2},
    "clocks": {"step_clock": 2},
    "requeues": {"requeue": 2, "requeue_since": 1},
    "expiries": {"expire_key": 2, "extend_key": 3},
    "pruning": {"prune": 1, "age": 1},
}
STEPS = 160
TROUBLES = tuple(_TROUBLES)


@dataclass(frozen=True)
class Story:
    hubs: tuple
    steps: list

    def __str__(self):
        homes = ", ".join(f"{party} is on {hub}" for party, hub in first_homes(self.hubs).items())
        steps = [" ".join(map(str, step)) for step in self.steps]
        return "\n".join(f"  {line}" for line in (f"Hubs {', '.join(self.hubs)}. {homes}.", *steps, "end"))


def draw(seed, avoid=()):
    dice = random.Random(seed)
    hubs = HUBS[: dice.choice((2, 2, 3))]
    weights = Counter(_EVERYDAY)
    for trouble in dice.sample(TROUBLES, dice.choice((1, 2, 3, 4, 6))):
        weights.update({} if trouble in avoid else _TROUBLES[trouble])
    # Few pairs, so that documents meet.
    pairs = [dice.sample(SUBSCRIBERS, 2) for _ in range(dice.randint(1, 3))]
    references = []

    def step(kind):
        hub, peer = dice.sample(hubs, 2)
        pair = dice.choice(pairs)
        party, which = dice.choice((*pair, pair[1])), dice.randrange(3)
        drop = dice.choice(("cut", "lost", "unnoted"))
        reference = dice.choice(references[-6:] or ["D1"])
        match kind:
            case "upload":
                references.append(f"D{len(references) + 1}")
                return kind, references[-1], *pair
            case "claim" | "drain" | "tick" | "crash" | "back_up" | "rotate_key" | "requeue_held" | "serve" | "prune":
                return kind, hub
            case "decide" | "inch" | "finish":
                return kind, hub, which
            case "wreck":
                return kind, hub, which, ("before", "after")[drop != "cut"]
            case "look" | "suspend" | "resume" | "leave" | "remove":
                return kind, party
            case "sync" | "status":
                return kind, pair[kind == "sync"]
            case "age":
                return (kind,)
            case "expire_key" | "extend_key":
                return "date_key", party, *[dice.choice((2, 10, 700))] * (kind == "expire_key")
            case "answer":
                return kind, pair[1]
            case "refuse":
                return "answer", pair[1], "DocReject"
            case "collect":
                return kind, party, dice.choice((1, 2, 9))
            case "dropped_collect":
                return "collect", party, which + 1, drop
            case "pull" | "poll" | "fetch" | "routes" | "fates" | "requeue_since":
                return kind, hub, peer
            case "dropped_fetch" | "dropped_poll":
                return kind.removeprefix("dropped_"), hub, peer, drop, which
            case "repeat" | "trace":
                return kind, reference
            case "requeue" | "release":
                return kind, hub, reference
            case "move" | "join":
                return kind, party, hub
            case "change_key":
                return kind, party, dice.choice(("removed", "revoked"))
            case "restore":
                return kind, hub, dice.choice(("command", "files")), which
            case "wait":
                return kind, dice.choice((5, 60, 600, 18_000))
            case "step_clock":
                return kind, hub, dice.choice((-1, 1)) * dice.choice((90, 3600, 200_000))

    return Story(hubs, [step(kind) for kind in dice.choices(list(weights), list(weights.values()), k=STEPS)])


def _is_a_fault(step):
    is_dropped = any(each in ("cut", "lost", "unnoted", "DocReject") for each in step)
    return is_dropped or step[0] not in (*_EVERYDAY, "back_up", "resume", "requeue_held", "prune")


@dataclass
class Result:
    steps: int = 0
    stories: int = 0
    documents: int = 0
    # Before the last fault of their story.
    arrived_among_faults: int = 0
    # By their sender's own hub, on a true ground, before any hub had accepted them.
    turned_away: int = 0
    excused: int = 0
    # For more than a second copy, which an ebthub spoke would have recognised.
    excused_at_a_spoke: int = 0
    excuses: Counter = field(default_factory=Counter)
    invented: Counter = field(default_factory=Counter)
    noticed: Counter = field(default_factory=Counter)
    broken: Counter = field(default_factory=Counter)

    def add(self, other):
        for name in (each.name for each in fields(self)):
            setattr(self, name, getattr(self, name) + getattr(other, name))

    def count(self, history, excuses):
        documents = history.documents.values()
        self.documents += len(documents)
        self.arrived_among_faults += sum(each.arrivals[0].at < history.last_fault_at for each in documents)
        self.turned_away += sum(any(r.doc_id == each.uploads[0].doc_id for r in each.rejections) for each in documents)
        self.excused += sum(map(bool, excuses.values()))
        self.excused_at_a_spoke += sum(any(not e.startswith("twice") for e in each) for each in excuses.values())
        self.excuses.update(excuse for needed in excuses.values() for excuse in needed)
        for name, is_noticed in inventions.tried(history, random.Random(history.last_fault_at)):
            self.invented[name] += 1
            self.noticed[name] += is_noticed

    @property
    def missed_inventions(self):
        """A short run has too few to judge by."""
        return [name for name, count in self.invented.items() if count >= 500 and self.noticed[name] < 0.95 * count]

    def __str__(self):
        def share(count, what):
            return f"{count:7,} {count / max(self.documents, 1):6.1%}  {what}"

        return "\n".join(
            [
                f"{self.steps:,} steps, {self.stories:,} stories and {self.documents:,} documents. Of the documents:",
                share(self.arrived_among_faults, "arrived before the last fault of their story"),
                share(
                    self.turned_away,
                    "were rightly rejected at first by their sender's hub, and arrived when sent again",
                ),
                share(self.excused, "were excused from some promise, where the aim is under 5%:"),
                *(share(count, f"  {what}") for what, count in self.excuses.most_common()),
                share(self.excused_at_a_spoke, "were excused from more than a second copy, which a spoke recognises"),
                "Invented faults that the model noticed, where the aim is 95%:",
                *(
                    f"{self.noticed[n]:7,} {self.noticed[n] / all_:6.1%}  of {all_:,} {n}s"
                    for n, all_ in self.invented.items()
                ),
                f"Broken promises: {self.broken.total()}",
                *(f"{count:7,}  {what}" for what, count in self.broken.most_common()),
            ]
        )


class Stage:
    def __init__(self, sites):
        self._sites, self._templates = sites, {}

    def play(self, story, result=None):
        """Returns how a promise was broken, if one was."""
        result, world = result or Result(), World(self._sites, story.hubs, self._templates)
        result.stories += 1
        try:
            for step in story.steps:
                result.steps += 1
                world.take(step)
                if _is_a_fault(step):
                    world.history.last_fault_at = world.history.moment()
            excuses = world.end()
        except Exception as error:
            trouble = "".join(traceback.format_exception(error, limit=-4))
            broken = error if isinstance(error, Broken) else Broken(3, type(error).__name__, trouble)
            result.broken[broken.kind] += 1
            return broken
        result.count(world.history, excuses)
        return None

    def shrink(self, story, broken):
        """Leave out steps for as long as it breaks in the same way: by document, by kind, in runs, and singly."""

        def keep_only(steps):
            nonlocal story, broken
            shorter = Story(story.hubs, steps)
            if steps != story.steps and (again := self.play(shorter)) and again.kind == broken.kind:
                story, broken = shorter, again

        named = re.findall(r"\bD\d+", str(broken))
        keep_only([step for step in story.steps if step[0] != "upload" or step[1] in named])
        for kind, _ in Counter(step[0] for step in story.steps).most_common():
            keep_only([step for step in story.steps if step[0] != kind])
        size = len(story.steps) // 2 or 1
        while size:
            before = len(story.steps)
            for start in reversed(range(0, before, size)):
                keep_only(story.steps[:start] + story.steps[start + size :])
            if size > 1 or len(story.steps) == before:
                size //= 2
        return story, broken


@contextmanager
def stage(without=None, databases=None):
    memory = Path("/dev/shm")
    with (
        tempfile.TemporaryDirectory(prefix="ebthub-", dir=memory if memory.is_dir() else None) as folder,
        adapter.sites(Path(folder), HUBS, without, databases) as sites,
    ):
        yield Stage(sites)
