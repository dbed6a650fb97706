"""A believable value for any simple type of a schema."""

import datetime
import random
import re
import string
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from rstr.xeger import Xeger

from ebthub.basics.errors import HubError
from ebthub.documents.wording import XS

_TRIES = 40
# By a word in the element's name. None is a real person's, and some have accents, as real data does.
_TEXTS = {
    "name": ("Sample Consumer {n}", "Société Exemple {n}", "Test Dairy & Feed {n}"),
    "street": ("{n} Example Street", "{n} chemin de l'Exemple"),
    "city": ("Ottawa", "Sudbury", "Thunder Bay", "Orléans", "Kingston"),
    "suite": ("Unit {n}",),
    "account": ("00{n:08}",),
    "meter": ("M{n:07}",),
    "telephone": ("613-555-01{cents:02}",),
    "number": ("R-{n:06}",),
    "": ("Sample text {n}", "S{n}"),
}


def value_for(simple_type: Any, name: str, chance: random.Random) -> str:
    for _ in range(_TRIES):
        for candidate in _candidates(simple_type, name, chance):
            if candidate.isprintable() and candidate == candidate.strip() and simple_type.is_valid(candidate):
                return candidate
    raise HubError(f"no valid value could be made for {name}")


def _candidates(simple_type: Any, name: str, chance: random.Random) -> Iterator[str]:
    lineage = [simple_type]
    while (base := getattr(lineage[-1], "base_type", None)) is not None:
        lineage.append(base)
    for ancestor in lineage:
        if choices := ancestor.facets.get(XS + "enumeration"):
            yield chance.choice([facet.get("value") for facet in choices])
        if members := getattr(ancestor, "member_types", None):
            yield from _candidates(chance.choice(members), name, chance)
        if (item := getattr(ancestor, "item_type", None)) is not None:
            yield from _candidates(item, name, chance)
    built_in = next((each.local_name for each in lineage if (each.name or "").startswith(XS)), "string")
    primitive = getattr(getattr(simple_type, "primitive_type", None), "local_name", built_in)
    if primitive in ("decimal", "float", "double"):
        yield from _numbers(simple_type, chance)
    else:
        yield from _by_primitive(primitive, name, chance)
    for ancestor in lineage:
        if patterns := getattr(ancestor, "patterns", None):
            yield _matching(chance.choice(patterns.regexps), chance)
    length = getattr(simple_type, "min_length", None) or min(getattr(simple_type, "max_length", None) or 8, 8)
    yield "".join(chance.choices(string.ascii_uppercase, k=length))


def _numbers(simple_type: Any, chance: random.Random) -> Iterator[str]:
    low, high = simple_type.min_value, simple_type.max_value
    low = Decimal(low) if low is not None and (low > 0 or (high is not None and high <= 0)) else Decimal(0)
    low = min(low, Decimal(high) - 1) if high is not None and high <= low else low
    width = min(Decimal(high) - low, Decimal(999)) if high is not None else Decimal(999)
    number = low + width * Decimal(chance.random()) / 10 ** chance.randrange(3)
    yield f"{number:.2f}"
    yield f"{number:.0f}"


def _by_primitive(primitive: str, name: str, chance: random.Random) -> Iterator[str]:
    # Ends come after starts, so that a period reads rightly.
    late = any(word in name.lower() for word in ("end", "due", "movein"))
    day = datetime.date(2026, 2 if late else 1, chance.randint(1, 28))
    time = f"{chance.randrange(24):02}:00:00"
    fixed = {
        "date": f"{day}",
        "dateTime": f"{day}T{time}-05:00",
        "time": time,
        "gYear": f"{day:%Y}",
        "gYearMonth": f"{day:%Y-%m}",
        "duration": f"P{day.day}D",
        "boolean": chance.choice(("true", "false")),
        "hexBinary": "0A1B",
        "base64Binary": "c2FtcGxl",
    }
    if primitive in fixed:
        yield fixed[primitive]
    else:
        texts = next(texts for word, texts in _TEXTS.items() if word in name.lower())
        yield chance.choice(texts).format(n=chance.randint(1, 9999), cents=chance.randrange(100))


def _matching(pattern: str, chance: random.Random) -> str:
    # Python's re lacks XSD's named classes; a plain member of each will do.
    for named, member in (
        (r"\p{Lu}", "A"),
        (r"\p{Ll}", "a"),
        (r"\p{L}", "a"),
        (r"\p{Nd}", "1"),
        (r"\p{N}", "1"),
        (r"\i", "a"),
        (r"\c", "a"),
    ):
        pattern = pattern.replace(named, member)
    try:
        return Xeger(chance, star_plus_limit=8).xeger(pattern)
    except (re.error, KeyError):
        return ""
