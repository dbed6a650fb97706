"""Real hubs and spokes on loopback, in a folder that is thrown away: for the demo and for self-certification."""

import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ebthub.sandbox.hubs import Sandbox


@contextmanager
def sandbox() -> Iterator[Sandbox]:
    # By default SIGTERM would end this process on the spot, and leave the hubs running.
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with tempfile.TemporaryDirectory(prefix="ebthub-") as folder, Sandbox(Path(folder)) as box:
            yield box
    finally:
        signal.signal(signal.SIGTERM, before)
