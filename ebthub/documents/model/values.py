"""Values for any simple type of a schema: a believable one, or the nearest to one that the type refuses."""

import base64
import datetime
import hashlib
import math
import random
import re
import string
import unicodedata
import uuid
from bisect import bisect_left
from collections.abc import Container, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import Any

from ebthub.basics import spellings
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import EST
from ebthub.documents.model import patterns
from ebthub.documents.wording import XS

_TRIES = 60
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
_CALENDAR = {
    "date": "%Y-%m-%d",
    "dateTime": "%Y-%m-%dT%H:%M:%S-05:00",
    "time": "%H:%M:%S",
    "gYear": "%Y",
    "gYearMonth": "%Y-%m",
    "gMonth": "--%m",
    "gMonthDay": "--%m-%d",
    "gDay": "---%d",
}
_BOUNDS = ("minInclusive", "maxInclusive", "minExclusive", "maxExclusive")
# Of the codes for a reason, those that say least, in order.
_GENERAL = (
    r"not specific|unspecified",
    r"\b(other|general|autres?|otros)\b",
    "schema|synta",
    "invalid|format",
    "error",
)
# Further on, a description may have any of those words by chance.
_TITLE = 40


class NoValue(HubError):
    def __init__(self, name: str, component: Any) -> None:
        super().__init__(f"no valid value could be made for {name}")
        self.name, self.component = name, component


class Suggested(str):
    """An identifier that gives way to a fitting one where the schema refuses it."""


def is_valid(simple: Any, text: str) -> bool:
    # A schema that xmlschema would have refused may leave it a type that it cannot apply.
    with suppress(ArithmeticError, AttributeError, TypeError, ValueError):
        return bool(simple.is_valid(text, namespaces=simple.namespaces if ":" in text else None))
    return False


def value_for(simple: Any, name: str, chance: random.Random, usual: int = 8) -> str:
    """Raises NoValue. A text that comes from a pattern is about as long as is `usual`."""
    for attempt in range(_TRIES):
        for candidate in _candidates(simple, name, chance, usual):
            is_tidy = candidate.isprintable() and candidate == candidate.strip() != ""
            if (is_tidy or attempt > _TRIES // 2) and is_valid(simple, candidate):
                return candidate
    raise NoValue(name, simple)


def fitted(simple: Any, wanted: str, name: str, taken: Container[str] = ()) -> str:
    """An identifier that the type takes: `wanted`, or else one that is always the same for the same `wanted`."""
    digest = hashlib.sha256(wanted.encode()).hexdigest().upper()
    room = int(min(lengths(simple)[1], 24))
    letters = re.sub("[^A-Za-z]", "", wanted)[:4].upper() or "X"
    digits = f"9{int(digest, 16)}"
    near = (wanted, (letters + digest)[:room] if room > 11 else "", digits[: min(room, 13)], digits[: min(room, 9)])
    chance = random.Random(wanted)
    invented = (value_for(simple, "", chance, 16) for _ in range(_TRIES))
    for candidate in chain(near, [str(uuid.UUID(digest[:32], version=4))], invented):
        if candidate and candidate not in taken and is_valid(simple, candidate):
            return candidate
    raise NoValue(name, simple)


def spelled(simple: Any, moment: datetime.datetime) -> str:
    """In the first of the usual spellings that the type takes."""
    texts = (spellings.spell(moment, each) for each in spellings.USUAL)
    return next((each for each in texts if is_valid(simple, each)), moment.isoformat())


def cut(simple: Any, text: str) -> str:
    return text[: int(min(lengths(simple)[1], len(text)))].strip()


def reworded(simple: Any, text: str) -> str | None:
    """As much of a text as the type takes, in the characters that it takes."""
    bare = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    words = " ".join(re.findall("[A-Za-z0-9]+", bare))
    plainer = (text, bare, bare.upper(), words, words.upper(), words.lower(), re.sub("[^A-Za-z]+", " ", bare).upper())
    shortest, longest = lengths(simple)
    for version in (*plainer, words.replace(" ", "")):
        size = int(min(longest, len(version)))
        if is_valid(simple, candidate := version[:size].ljust(shortest, ".")):
            return candidate
        # A pattern may limit the length too, and does not say to what. Its characters must not be the cause.
        sizes = range(min(size, 16), size)
        size = sizes.start + bisect_left(sizes, True, key=partial(_is_too_long, simple, version)) - 1
        if size in sizes and is_valid(simple, version[1 : size + 1]):
            return version[:size]
    return None


def _is_too_long(simple: Any, text: str, size: int) -> bool:
    return not is_valid(simple, text[:size])


def meanings(simple: Any) -> dict[str, str]:
    """Each value that the type lists, with what the schema says of it."""
    found: dict[str, str] = {}
    for each in _lineage(simple):
        for member in getattr(each, "member_types", None) or ():
            found |= meanings(member)
    for facet in (each for listed in _facets(simple, "enumeration") for each in listed):
        said = " ".join(" ".join(facet.itertext()).split())
        found[facet.get("value")] = found.get(facet.get("value")) or said
    return {value: said for value, said in found.items() if is_valid(simple, value)}


def general_code(simple: Any, avoided: Container[str] = ()) -> str | None:
    """Of a list of reasons, the one that best stands for any fault in a document."""
    listed = {code: f"{code} {said[:_TITLE]}".lower() for code, said in meanings(simple).items() if code not in avoided}
    plainest = sorted(listed, key=lambda code: len(listed[code]))
    fitting = (code for words in _GENERAL for code in plainest if re.search(words, listed[code]))
    # A list of numbers often ends with nines for "other".
    nines = (code for code in listed if code in ("99", "999"))
    return next(chain(fitting, nines, reversed(listed)), None)


def built_in(simple: Any) -> str:
    return next((each.local_name for each in _lineage(simple) if (each.name or "").startswith(XS)), "string")


def is_a_qname(simple: Any) -> bool:
    return built_in(simple) in ("QName", "NOTATION")


def type_names(kind: Any) -> list[str]:
    """Its own name, and those of its bases."""
    return [each.local_name for each in _lineage(kind) if each.name]


def _lineage(kind: Any) -> list[Any]:
    lineage = [kind]
    for each in lineage:
        # A complex type with text keeps its facets in its content.
        content = each.content if each is not None and each.is_complex() and each.has_simple_content() else None
        lineage += (
            one for one in (content, getattr(each, "base_type", None)) if one is not None and one not in lineage
        )
    return lineage


def _facets(simple: Any, name: str) -> list[Any]:
    """A restriction keeps the facets of its bases."""
    found = (getattr(each, "facets", {}).get(XS + name) for each in _lineage(simple))
    return [each for each in found if each is not None]


def lengths(simple: Any) -> tuple[int, float]:
    exact = [each.value for each in _facets(simple, "length")]
    shortest = max([*exact, *(each.value for each in _facets(simple, "minLength"))], default=0)
    return shortest, min([*exact, *(each.value for each in _facets(simple, "maxLength"))], default=math.inf)


def _candidates(simple: Any, name: str, chance: random.Random, usual: int) -> Iterator[str]:
    shortest, longest = lengths(simple)
    for choices in _facets(simple, "enumeration")[:1]:
        yield chance.choice([facet.get("value") for facet in choices])
    for ancestor in _lineage(simple):
        if members := getattr(ancestor, "member_types", None):
            yield from _candidates(chance.choice(members), name, chance, usual)
        if (item := getattr(ancestor, "item_type", None)) is not None:
            with suppress(NoValue):
                yield " ".join(value_for(item, name, chance) for _ in range(max(shortest, 1)))
    primitive = getattr(getattr(simple, "primitive_type", None), "local_name", None) or built_in(simple)
    if primitive in ("decimal", "float", "double"):
        yield from _numbers(simple, chance)
    elif primitive in ("hexBinary", "base64Binary"):
        octets = chance.randbytes(int(max(shortest, min(longest, 6))))
        yield octets.hex().upper() if primitive == "hexBinary" else base64.b64encode(octets).decode()
    elif primitive in _CALENDAR or primitive == "duration":
        yield from _times(simple, primitive, name, chance)
    elif primitive == "boolean":
        yield chance.choice(("true", "false"))
    elif primitive == "anyURI":
        yield f"urn:example:{chance.randint(1, 9999)}"
    elif usual <= 8:
        if _facets(simple, "pattern") and re.search("date|time|start|end$|creat", name.lower()):
            yield from _times(simple, "dateTime", name, chance)
        texts = next(texts for word, texts in _TEXTS.items() if word in name.lower())
        yield chance.choice(texts).format(n=chance.randint(1, 9999), cents=chance.randrange(100))
    for ancestor in _lineage(simple):
        if (own := getattr(ancestor, "patterns", None)) and not (ancestor.name or "").startswith(XS):
            yield patterns.matching(chance.choice(own.regexps), chance, shortest, longest, usual)
    yield "".join(chance.choices(string.ascii_uppercase, k=int(max(shortest, min(longest, min(usual, 8))))))


def _numbers(simple: Any, chance: random.Random) -> Iterator[str]:
    low, high = (
        None if each is None or not Decimal(each).is_finite() else Decimal(str(each))
        for each in (simple.min_value, simple.max_value)
    )
    if low is None or (low < 0 and (high is None or high > 0)):
        low = Decimal(0) if high is None or high > 0 else high - 999
    width = Decimal(999) if high is None else min(high - low, Decimal(999))
    number = low + width * Decimal(chance.random()) / 10 ** chance.randrange(3)
    yield from (f"{number:.{places}f}" for places in (2, 0, 1, 3, 4, 6, 9))
    yield from (f"{number:0{size}.0f}" for size in range(2, 14))
    yield from (each.elem.get("value") for bound in _BOUNDS[:2] for each in _facets(simple, bound))


def _times(simple: Any, primitive: str, name: str, chance: random.Random) -> Iterator[str]:
    # Ends come after starts, so that a period reads rightly.
    late = any(word in name.lower() for word in ("end", "due", "movein"))
    moment = datetime.datetime(2026, 2 if late else 1, chance.randint(1, 28), chance.randrange(24), tzinfo=EST)
    if primitive == "duration":
        yield from (f"P{moment.day}D", f"PT{moment.day}M", f"PT{moment.day}H", f"P{moment.day}M")
    else:
        own = _CALENDAR[primitive]
        yield from (spellings.spell(moment, each) for each in (own, *spellings.USUAL, own + "Z", own + "-05:00"))
        # A pattern may ask for a certain fraction or zone, which the end of a matching text then has.
        for pattern in (each for facet in _facets(simple, "pattern") for each in facet.regexps):
            text, head = patterns.matching(pattern, chance, 0, math.inf, 30), f"{moment:{own.removesuffix('-05:00')}}"
            yield from (head + text[start:] for start in range(len(text)) if text[start] in ".+-Z")
    for text in (each.elem.get("value") for bound in _BOUNDS for each in _facets(simple, bound)):
        yield text
        # Beside a bound that is exclusive.
        for found in re.finditer("[0-9]+", text):
            for step in (1, -1):
                yield f"{text[: found.start()]}{int(found[0]) + step:0{len(found[0])}}{text[found.end() :]}"
