"""Ask a second parser. The standard settles disputes by the schema, so a difference is worth knowing of."""

from collections.abc import Iterator

from lxml import etree

from ebthub.basics.text import one_line
from ebthub.documents import judgement
from ebthub.documents.grammar import Grammar
from ebthub.documents.reading import Reading
from ebthub.documents.xml_stream import parser_encoding

_ENVELOPE = "the envelope"


def disagreements(reading: Reading) -> list[str]:
    """The transactions, and the envelope, that lxml and xmlschema judge differently. Builds the whole tree."""
    accepting = reading.accepted_by()
    grammar = accepting or judgement.diagnose(reading).grammar
    opinions = {
        "lxml": _by_part(reading, iter([] if accepting else grammar.invalidities(reading.file))),
        "xmlschema": _by_part(reading, _xmlschema_errors(reading, grammar)),
    }
    return [
        f"{part}: only {name} finds it invalid: {one_line(why, 300)}"
        for name, other in (("lxml", "xmlschema"), ("xmlschema", "lxml"))
        for part, why in opinions[name].items()
        # After a fault in the envelope, a parser may look no further.
        if part not in opinions[other] and _ENVELOPE not in opinions[other]
    ]


def _xmlschema_errors(reading: Reading, grammar: Grammar) -> Iterator[tuple[int, str]]:
    encoding = parser_encoding(reading.file)
    parser = etree.XMLParser(encoding=encoding, no_network=True, load_dtd=False, remove_comments=True, remove_pis=True)
    root = etree.parse(reading.file, parser).getroot()
    numbers = {element: number for number, element in enumerate(root.iter())}
    for error in grammar.model.iter_errors(root, use_location_hints=False):
        yield numbers.get(error.elem, 0), error.reason or error.message


def _by_part(reading: Reading, errors: Iterator[tuple[int, str]]) -> dict[str, str]:
    parts: dict[str, str] = {}
    for element, message in errors:
        part = _ENVELOPE
        if (position := reading.outline.transaction_at(element)) is not None:
            transaction = reading.outline.transactions[position]
            part = f"transaction {one_line(transaction.reference)} (line {reading.outline.lines[transaction.first]})"
        parts.setdefault(part, message)
    return parts
