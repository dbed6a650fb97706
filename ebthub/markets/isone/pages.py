"""Read the SMS's pages. They echo what was uploaded, so a marker counts only in its own place in the markup."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import lxml.html
from lxml import etree

from ebthub.basics.text import one_line
from ebthub.markets.isone.apps import IBT, App

_TEXTAREA = re.compile(r"<textarea\b[^<>]*>(.*?)(?:</textarea\s*>|\Z)", re.I | re.S)
_IBT_TAKEN, _IBT_FAILED = "Files uploaded with Warnings:", "Files failed to upload:"
_LFR_TAKEN, _LFR_FAILED = "Successfully submitted.", "Submission Failed"
_LFR_FACT = re.compile(
    r"((?:Offer|Customer|Asset|Reserve Zone) ID|Product Type|(?:Auction (?:Start|End) )?Date): ?(.*)"
)
_RULE = re.compile(r"={5,}")
_BREAKS = {"br", "center", "div", "li", "p", "table", "tr"}
_LONGEST_MESSAGE = 2000


class Status(StrEnum):
    ACCEPTED = "accepted"
    WARNINGS = "accepted with warnings"
    REJECTED = "rejected"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Result:
    outcome: Status
    messages: list[str] = field(default_factory=list)
    # One for each contract, asset or offer that the page names: its ids, under the page's own labels.
    records: list[dict[str, str]] = field(default_factory=list)

    def lines(self) -> list[str]:
        named = (", ".join(f"{label} {value}" for label, value in record.items()) for record in self.records)
        return [*named, *self.messages]


def unknown(cause: str) -> Result:
    return Result(Status.UNKNOWN, [cause])


_NO_MARKER = unknown("the page says neither that the file was taken nor that it was refused")
_BOTH_MARKERS = unknown("the page says both that the file was taken and that it was refused")


def result_of(app: App, status: int, page: bytes) -> Result:
    if status != 200:
        return unknown(f"the upload was answered with HTTP status {status}")
    return _contract_result(_decoded(page)) if app is IBT else _reserve_result(_tree(_decoded(page)))


def token_in(page: bytes) -> str | None:
    found: set[str] = set(map(str, _tree(_decoded(page)).xpath("//input[@name='_csrf']/@value")))
    token = found.pop() if len(found) == 1 else ""
    return token if token and token.isprintable() else None


def contracts_in(page: bytes) -> list[str]:
    clicks = " ".join(_tree(_decoded(page)).xpath("//a/@onclick"))
    return list(dict.fromkeys(re.findall(r"showContract\(\s*this\s*,\s*['\"]?([0-9]+)", clicks)))


def _contract_result(text: str) -> Result:
    tree = _tree(text)
    headings = {_squeezed(each.text_content()) for each in tree.xpath("//td/b[not(ancestor::li)]")}
    taken, failed = _IBT_TAKEN in headings, _IBT_FAILED in headings
    if not (taken or failed):
        return _NO_MARKER
    if taken and _IBT_FAILED in _squeezed(tree.text_content()):
        return _BOTH_MARKERS
    said = "\n".join(html.unescape(each) for each in _TEXTAREA.findall(text))
    # A contract's message begins with dashes, and runs over several lines.
    parts = re.split(r"(?m)^[ \t]*<?-{3,}", said)
    messages = [_message(each) for each in (*parts[0].splitlines(), *parts[1:]) if each.strip()]
    numbers = dict.fromkeys(re.findall(r"Contract ID:? +([0-9]+)", said))
    return Result(Status.WARNINGS if taken else Status.REJECTED, messages, [{"Contract ID": each} for each in numbers])


def _reserve_result(tree: Any) -> Result:
    taken: list[str] = []
    failed: list[str] = []
    for cell in tree.iter("td"):
        lines = _lines(cell)
        # Echoed text has no line breaks of its own, so it cannot draw the rule under a heading.
        if len(lines) < 2 or not _RULE.fullmatch(lines[1]):
            continue
        if lines[0].startswith(_LFR_FAILED):
            failed += lines
        elif lines[0] == _LFR_TAKEN and cell.xpath("ancestor::div[contains(@class, 'upload_results_frame')]"):
            taken += lines
    if not (taken or failed):
        return _NO_MARKER
    # Doubt counts against success: for that, the words of failure may be anywhere.
    if taken and _LFR_FAILED in _squeezed(tree.text_content()):
        return _BOTH_MARKERS
    result = Result(Status.ACCEPTED if taken else Status.REJECTED)
    for line in taken or failed:
        if fact := _LFR_FACT.fullmatch(line):
            if not result.records or fact[1] in result.records[-1]:
                result.records.append({})
            result.records[-1][fact[1]] = one_line(fact[2])
        elif not (_RULE.fullmatch(line) or line.startswith((_LFR_TAKEN, _LFR_FAILED))):
            result.messages.append(_message(line))
    return result


def _lines(cell: Any) -> list[str]:
    """As a browser shows them, but without the tables of echoed data in the cell."""

    def pieces(element: Any) -> Iterator[str]:
        yield (element.text or "").replace("\n", " ")
        for child in element:
            edge = "\n" if child.tag in _BREAKS else ""
            yield edge
            if child.tag not in ("td", "th"):
                yield from pieces(child)
            yield edge + (child.tail or "").replace("\n", " ")

    return list(filter(None, map(_squeezed, "".join(pieces(cell)).split("\n"))))


def _decoded(page: bytes) -> str:
    try:
        return page.decode("utf-8-sig")
    except UnicodeDecodeError:
        return page.decode("cp1252", "replace")


def _tree(text: str) -> Any:
    # Some versions of libxml2 would take what is in a textarea for markup.
    data = _TEXTAREA.sub("", text).encode()
    parser = lxml.html.HTMLParser(encoding="utf-8", remove_comments=True, remove_pis=True)
    try:
        tree = lxml.html.document_fromstring(data, parser)
    except etree.LxmlError:
        return lxml.html.Element("html")
    etree.strip_elements(tree, "script", "style", with_tail=False)
    return tree


def _squeezed(text: str) -> str:
    return " ".join(text.split())


def _message(text: str) -> str:
    return one_line(_squeezed(text), _LONGEST_MESSAGE)
