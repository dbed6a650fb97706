"""The ways in which families of schemas spell a time.

A spelling is a strftime format whose zone is written out, such as %Y-%m-%dT%H:%M:%S+10:00. The time is converted to
that zone. With no zone, it is Eastern Standard Time.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

from ebthub.basics.stamps import EST

_DAYS = (
    *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d-%b-%Y", "%d %b %Y", "%a, %d %b %Y", "%d%m%Y", "%m%d%Y", "%y%m%d"),
)
_CLOCKS = ("%I:%M:%S %p", "%H:%M:%S", "%H%M%S", "%H.%M.%S", "%H-%M-%S", "%I:%M %p", "%H:%M", "%H%M")
_MOMENTS = tuple(day + joint + clock for day in _DAYS for clock in _CLOCKS for joint in ("T", " ", "", "-", "_", ":"))
_ZONE = re.compile(r"(?:(?<!%)(?P<name>[A-Z]{1,4})|(?P<sign>[+-])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)$")
_TAIL = re.compile(r"(?P<fraction>[.,:]?[0-9]{1,9})?(?P<zone> ?(?:[A-Z]{1,4}|[+-][0-9]{2}(?::?[0-9]{2})?))?")
# The two-letter names are X12's.
_HOURS = {
    "Z": 0,
    "UT": 0,
    "UTC": 0,
    "GMT": 0,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "AEST": 10,
    "AEDT": 11,
    **{
        zone + season + ending: hours + (season == "D")
        for zone, hours in (("A", -4), ("E", -5), ("C", -6), ("M", -7), ("P", -8))
        for season in "SD"
        for ending in ("", "T")
    },
}
_EPOCH = "%s"
# What to try for a type of which only the facets are known.
USUAL = (
    *(
        f"%Y-%m-%dT{clock}{zone}"
        for clock in ("%H:%M:%S", "%H:%M:%S.000", "%H:%M")
        for zone in ("-05:00", "Z", "", "+00:00", "+01:00", "+10:00")
    ),
    *("%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d", "%Y%m%d", "%Y-%m-%dZ", "%H:%M:%S", "%H:%M:%SZ"),
)


def spell(moment: datetime, spelling: str) -> str:
    zone = EST
    if found := _ZONE.search(spelling):
        if found["sign"]:
            zone = timezone(int(found["sign"] + "1") * timedelta(minutes=_minutes(found["hours"], found["minutes"])))
        elif found["name"] in _HOURS:
            zone = timezone(timedelta(hours=_HOURS[found["name"]]))
    return moment.astimezone(zone).strftime(spelling.replace(_EPOCH, str(int(moment.timestamp()))))


def of(text: str) -> list[str]:
    """The spellings that give this text. There are two where the day and the month could be either way round."""
    if re.fullmatch(r"1[0-9]{9}([0-9]{3})?", text):
        return [_EPOCH + "0" * (len(text) - 10)]
    found = list(_giving(text))
    twin = re.sub("%d(.?)%m", r"%m\1%d", found[0]) if found else ""
    return list(dict.fromkeys(each for each in found if each in (found[0], twin)))


def is_plainly_dated(text: str) -> bool:
    """Whether it begins with a day that could not be an id."""
    return bool(re.match(r"\d{4}-\d\d-\d\d", text) or (re.match(r"\d{2,4}([-./])\d\d\1\d\d", text) and of(text)))


def _giving(text: str) -> Iterator[str]:
    shape = _shape(text)
    for spelling in (*_MOMENTS, *_DAYS, *_CLOCKS):
        example = datetime(2026, 12, 25, tzinfo=UTC).strftime(spelling)
        head, tail = text[: len(example)], _TAIL.fullmatch(text[len(example) :])
        if not (tail and shape.startswith(_shape(example))) or (tail["fraction"] and not spelling.endswith("%S")):
            continue
        with suppress(ValueError):
            if 1990 <= datetime.strptime(head, spelling).year <= 2100 or "%d" not in spelling:
                yield spelling + re.sub("[0-9]", "0", tail["fraction"] or "") + (tail["zone"] or "")


def _shape(text: str) -> str:
    return re.sub("[A-Za-z]", "a", re.sub("[0-9]", "0", text))


def _minutes(hours: str, minutes: str | None) -> int:
    return min(int(hours), 23) * 60 + min(int(minutes or 0), 59)
