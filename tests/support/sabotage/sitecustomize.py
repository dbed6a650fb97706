"""Loaded into a hub's processes through PYTHONPATH, so that the product itself needs no hook for faults.

The file named in SABOTAGE holds an order: "daemon|worker before|after kill|fail|pass BOUNDARY...". The first such
process to reach a commit that is not among those boundaries obeys, and adds "@BOUNDARY" to the file's name.
"""

import gc
import inspect
import os
import signal
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

# These processes live so briefly that collecting garbage would be a good part of their cost.
gc.set_threshold(50_000)

from ebthub.documents import reading  # noqa: E402
from ebthub.store.database import Database, StorageError  # noqa: E402

ORDER = Path(os.environ["SABOTAGE"])
_read = reading.read


def boundary():
    """The module and the function whose transaction this is."""
    frame = sys._getframe(2)
    while Path(frame.f_code.co_filename).name in ("contextlib.py", "hub.py"):
        frame = frame.f_back
    step = frame.f_locals.get("step")
    # The node wraps each step in functions of its own.
    while inspect.isfunction(step) and step.__module__.endswith(".node"):
        step = inspect.getclosurevars(step).nonlocals["step"]
    code = getattr(step, "__code__", frame.f_code)
    return f"{Path(code.co_filename).stem}.{code.co_name}"


def obey(name, moment):
    with suppress(OSError, ValueError):
        role, when, deed, *spared = ORDER.read_text().split()
        if (role, when) == ("daemon" if "--home" in sys.orig_argv else "worker", moment) and name not in spared:
            ORDER.rename(f"{ORDER}@{name}")
            if deed == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if deed == "fail":
                raise StorageError("the database failed: sabotage")


def sabotaged(transaction):
    @contextmanager
    def wrapped(self, *arguments, **options):
        name = boundary()
        with transaction(self, *arguments, **options) as connection:
            yield connection
            obey(name, "before")
        obey(name, "after")

    return wrapped


def read(*arguments):
    found = _read(*arguments)
    if found.value("reference") == "POISON-CRASH":
        os.kill(os.getpid(), signal.SIGKILL)
    if found.value("reference") == "POISON-HANG":
        time.sleep(600)
    if found.value("reference") == "POISON-RAISE":
        raise ValueError("Sample Consumer")
    return found


Database.write, reading.read = sabotaged(Database.write), read
