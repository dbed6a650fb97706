"""Dates and times as people write them, into ISO 8601."""

import datetime
import re
import unicodedata

from ebthub.basics.errors import HubError

ORDERS = ("dmy", "mdy")

_ENGLISH = "january february march april may june july august september october november december"
_FRENCH = "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre"
_MONTHS = [(name, number) for names in (_ENGLISH, _FRENCH) for number, name in enumerate(names.split(), 1)]
_ZONE = r"Z|[+-][0-9]{2}:[0-9]{2}"
_ISO = re.compile(rf"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}(?:{_ZONE})?")
_TIME = re.compile(
    r"(?:^|T|,? +)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(\.[0-9]+)?)?\s*(?:([ap])\.?m\.?)?"
    r" *(Z|UTC|GMT|[+-][0-9]{2}(?::?[0-9]{2})?)?$",
    re.I,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_ORDINAL = re.compile(r"(?<=[0-9])(?:st|nd|rd|th|er)\b")


def date(text: str, order: str | None) -> str:
    if _ISO.fullmatch(text):
        return text
    if found := _TIME.search(text):
        if not re.fullmatch(r"00:00:00(\.0+)?", _clock(found)):
            raise HubError("has a time of day, where a date alone belongs")
        text = text[: found.start()]
    return _day(text, order)


def date_time(text: str, order: str | None) -> str:
    if not (found := _TIME.search(text)) or not found.start():
        raise HubError("is not a date and time, such as 2026-02-01 13:00")
    return f"{date(text[: found.start()], order)}T{_clock(found)}"


def time(text: str, _order: str | None) -> str:
    if not (found := _TIME.match(text)):
        raise HubError("is not a time, such as 13:00")
    return _clock(found)


def _clock(found: re.Match[str]) -> str:
    hours, minutes, seconds, fraction, half, zone = found.groups("")
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    if zone:
        zone = "Z" if zone.isalpha() else f"{zone[:3]}:{zone[3:].lstrip(':') or '00'}"
    return f"{hour:02}:{minutes}:{seconds or '00'}{fraction}{zone}"


def _day(text: str, order: str | None) -> str:
    bare = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _ORDINAL.sub("", _WEEKDAY.sub("", bare)))
    if len(parts) == 1 and re.fullmatch(r"(19|20)[0-9]{6}", bare):
        parts = [bare[:4], bare[4:6], bare[6:]]
    try:
        year, month, day = _in_order(parts, order)
        return datetime.date(year, month, day).isoformat()
    except (ValueError, OverflowError):
        stated = f" in the order {order}, nor one" if order else ","
        raise HubError(f"is not a date{stated} such as 2026-02-01 or 1-Feb-2026") from None


def _in_order(parts: list[str], order: str | None) -> tuple[int, int, int]:
    first, second, last = parts
    if len(first) == 4 and first.isdigit():
        return int(first), _month(second), int(last)
    if len(last) not in (2, 4):
        raise ValueError
    year = int(last)
    if len(last) == 2:
        if not order:
            raise HubError("has a year of two digits; write all four, or state the date order (dmy or mdy)")
        # As Excel reads them.
        year += 2000 if year < 50 else 1900
    if first.isalpha() or second.isalpha():
        order = "mdy" if first.isalpha() else "dmy"
    elif not order:
        if int(first) != int(second) and 0 < int(first) <= 12 and 0 < int(second) <= 12:
            raise HubError(
                "could have the day or the month first; write 2026-02-01, or state the date order (dmy or mdy)"
            )
        order = "dmy" if int(first) > 12 else "mdy"
    return (year, _month(second), int(first)) if order == "dmy" else (year, _month(first), int(second))


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    (month,) = {number for name, number in _MONTHS if len(word) >= 3 and name.startswith(word)}
    return month
