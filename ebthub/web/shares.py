"""Which connection gives way when a listener is full. Refusing the newcomer would let anyone shut everyone out."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol, TypeVar

# A party keeps this much of a listener's room, whoever else wants it.
_SHARE = 1 / 4


class Held(Protocol):
    @property
    def address(self) -> str: ...
    # Who has logged in on it, if anyone has.
    @property
    def holder(self) -> str | None: ...


H = TypeVar("H", bound=Held)


def leaver(staying: Sequence[H], newcomer: H) -> H:
    """`staying` are in order, the longest unused first."""
    parties = Counter(each.holder for each in staying if each.holder)
    addresses = Counter(each.address for each in staying if not each.holder)
    party, held = max(parties.items(), key=lambda each: each[1], default=(None, 0))
    address, waiting = max(addresses.items(), key=lambda each: each[1], default=(None, 0))
    if held > max(len(staying) * _SHARE, waiting, 1):
        return [each for each in staying if each.holder == party][-1]
    return next((each for each in staying if not each.holder and each.address == address), newcomer)
