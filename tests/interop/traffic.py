"""Documents of a given size, and what the daemon makes of them."""

import itertools
import random

from ebthub.core.work import jobs
from ebthub.sandbox.process import wait_for
from tests.markets.naesb.files import envelope
from tests.support.documents import document, enrolment

SIZES = {"small": 10_000, "large": 2_200_000}

_controls = itertools.count(1)


def _names(size, overhead):
    """Random, so that a large document is not a small one once it is compressed."""
    chance = random.Random(size)
    return [f"Zoé {chance.randbytes(24).hex()}" for _ in range(SIZES[size] // (overhead + 53) + 1)]


def sized_document(size, **parties):
    names = _names(size, len(enrolment(name="")))
    return document(*(enrolment(f"T-{number}", name=name) for number, name in enumerate(names)), **parties)


def sized_interchange(size, sender, receiver):
    segments = [f"N1*8R*{name[4:].upper()}~" for name in _names(size, 2)]
    one_set = f"ST*814*0001~{''.join(segments)}SE*{len(segments) + 2}*0001~"
    return envelope(sender, receiver, next(_controls), "GE", [one_set])


def settle(rig):
    wait_for("the hub's jobs", lambda: not rig.read(jobs.waiting))
