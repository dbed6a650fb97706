"""The roster is the parties, their keys and the routes to them.

Its version tells work in hand that they have changed.
"""

from ebthub.core import counters
from ebthub.core.hub import Tx
from ebthub.core.work import jobs

_VERSION, _REVIEWED = "roster", "roster reviewed"


def changed(tx: Tx) -> None:
    counters.take(tx, _VERSION)
    jobs.wake(tx)


def version(tx: Tx) -> int:
    return counters.values(tx, _VERSION)[0]


def standing(tx: Tx) -> tuple[int, bool]:
    """Its version, and whether the mail that waits has been held against that version."""
    now, reviewed = counters.values(tx, _VERSION, _REVIEWED)
    return now, now == reviewed


def note_reviewed(tx: Tx) -> None:
    counters.put(tx, _REVIEWED, version(tx))
