"""What is valid in a transaction, and probably wrong."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ebthub.basics.errors import HubError
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.columns import Columns
from ebthub.spreadsheets.rows import series
from ebthub.spreadsheets.rows.records import Entry, identity

# Between a reading and its duplicate.
_MAY_DIFFER = ("decimal", "dateTime")


class Oddity(NamedTuple):
    row: int
    # Reads on from "it".
    what: str
    # Otherwise it is only worth a note.
    is_doubt: bool = True


def of(record: Entry, columns: Columns) -> Iterator[Oddity]:
    entries = list(record.walk())
    periods = [
        (each.row, each.cells[start][:10], each.cells[end][:10])
        for start, end in columns.periods
        for each in entries
        if each.cells.get(start) and each.cells.get(end)
    ]
    yield from (Oddity(row, "has a period that ends before it starts") for row, start, end in periods if end < start)
    for each in entries:
        # Excel shows a small number in a date's cell as a day in 1900.
        if early := next((f for f in columns.dates if "0001-01-02" < each.cells.get(f, "") < "1901"), None):
            yield Oddity(each.row, f"has its {early.name} in the year {each.cells[early][:4]}")
        for group, inner in each.groups.items():
            if group in columns.times:
                days = [day for _, *both in periods for day in both]
                yield from _of_readings(
                    inner, group, columns.times[group], min(days, default=""), max(days, default="")
                )
            elif any(field.primitive == "decimal" for field in inner[0].cells):
                yield from _of_amounts(inner, group, columns)


def _of_amounts(entries: Sequence[Entry], group: Node, columns: Columns) -> Iterator[Oddity]:
    seen = set()
    for entry in (each for each in entries if not each.groups):
        if (key := identity(group, entry.cells, columns)) in seen:
            yield Oddity(entry.row, f"gives the same {group.name} twice")
        seen.add(key)


def _of_readings(readings: Sequence[Entry], group: Node, time: Node, first: str, last: str) -> Iterator[Oddity]:
    seen, before = dict[tuple[str, ...], int](), ""
    for reading in (each for each in readings if each.cells.get(time)):
        when = _after_midnight(reading.cells[time])
        # A required code, such as a channel, makes it another reading.
        codes = sorted(text for f, text in reading.cells.items() if f.required and f.primitive not in _MAY_DIFFER)
        key = (when, *codes)
        count = seen[key] = seen.get(key, 0) + 1
        if count == 2 and _is_repeated_hour(when):
            yield Oddity(reading.row, "has a time that comes twice because the clocks go back", is_doubt=False)
        elif count > 1:
            yield Oddity(reading.row, f"gives the same {group.name} twice")
        elif when[10:19] == "T00:00:00" and before[:12] == f"{when[:10]}T2":
            yield Oddity(reading.row, "has 0:00 after the evening of the same day; write 24:00, or the next day's date")
        elif when[:19] == f"{first}T00:00:00" and series.is_an_end(time):
            yield Oddity(reading.row, f"ends as its period begins; {time.name} is the time at which an interval ends")
        if first and not first <= when[:10] <= last and not when.startswith(_after_midnight(f"{last}T24:00:00")):
            yield Oddity(reading.row, f"has its {time.name} outside the period from {first} to {last}")
        before = when


def _after_midnight(when: str) -> str:
    """24:00 as 0:00 of the next day."""
    with suppress(HubError):
        return series.joined(when[:10], when[11:]) if when[11:13] == "24" else when
    return when


def _is_repeated_hour(when: str) -> bool:
    """From 1:00 to 2:00 on the first Sunday of November, if no zone tells the two apart."""
    with suppress(ValueError):
        moment = datetime.datetime.fromisoformat(when)
        is_the_day = (moment.month, moment.weekday()) == (11, 6) and moment.day <= 7
        return is_the_day and not moment.tzinfo and datetime.time(1) <= moment.time() <= datetime.time(2)
    return False
