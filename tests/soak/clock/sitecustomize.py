"""Loaded into every process of the soak. The file named in SOAK_CLOCK says how far ahead their wall clocks are."""

import mmap
import os
import struct
import time
from pathlib import Path

with Path(os.environ["SOAK_CLOCK"]).open("rb") as file:
    _ahead, _real = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), time.time

time.time = lambda: _real() + struct.unpack("d", _ahead)[0]
