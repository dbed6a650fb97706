"""Time as the EBT standard writes it: Eastern Standard Time all year. Inside, times are epoch seconds."""

import hashlib
import re
import secrets
from datetime import datetime, timedelta, timezone

EST = timezone(timedelta(hours=-5))
MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def local(moment: float) -> datetime:
    return datetime.fromtimestamp(moment, EST)


def stamp(moment: float) -> str:
    return local(moment).isoformat(timespec="seconds")


def stamp_if(moment: float | None) -> str | None:
    return None if moment is None else stamp(moment)


def new_doc_id(now: float) -> str:
    return f"{local(now):%Y%m%d}-{secrets.token_hex(8)}"


def is_doc_id(text: str) -> bool:
    """Whether the text has the form of an ebthub's doc_id."""
    return bool(re.fullmatch(r"[0-9]{8}-[0-9a-f]{16}", text))


def derived_doc_id(origin: str, *facts: str, fresh: bool = False) -> str | None:
    """Returns the same doc_id each time for the same facts, or None if `origin` is not an ebthub's doc_id.

    The last eight digits of `origin` are ignored. A `fresh` doc_id has random digits there, so it differs each time,
    and yet the doc_ids that are derived from it do not.
    """
    if not is_doc_id(origin):
        return None
    digits = hashlib.sha256(repr((origin[:-8], *facts)).encode()).hexdigest()
    return origin[:9] + digits[:8] + (secrets.token_hex(4) if fresh else digits[8:16])


def span(seconds: float) -> str:
    for unit, size in (("days", DAY), ("h", HOUR), ("min", MINUTE)):
        if abs(seconds) >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{round(seconds, 1):g} s"


def day_start(moment: float) -> float:
    return local(moment).replace(hour=0, minute=0, second=0, microsecond=0).timestamp()
