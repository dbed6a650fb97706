"""Dates and times as people write them, into ISO 8601."""

import datetime
import re
import unicodedata
from contextlib import suppress

from ebthub.basics.errors import HubError

ORDERS = ("dmy", "mdy", "ymd")

_ENGLISH = "january february march april may june july august september october november december"
_FRENCH = "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre"
_MONTHS = [(name, number) for names in (_ENGLISH, _FRENCH) for number, name in enumerate(names.split(), 1)]
_DAYS = (
    "monday tuesday wednesday thursday friday saturday sunday",
    "lundi mardi mercredi jeudi vendredi samedi dimanche",
)
_WEEKDAYS = [(name, number) for names in _DAYS for number, name in enumerate(names.split())]
# Canada's zones in English and French, as hours behind UTC in standard time.
_BEHIND = {("A", "A"): 4, ("E", "E"): 5, ("C", "C"): 6, ("M", "R"): 7, ("P", "P"): 8}
_ZONES = dict.fromkeys(("Z", "UTC", "GMT"), "Z") | {
    name: f"-{hours - is_summer:02}:00"
    for (english, french), hours in _BEHIND.items()
    for is_summer in (False, True)
    for name in (f"{english}{'SD'[is_summer]}T", f"H{'NA'[is_summer]}{french}")
}
_STATE = "state the date order, on the sheet Address or with --date-order, as"
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:Z|[+-][0-9]{2}:[0-9]{2})?")
_TIME = re.compile(
    r"(?:^|T|,?\s+(?:(?:à|at)\s+)?)([0-9]{1,2})(?::([0-9]{2})(?::([0-9]{2})([.,][0-9]+)?)?)\s*(?:([ap])\.?\s?m\.?)?"
    rf"\s*\(?({'|'.join(_ZONES)}|[+-][0-9]{{2}}(?::?[0-9]{{2}})?)?\)?$",
    re.I,
)
# Such as 13 h 05, 13h, or 13 h 05 min 30 s.
_FRENCH_TIME = re.compile(
    r"(?<![0-9:])([0-9]{1,2})\s?h(?![a-z])(?:\s?([0-9]{2})(?:\s?min(?:\s?([0-9]{2})\s?s)?)?)?", re.I
)
_ORDINAL = re.compile(r"(?<=[0-9])(?:st|nd|rd|th|er)\b|^le\b")
# How many years from today a year of two digits may be: at all, and where the other order gives a nearer date.
_FURTHEST, _FURTHEST_IN_DOUBT = 20, 3


def date(text: str, order: str | None) -> str:
    if _ISO.fullmatch(text):
        return text
    if found := _TIME.search(text := _with_colons(text)):
        if not re.fullmatch(r"00:00:00(\.0+)?", _clock(found)):
            raise HubError("has a time of day, where a date alone belongs")
        text = text[: found.start()]
    return _day(text, order)


def date_time(text: str, order: str | None) -> str:
    if not (found := _TIME.search(text := _with_colons(text))) or not found.start():
        raise HubError("is not a date and time, such as 2026-02-01 13:00")
    return f"{date(text[: found.start()], order)}T{_clock(found)}"


def time(text: str, _order: str | None) -> str:
    if not (found := _TIME.match(_with_colons(text))):
        raise HubError("is not a time, such as 13:00")
    return _clock(found)


def _with_colons(text: str) -> str:
    return _FRENCH_TIME.sub(lambda found: f"{found[1]}:{found[2] or '00'}:{found[3] or '00'}", text)


def _clock(found: re.Match[str]) -> str:
    hours, minutes, seconds, fraction, half, zone = found.groups("")
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    if zone:
        zone = _ZONES.get(zone.upper()) or f"{zone[:3]}:{zone[3:].lstrip(':') or '00'}"
    return f"{hour:02}:{minutes}:{seconds or '00'}{fraction.replace(',', '.')}{zone}"


def _day(text: str, order: str | None) -> str:
    bare = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _ORDINAL.sub("", bare))
    if len(parts) == 1 and re.fullmatch(r"(19|20)[0-9]{6}", bare):
        parts = [bare[:4], bare[4:6], bare[6:]]
    try:
        weekday = _named(parts.pop(0), _WEEKDAYS) if len(parts) == 4 else None
        found = _in_order(parts, order)
    except (ValueError, OverflowError):
        stated = f" in the order {order}, nor one" if order else ","
        raise HubError(f"is not a date{stated} such as 2026-02-01 or 1-Feb-2026") from None
    if weekday not in (None, found.weekday()):
        raise HubError(f"names the wrong day of the week, since {found} is a {found:%A}")
    return found.isoformat()


def _in_order(parts: list[str], order: str | None) -> datetime.date:
    first, second, last = parts
    if len(first) == 4 and first.isdigit():
        return _date(parts, "ymd")
    if len(last) != 4:
        return _with_short_year(parts, order)
    if first.isalpha() or second.isalpha():
        return _date(parts, "mdy" if first.isalpha() else "dmy")
    if order in ("dmy", "mdy"):
        return _date(parts, order)
    if int(first) != int(second) and 0 < int(first) <= 12 and 0 < int(second) <= 12:
        raise HubError(f"could have the day or the month first; write 2026-02-01, or {_STATE} dmy or mdy")
    return _date(parts, "dmy" if int(first) > 12 else "mdy")


def _with_short_year(parts: list[str], order: str | None) -> datetime.date:
    if len(parts[0 if order == "ymd" else 2]) != 2:
        raise ValueError
    if not order:
        raise HubError(f"has a year of two digits; write all four, or {_STATE} dmy, mdy or ymd")
    if parts[0].isalpha() or (parts[1].isalpha() and order == "mdy"):
        order = "mdy" if parts[0].isalpha() else "dmy"
    this_year = datetime.date.today().year
    found, other = _date(parts, order), this_year + _FURTHEST
    with suppress(ValueError):
        other = _date(parts, "dmy" if order == "ymd" else "ymd").year
    away = abs(found.year - this_year)
    if away > _FURTHEST or (away > _FURTHEST_IN_DOUBT and abs(other - this_year) <= 1):
        raise HubError(f"would be {found} in the order {order}, which is far off; write all four digits of the year")
    return found


def _date(parts: list[str], order: str) -> datetime.date:
    year, month, day = (parts[order.index(each)] for each in "ymd")
    # As Excel reads a year of two digits.
    century = 0 if len(year) == 4 else 2000 if int(year) < 50 else 1900
    return datetime.date(century + int(year), int(month) if month.isdigit() else _named(month, _MONTHS), int(day))


def _named(word: str, names: list[tuple[str, int]]) -> int:
    (found,) = {number for name, number in names if len(word) >= 3 and name.startswith(word)}
    return found
