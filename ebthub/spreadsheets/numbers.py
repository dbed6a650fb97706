"""Numbers as people write them, into XML's decimals."""

import re
from decimal import Decimal

from ebthub.basics.errors import HubError
from ebthub.spreadsheets.files.cells import Number, denoised

# How Excel shows a long number. Saved as CSV, the rest of its digits are gone.
SHORTENED = re.compile(r"-?[0-9](?:[.,][0-9]+)?E\+[0-9]+", re.I)

_SMALL = re.compile(r"[0-9](?:[.,][0-9]+)?E-[0-9]{1,2}", re.I)
_SIGNED = re.compile(r"[$€£]?\s*(?:\((?P<owed>.*)\)|(?P<sign>[+-]?)(?P<rest>.*?)(?P<after>-?))\s*[$€£]?")
_ONLY_AN_AMOUNT = re.compile(r"(?:[0-9.,\s()+\u2212$€£-]|CAD?)*")
_EITHER = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_BY_MARK = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{other}\s'\u2019][0-9]{{3}})+)(?:[{mark}]([0-9]*))?")
    for mark, other in (".,", ",.")
}

Place = tuple[int, int]


def as_shown(cell: Number) -> str:
    """With the decimals that its format shows. A format that shows another amount than the cell holds is refused."""
    held, digits = Decimal(cell), re.sub("[^0-9.]", "", cell.shown).rstrip(".")
    # An accounting format shows zero as a dash.
    if not held and not digits:
        return "0"
    if not (re.fullmatch(r"[0-9]*\.?[0-9]+", digits) and Decimal(digits) == abs(held)):
        remedy = "round it with ROUND, or give it a format that shows all of it"
    elif bool(re.search("[-(\u2212]", cell.shown)) != (held < 0):
        remedy = "give it a format that shows its sign as it is"
    elif not _ONLY_AN_AMOUNT.fullmatch(cell.shown):
        remedy = "give it a format with no unit, since a unit could change its meaning"
    else:
        return "-" * (held < 0) + digits
    raise HubError(f'is shown as "{cell.shown}"; {remedy}')


class Numbers:
    """Reads one file's. 1,234 is read by the file's delimiter, and its other numbers must bear that out."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._seen: set[str] = set()
        # The first of each sort, by the decimal mark assumed and whether the delimiter is reason enough for it.
        self._assumed: dict[tuple[str, bool], tuple[Place, str]] = {}

    def read(self, text: str, place: Place) -> str:
        signed = _SIGNED.fullmatch(text.replace("\u2212", "-"))
        if not signed or (signed["sign"] and signed["after"]):
            raise HubError("is not a number")
        sign = "-" if signed["owed"] or signed["after"] else signed["sign"]
        digits = (signed["owed"] or signed["rest"] or "").strip("$€£ \u00a0\u202f")
        if _SMALL.fullmatch(digits):
            return sign + format(Decimal(digits.replace(",", ".")), "f")
        marks = ".,"
        if either := _EITHER.fullmatch(digits):
            marks = "." if self._delimiter == "," else either[1]
            is_usual = either[1] == ("," if self._delimiter == ";" else ".")
            self._assumed.setdefault((marks, is_usual), (place, text))
        for mark in marks:
            if (found := _BY_MARK[mark].fullmatch(digits)) and (found[1] or found[2]):
                if found[2] and not either:
                    self._seen.add(mark)
                return denoised(sign + re.sub("[^0-9]", "", found[1]) + (f".{found[2]}" if found[2] else ""))
        raise HubError("is not a number")

    def assumptions(self) -> list[tuple[Place, str]]:
        """Once all are read: a number such as 1,234 that only the delimiter has decided."""
        assumed = (each for each in self._assumed.items() if not self._seen)
        return [found for (mark, is_usual), found in assumed if is_usual and mark == ","]

    def doubts(self) -> list[tuple[Place, str]]:
        """Once all are read: those whose mark could as well part thousands as decimals."""
        return [
            found
            for (mark, is_usual), found in self._assumed.items()
            if self._seen != {mark} and (self._seen or not is_usual)
        ]
