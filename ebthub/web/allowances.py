"""How often someone may do something: a token bucket for each of them."""

from collections import OrderedDict
from collections.abc import Callable, Hashable

_MOST_REMEMBERED = 50_000


class Allowances:
    def __init__(self, count: int, period: float, now: Callable[[], float]) -> None:
        self._cost = period / count
        self._period = period
        self._now = now
        # For each, the moment when its bucket will be full again.
        self._full_at: OrderedDict[Hashable, float] = OrderedDict()

    def wait(self, who: Hashable) -> float:
        """Seconds until `who` may go again; 0 if now."""
        owed = self._full_at.get(who, 0) - self._now()
        return max(0, round(owed + self._cost - self._period, 3))

    def spend(self, who: Hashable) -> None:
        self._full_at[who] = max(self._full_at.pop(who, 0), self._now()) + self._cost
        if len(self._full_at) > _MOST_REMEMBERED:
            self._full_at.popitem(last=False)
