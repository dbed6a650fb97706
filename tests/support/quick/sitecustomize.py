"""Loaded into the tests' subprocesses, which live so briefly that collecting garbage is a quarter of their cost."""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
