"""Validate against a schema as a stream: no tree is built, whatever the size of the document."""

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, NamedTuple

from lxml import etree

from ebthub.documents import wording
from ebthub.documents.xml_stream import CHUNK, Unreadable, chunks, parser_encoding

# libxml2 keeps every error in memory, so there has to be an end.
MOST_ERRORS = 100_000
# Bytes at a time. In a thread beside others, each return to Python means a wait.
_WITHOUT_PYTHON = 1024 * 1024


class Invalidity(NamedTuple):
    element: int
    message: str


def is_valid(file: IO[bytes], schema: etree.XMLSchema, ids: Collection[str]) -> bool:
    """`ids` are the attributes of the type xs:ID. With none, no element costs a call into Python."""
    if not ids:
        return _validate(file, schema, _Deaf(), 1, _WITHOUT_PYTHON)
    return _validate(file, schema, tracker := _Tracker(ids), 1) and not tracker.found


def invalidities(file: IO[bytes], schema: etree.XMLSchema, ids: Collection[str]) -> list[Invalidity]:
    """Each error, with the number of the element that it is about."""
    tracker = _Tracker(ids)

    def run() -> None:
        etree.use_global_python_log(tracker)
        _validate(file, schema, tracker, MOST_ERRORS)

    # In a stream, libxml2 gives errors no position. They must be heard as they happen, and lxml tells of
    # them only through its log, which belongs to a thread. So this gets a thread that ends with it.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(run).result()
    return tracker.found


def _validate(file: IO[bytes], schema: etree.XMLSchema, target: Any, most: int, size: int = CHUNK) -> bool:
    encoding = parser_encoding(file)
    parser: Any = etree.XMLParser(schema=schema, target=target, encoding=encoding, no_network=True, load_dtd=False)
    try:
        for chunk in chunks(file, size):
            parser.feed(chunk)
            if len(log := parser.feed_error_log) >= most and len(log.filter_from_errors()) >= most:
                return False
        parser.close()
    except etree.XMLSyntaxError as error:
        if not parser.feed_error_log.filter_domains(etree.ErrorDomains.SCHEMASV):
            raise Unreadable(f"not well-formed XML at line {error.lineno}") from None
    return not parser.feed_error_log.filter_from_errors()


class _Deaf:
    def close(self) -> None:
        pass


class _Tracker(etree.PyErrorLog, _Deaf):
    """Both the parser's target and its error log. An error comes just after the event that caused it."""

    def __init__(self, ids: Collection[str]) -> None:
        super().__init__()
        self._ids, self._seen = ids, set[str]()
        self.found: list[Invalidity] = []
        self._count = 0
        self._open: list[tuple[int, str]] = []
        self._latest = (0, "")

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        # In a stream, libxml2 does not notice that an xs:ID is used twice.
        for name in (each for each in self._ids if each in attributes):
            if (value := attributes[name].strip()) in self._seen and len(self.found) < MOST_ERRORS:
                self.found.append(Invalidity(self._count, wording.used_twice(tag, name, value)))
            self._seen.add(value)
        self._latest = (self._count, tag)
        self._open.append(self._latest)
        self._count += 1

    def end(self, _tag: str) -> None:
        self._latest = self._open.pop()

    def receive(self, entry: Any) -> None:
        if entry.level >= etree.ErrorLevels.ERROR and "No precomputed value" not in entry.message:
            tag = wording.tag_of(entry.message)
            suspects = (self._latest, *reversed(self._open))
            self.found.append(Invalidity(next((number for number, name in suspects if name == tag), 0), entry.message))
