"""Loaded by every Python process that make.py starts, to mend what libfaketime 0.9.10 gets wrong."""

import os
import select
import time

_lstat = os.lstat


def _lstat_on_our_clock(*arguments, **options):
    """It misses this call, and a watched file from the future would never be taken."""
    kind, (fields, named) = _lstat(*arguments, **options).__reduce__()
    if named["st_ctime"] > time.time() + 60:
        named["st_ctime"] += int(os.environ["FAKETIME"].removesuffix("d")) * 86400
    return kind(fields, named)


os.lstat = _lstat_on_our_clock
# It has time.sleep fail with EINVAL.
time.sleep = lambda seconds: select.select([], [], [], seconds) and None
