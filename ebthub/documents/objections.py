"""The reasons that an acknowledgement gives, for a person to read."""

import re
from dataclasses import dataclass
from typing import Any

from lxml import etree

from ebthub.basics.text import one_line
from ebthub.documents.paths import OWN_TEXT, qualified
from ebthub.documents.reading import Reading
from ebthub.documents.xml_stream import parser_encoding

_MOST = 1000
# Of one document's refused transactions, how many a hub knows by their references.
MOST_KEPT = 10_000


@dataclass(frozen=True)
class Objection:
    transaction: str = ""
    line: int | None = None
    code: str = ""
    # It may quote consumers' data.
    text: str = ""

    @property
    def summary(self) -> str:
        """Safe to store, and to pass to another hub."""
        code = self.code if re.fullmatch(r"[A-Za-z]{1,40}|[A-Z0-9]{1,4}", self.code) else ""
        return " ".join(filter(None, (self._place, code and f"({code})")))

    def __str__(self) -> str:
        return ": ".join(filter(None, (self._place, self.text or self.code or "rejected")))

    @property
    def _place(self) -> str:
        parts = (self.transaction and f"transaction {self.transaction}", self.line and f"line {self.line}")
        return ", ".join(map(str, filter(None, parts)))


def of(answer: Reading) -> list[Objection]:
    """Where its set does not say what a reason looks like, just the transactions that it rejects."""
    part, outline, found = answer.schemas.acknowledgement, answer.outline, []
    options: dict[str, Any] = {"resolve_entities": False, "no_network": True, "huge_tree": True}
    events = etree.iterparse(answer.file, ("start", "end"), encoding=parser_encoding(answer.file), **options)
    count, opened = 0, []
    for event, element in events if part.reason else ():
        if event == "start":
            opened.append(count)
            count += 1
            continue
        position = outline.transaction_at(opened.pop())
        if etree.QName(element).localname in part.reason.split("|"):
            line = _at(element, part.reason_line)
            found.append(
                Objection(
                    "" if position is None else one_line(outline.transactions[position].reference),
                    int(line) if line.isdecimal() and len(line) < 10 else None,
                    one_line(_at(element, part.reason_code)),
                    one_line(_at(element, part.reason_text or OWN_TEXT), 500),
                )
            )
            element.clear()
        if len(found) >= _MOST:
            break
    told = {each.transaction for each in found}
    rejected = (each.reference for each in outline.transactions if each.kind != part.transaction_accepted)
    return [*found, *(Objection(one_line(each)) for each in rejected if each not in told)][:_MOST]


def _at(reason: Any, path: str) -> str:
    """A last step with no @ is a child, or else an attribute."""
    if not path:
        return ""
    *above, last = path.split("/")
    for step in above:
        if (reason := next(reason.iterchildren("{*}" + step), None)) is None:
            return ""
    name = last.lstrip("@")
    holder = reason if last == OWN_TEXT else next(reason.iterchildren("{*}" + last), None)
    text = (reason.get(name) or qualified(reason.items(), name)) if holder is None else "".join(holder.itertext())
    return " ".join((text or "").split())
