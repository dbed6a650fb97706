"""The roster is the parties, their keys and the routes to them.

The schema sets count too. Each change gives the roster a new version, and work begun under an older one starts again.
"""

import secrets

from ebthub.core import counters
from ebthub.core.hub import Tx
from ebthub.core.work import jobs
from ebthub.core.work.jobs import Postpone

_VERSION, _REVIEWED = "roster", "roster reviewed"


def changed(tx: Tx) -> None:
    # The version is random, so that not even a restored hub gives one version to two rosters.
    counters.put(tx, _VERSION, secrets.randbits(62))
    jobs.wake(tx)


def require(tx: Tx, version: int) -> None:
    if standing(tx)[0] != version:
        raise Postpone


def standing(tx: Tx) -> tuple[int, bool]:
    """The version, and whether the routes of the waiting mail have been reviewed under that version."""
    now, reviewed = counters.values(tx, _VERSION, _REVIEWED)
    return now, now == reviewed


def note_reviewed(tx: Tx) -> None:
    counters.put(tx, _REVIEWED, standing(tx)[0])


class Review:
    """Have the waiting mail reviewed again, though the roster has not changed."""

    def apply(self, tx: Tx) -> None:
        counters.put(tx, _REVIEWED, -1)
