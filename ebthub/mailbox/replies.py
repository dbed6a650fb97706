"""Read another hub's Response XML: generously as to form, but never guessing at what is not there."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

from lxml import etree

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.xml_stream import parser_encoding
from ebthub.mailbox.answers import Element

PAGE = 1000
LARGEST = 16 * 1024 * 1024
# Every release of ebthub answers with these words, and its peers go by them.
NO_SUCH_DOCUMENT = "There is no such doc_id in your mailbox."


class Garbled(HubError):
    pass


@dataclass(frozen=True)
class Entry:
    """One document in a mailbox. Other hubs may give nothing but its `doc_id`."""

    doc_id: str
    sender: str = ""
    type: str = ""
    size: int | None = None
    received: str = ""
    # When an operator last listed it again, for a recipient that had lost it.
    relisted: str = ""
    # Its final recipient, in a hub's mailbox on an ebthub.
    recipient: str = ""
    # Also in a hub's mailbox: the seconds since its sender gave it to its first hub.
    age: float | None = None


@dataclass(frozen=True)
class Receipt:
    """The hub has committed the upload. The verdict follows in an acknowledgement."""

    doc_id: str
    received: str


class News(NamedTuple):
    """The answer to a Wait request."""

    mark: str
    has_mail: bool
    has_fates: bool


class Marks(NamedTuple):
    """What an ebthub adds to a Directory."""

    is_ebthub: bool = False
    # Whether it has a key that we may lack, and the number of its latest statement about its keys.
    has_new_keys: bool = False
    statement: int = 0
    # This changes whenever its schema sets, or their dates, do.
    schemas: str = ""
    # What to give as `seen` in a Wait request.
    news: str = ""
    hub_id: str = ""
    # This changes with each restore.
    restored: str = ""
    # This changes whenever its RouteInfo does.
    routes: str = ""
    # The subscribers that have left it, and whose uploads it is still working on.
    leavers: str = ""


def receipt(body: bytes) -> Receipt:
    upload = section(body, "upload")
    return Receipt(field(upload, "doc_id"), field(upload, "received"))


def directory(body: bytes) -> tuple[list[Entry], bool]:
    """The entries, and whether there are more."""
    listing = section(body, "directory")
    entries = [_entry(child) for child in listing.iterchildren("*")]
    if not entries and ((listing.text or "").strip() or field(listing, "doc_id")):
        raise Garbled("its Directory has content, but no entries that can be read")
    return entries, field(listing, "more").lower() in ("true", "1")


def edition_of(table: Mapping[str, object]) -> str:
    """A digest for a Directory's mark, by which the caller can tell whether its copy of the table is current."""
    return hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()[:16]


def marks(directory: bytes) -> Marks:
    listing = section(directory, "directory")
    if not field(listing, "ebthub"):
        return Marks()
    number = field(listing, "statement")
    named = (field(listing, name) for name in ("schemas", "news", "hub", "restored", "routes", "leavers"))
    return Marks(True, bool(field(listing, "keys")), int(number) if re.fullmatch(r"[0-9]{1,18}", number) else 0, *named)


def news(body: bytes) -> News:
    told = own_answer(body)
    if not (isinstance(mark := told.get("news"), str) and mark):
        raise Garbled("its answer to a Wait request has no mark")
    return News(mark, bool(told.get("mail")), bool(told.get("fates")))


def moment(body: bytes) -> float | None:
    """The hub's own time, if its answer tells it."""
    with suppress(ValueError, StopIteration):
        return parsedate_to_datetime(field(next(named(parse(body), "http_response")), "timestamp")).timestamp()
    return None


def own_answer(body: bytes) -> dict[str, Any]:
    """To a request at our own path."""
    try:
        if isinstance(answer := json.loads(body), dict):
            return answer
    except (ValueError, RecursionError):
        pass
    raise Garbled("its answer is not JSON")


def without_gaps(first: Sequence[Entry], second: Sequence[Entry]) -> list[Entry]:
    """From two readings of a listing of several pages, the entries that have no earlier one of their sender's missing.

    An entry can appear on a page that has been read, and its successor then on the next. Whatever the first reading
    had, its predecessors were there before the second began.
    """
    seen = {entry.doc_id for entry in first}
    last = {entry.sender: position for position, entry in enumerate(second) if entry.doc_id in seen}
    return [entry for position, entry in enumerate(second) if position <= last.get(entry.sender, -1)]


def error(body: bytes) -> str:
    """The cause that an error answer gives, if it gives one."""
    try:
        return one_line("".join(str(text) for found in named(parse(body), "error") for text in found.itertext()))
    except Garbled:
        return ""


def refusal(status: int, body: bytes) -> str:
    return f"it answered {status} {error(body)}".strip(" .")


def parse(body: bytes) -> Element:
    # The standard's example has a blank line before its XML declaration.
    body = body.lstrip(b" \t\r\n")
    parser = etree.XMLParser(encoding=parser_encoding(body), resolve_entities=False, no_network=True, load_dtd=False)
    try:
        root = etree.fromstring(body, parser)
    except etree.XMLSyntaxError:
        raise Garbled("its answer is not XML") from None
    if _name(root.tag) != "response":
        raise Garbled("its answer is not Response XML")
    if next(root.iter(etree.Entity), None) is not None:
        raise Garbled("its answer uses XML entities")
    return root


def section(body: bytes, name: str) -> Element:
    root = parse(body)
    for head in named(root, "http_response"):
        if (status := field(head, "status_code")) not in ("", "200"):
            raise Garbled(f"its answer came as HTTP 200 but says {one_line(status, 20)}")
    found = list(named(root, name))
    if len(found) != 1:
        raise Garbled(f"its answer has {len(found)} {name.upper()} elements in place of one")
    return found[0]


def named(parent: Element, name: str) -> Iterator[Element]:
    return (child for child in parent.iterchildren("*") if _name(child.tag) == _name(name))


def field(parent: Element, name: str) -> str:
    """From an attribute or a child element, in any letter case."""
    attributes = (value for key, value in parent.items() if _name(key) == _name(name))
    return str(next(attributes, "") or next((child.text or "" for child in named(parent, name)), "")).strip()


def _name(tag: str | bytes) -> str:
    return str(tag).rpartition("}")[2].lower().replace("_", "")


def _entry(entry: Element) -> Entry:
    doc_id = (entry.text or "").strip() if _name(entry.tag) == "docid" else field(entry, "doc_id")
    if not doc_id or len(doc_id) > 255 or not doc_id.isprintable():
        raise Garbled("its Directory has an entry with no usable doc_id")
    size, age = field(entry, "size"), field(entry, "age")
    return Entry(
        doc_id,
        field(entry, "sender"),
        field(entry, "type"),
        int(size) if size.isdecimal() and len(size) < 20 else None,
        field(entry, "received"),
        field(entry, "relisted"),
        field(entry, "recipient"),
        float(age) if re.fullmatch(r"[0-9]{1,9}\.[0-9]{3}", age) else None,
    )
