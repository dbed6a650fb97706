"""A number as its cell's format shows it. We found no library for this that is still kept up."""

import operator
import re
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache

_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|e[+-]|.', re.I | re.S)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]+)?)\]")
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
_PLACES = ("0", "#", "?")
# Room for every digit of the largest number that a cell can hold.
_EXACT = Context(prec=700, rounding=ROUND_HALF_UP)

_Section = tuple[str, ...]


def shown(number: Decimal, code: str) -> str | None:
    """With a point for decimals and a comma for thousands. None for a fraction or a power of ten."""
    section, sign = _section_for(number, code)
    if "/" in section or any(each.lower() in ("e+", "e-") for each in section):
        return None
    if not any(each in _PLACES for each in section):
        general = format(abs(number), "f")
        return sign + "".join(general if each.lower() in ("general", "@") else _literal(each) for each in section)
    return sign + _with_digits(abs(number), section)


def shown_text(text: str, code: str) -> str:
    """A format's last section may add to a text, as "00"@ does."""
    section = _every_section(code)[-1]
    return "".join(text if each == "@" else _literal(each) for each in section) if "@" in section else text


def shows_seconds(code: str) -> bool:
    return any(each.lower() in ("s", "[s]", "[ss]") for section in _sections(code) for each in section)


@lru_cache(maxsize=1024)
def _every_section(code: str) -> list[_Section]:
    found: list[list[str]] = [[]]
    for token in _TOKEN.findall(code or "General"):
        if token == ";":
            found.append([])
        else:
            found[-1].append(token)
    return list(map(tuple, found))


def _sections(code: str) -> list[_Section]:
    """Those for numbers. A last section with @ is for text."""
    found = _every_section(code)
    return (found[:-1] if found[1:] and "@" in found[-1] else found)[:3]


def _section_for(number: Decimal, code: str) -> tuple[_Section, str]:
    """The section that applies, and the minus sign if that section does not have to show one itself."""
    sections, sign = _sections(code), "-" * (number < 0)
    conditions = [next(filter(None, map(_CONDITION.fullmatch, each)), None) for each in sections]
    if any(conditions):
        for section, condition in zip(sections, conditions, strict=True):
            if not condition or _COMPARE.get(condition[1], operator.ne)(number, Decimal(condition[2])):
                return section, sign
        return ("General",), sign
    if number < 0 and sections[1:]:
        return sections[1], ""
    return sections[2] if number == 0 and sections[2:] else sections[0], sign


def _with_digits(number: Decimal, section: _Section) -> str:
    places = [at for at, each in enumerate(section) if each in _PLACES]
    point = section.index(".") if "." in section else len(section)
    whole, decimal = [at for at in places if at < point], [at for at in places if at > point]
    # Each comma after the last digit divides by a thousand.
    scale = 2 * section.count("%") - 3 * section[places[-1] :].count(",")
    rounded = number.scaleb(scale).quantize(Decimal(1).scaleb(-len(decimal)), context=_EXACT)
    before, _, after = format(rounded, "f").partition(".")
    before = before.lstrip("0").zfill(sum(section[at] == "0" for at in whole))
    after = after.rstrip("0").ljust(sum(section[at] == "0" for at in decimal), "0")
    digits = list(before)
    if whole and "," in section[whole[0] : whole[-1]]:
        digits = [each + "," * (left > 0 and left % 3 == 0) for left, each in enumerate(before[::-1])][::-1]
    written = [_literal(each) for each in section]
    for at in reversed(whole):
        written[at] = digits.pop() if digits else ""
    first = whole[0] if whole else point
    written[first] = "".join(digits) + written[first]
    for order, at in enumerate(decimal):
        written[at] = after[order : order + 1]
    return "".join(written)


def _literal(token: str) -> str:
    if token.startswith("[$"):
        return token[2:-1].partition("-")[0]
    if token[0] in "[_*,":
        return ""
    return token[1:-1] if token[0] == '"' else token[-1]
