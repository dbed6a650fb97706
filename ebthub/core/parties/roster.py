"""The roster is the parties, their keys and the routes to them.

Its version tells work in hand, and what workers have kept, that they have changed. The schema sets count too.
"""

import secrets

from ebthub.core import counters
from ebthub.core.hub import Tx
from ebthub.core.work import jobs

_VERSION, _REVIEWED = "roster", "roster reviewed"


def changed(tx: Tx) -> None:
    # At random, so that not even a restored hub gives one version to two rosters.
    counters.put(tx, _VERSION, secrets.randbits(62))
    jobs.wake(tx)


def version(tx: Tx) -> int:
    return standing(tx)[0]


def standing(tx: Tx) -> tuple[int, bool]:
    """Its version, and whether the mail that waits has been held against that version."""
    now, reviewed = counters.values(tx, _VERSION, _REVIEWED)
    return now, now == reviewed


def note_reviewed(tx: Tx) -> None:
    counters.put(tx, _REVIEWED, version(tx))
