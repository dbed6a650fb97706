"""How soon a spoke or a peer may make its next Wait request, so that no hub or proxy can make it spin."""

# In seconds. Proxies commonly cut a request that has been idle for 60.
LONGEST_WAIT = 50
# Mail that comes in a stream gathers for this long.
_GATHER = 0.1
# A request that was held for this long has done its job, even if a proxy then cut it.
_HELD = 5
_LONGEST_GAP = 60


class Pace:
    def __init__(self) -> None:
        self._misses = 0

    def pause(self, asked: float, lasted: float, *, has_news: bool) -> float:
        """The seconds to let pass after a request that asked to wait for `asked` seconds."""
        if has_news or lasted >= min(0.9 * asked, _HELD):
            self._misses, gap = 0, _GATHER
        else:
            self._misses, gap = self._misses + 1, min(2 ** min(self._misses, 10), _LONGEST_GAP)
        return max(gap - lasted, 0)
