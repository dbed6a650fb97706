"""Loaded into a hub's processes through PYTHONPATH, so that the product itself needs no hook for faults.

The file named in SABOTAGE holds an order: "BOUNDARY before|after kill|fail". The first to reach that commit obeys.
"""

import os
import signal
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from ebthub.documents import reading
from ebthub.store.database import Database, StorageError

ORDER = Path(os.environ["SABOTAGE"])
_write, _read = Database.write, reading.read


def boundary():
    """The name of the function whose transaction this is."""
    frame = sys._getframe(2)
    while Path(frame.f_code.co_filename).name in ("contextlib.py", "hub.py"):
        frame = frame.f_back
    return getattr(frame.f_locals.get("step"), "__name__", frame.f_code.co_name)


def obey(name, moment):
    with suppress(OSError, ValueError):
        *where, deed = ORDER.read_text().split()
        if where == [name, moment]:
            ORDER.unlink()
            if deed == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise StorageError("the database failed: sabotage")


@contextmanager
def write(self, **options):
    name = boundary()
    with _write(self, **options) as connection:
        yield connection
        obey(name, "before")
    obey(name, "after")


def read(file, sets, limits):
    found = _read(file, sets, limits)
    if found.value("reference") == "POISON-CRASH":
        os.kill(os.getpid(), signal.SIGKILL)
    if found.value("reference") == "POISON-HANG":
        time.sleep(600)
    if found.value("reference") == "POISON-RAISE":
        raise ValueError("Sample Consumer")
    return found


Database.write, reading.read = write, read
