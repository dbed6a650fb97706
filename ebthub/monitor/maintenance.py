"""The market's maintenance window, in which downtime is not counted.

The standard has it from midnight Saturday to noon Sunday. We read that as the midnight that ends Saturday.
"""

from datetime import datetime

from ebthub.basics.stamps import DAY, EST, HOUR

_A_SUNDAY = datetime(2023, 1, 1, tzinfo=EST).timestamp()
_WEEK = 7 * DAY
_LENGTH = 12 * HOUR


def counted(start: float, end: float) -> float:
    """The seconds from `start` to `end` that lie outside the window."""
    return max(0, end - start - (_windows_until(end) - _windows_until(start)))


def _windows_until(moment: float) -> float:
    weeks, rest = divmod(moment - _A_SUNDAY, _WEEK)
    return weeks * _LENGTH + min(rest, _LENGTH)
