"""Timed readings: the other ways in which people lay them out."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from ebthub.basics.errors import HubError
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets import dates
from ebthub.spreadsheets.columns import Columns, plain
from ebthub.spreadsheets.files.cells import Moment

_DAY = re.compile(r"(interval|reading|read|trading)?(date|day)|jour(nee)?")
_HOUR = re.compile(r"(interval|reading)?(hour|time)|heure|hr")
_HOUR_ENDING = re.compile(r"he|hourend(ing|ed)?|heuredefin")
_NUMBERED = re.compile(r"(?:he|h|hr|hour|hour ending|heure|interval)?[ _]*([0-9]{1,3})(?: ?h)?", re.I)
_ENDS, _STARTS = re.compile("end|fin|until"), re.compile("start|begin|debut")
_MINUTES_A_DAY = 24 * 60
# How Excel stores 24:00.
_MIDNIGHT = "1900-01-01T00:00:00"


@dataclass
class Spread:
    """Readings whose day has a column of its own. Their hour has another, or else each hour has one."""

    time: Node
    day_at: int
    hour_at: int | None
    # By column, the time of day of its readings.
    clocks: dict[int, str]
    quantity: Node | None

    @property
    def indexes(self) -> set[int | None]:
        return {self.day_at, self.hour_at, *self.clocks}

    @property
    def fields(self) -> set[Node | None]:
        return {self.time, self.quantity}


def spread(columns: Columns, header: Sequence[str]) -> Spread | None:
    """None unless the header is laid out so."""
    strange = {at: name for at, name in enumerate(header) if name and not columns.knows(name)}
    day_at = next((at for at, name in strange.items() if _DAY.fullmatch(plain(name))), None)
    if day_at is None or len(columns.times) != 1:
        return None
    ((group, time),) = columns.times.items()
    for at, name in enumerate(header):
        is_hour = at in strange and (_HOUR.fullmatch(plain(name)) or _HOUR_ENDING.fullmatch(plain(name)))
        if is_hour or columns.named(name) == [time]:
            return Spread(time, day_at, at, {}, None)
    amounts = [each for each in columns.own(group) if each.primitive == "decimal" and each.required]
    clocks = _clocks({at: name for at, name in strange.items() if at != day_at}, time)
    return Spread(time, day_at, None, clocks, amounts[0]) if clocks and len(amounts) == 1 else None


def _clocks(names: dict[int, str], time: Node) -> dict[int, str]:
    numbers = {at: int(found[1]) for at, name in names.items() if (found := _NUMBERED.fullmatch(name))}
    count = max(numbers.values(), default=0)
    step = _MINUTES_A_DAY // count if count in (48, 96, 144, 288) else 60
    clocks = {}
    for at, number in numbers.items():
        try:
            clocks[at] = _numbered(number, step, time)
        except HubError as error:
            raise HubError(f'its heading "{names[at]}" {error}') from None
    for at in names.keys() - numbers.keys():
        with suppress(HubError):
            clocks[at] = clock(names[at], time)
    if clocks and is_an_end(time):
        first, last = min(clocks), max(clocks)
        if clocks[first].startswith("00:00:00"):
            raise HubError(
                "its first reading is headed 0:00; head each column with the time at which its interval ends"
            )
        clocks[last] = re.sub("^00:00:00", "24:00:00", clocks[last])
    return dict(sorted(clocks.items()))


def is_an_end(time: Node) -> bool:
    """Whether the field holds the time at which an interval ends."""
    return bool(_ENDS.search(plain(time.name)))


def clock(cell: str, time: Node) -> str:
    """The time of day, from a time or from the number of an hour."""
    if cell.isascii() and cell.isdigit():
        return _numbered(int(cell[:4]), 60, time)
    return "24:00:00" if isinstance(cell, Moment) and cell == _MIDNIGHT else dates.time(cell, None)


def _numbered(number: int, step: int, time: Node) -> str:
    """Hour 1 is the one that ends at 1:00, as electricity markets count them."""
    is_end, is_start = is_an_end(time), bool(_STARTS.search(plain(time.name)))
    if is_end == is_start:
        raise HubError(f"could be the hour's start or its end in {time.name}; write a time, such as 13:00")
    if not 0 < number * step <= _MINUTES_A_DAY:
        raise HubError("is not an hour from 1 to 24; when the clocks go back, give hour 1 or 2 twice")
    minutes = (number - is_start) * step
    return f"{minutes // 60:02}:{minutes % 60:02}:00"


def joined(day: str, time_of_day: str) -> str:
    try:
        date = datetime.date.fromisoformat(day)
        if time_of_day.startswith("24:00:00"):
            date, time_of_day = date + datetime.timedelta(days=1), f"00{time_of_day[2:]}"
    except (ValueError, OverflowError):
        raise HubError(f'"{day}" is not a date such as 2026-02-01') from None
    return f"{date}T{time_of_day}"
