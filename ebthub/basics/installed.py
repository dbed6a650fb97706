"""Find the markets. Each is a `plugin.market.Market`, which the layers beneath that interface cannot name."""

import functools
import pkgutil
from importlib import metadata
from typing import Any

_BUNDLED = ("ontario", "naesb", "rgma", "isone")


@functools.cache
def markets() -> tuple[Any, ...]:
    """The first is the hub's main market. Other distributions add theirs as entry points."""
    bundled = [pkgutil.resolve_name(f"ebthub.markets.{name}.market:{name.capitalize()}") for name in _BUNDLED]
    further = [point.load() for point in metadata.entry_points(group="ebthub.markets")]
    return tuple(market() for market in (*bundled, *further))
