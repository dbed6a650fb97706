"""libxml2's validation messages, in words that a billing clerk can act on."""

import re
from collections.abc import Iterable

from lxml import etree

from ebthub.basics.text import one_line

XS = "{http://www.w3.org/2001/XMLSchema}"

_BUILT_IN = {
    "date": "a date",
    "dateTime": "a date and time",
    "time": "a time",
    "boolean": "true or false",
    "positiveInteger": "a whole number above zero",
    "nonNegativeInteger": "a whole number of zero or more",
    **dict.fromkeys(("decimal", "float", "double"), "a number"),
    **dict.fromkeys(("integer", "int", "long", "short"), "a whole number"),
}
_SUBJECT = re.compile(r"Element '(?P<tag>[^']*)'(?:, attribute '(?P<attribute>[^']*)')?: (?P<rest>.*)", re.S)
_NAMESPACE = re.compile(r"\{[^{}]*\}(?=[\w*])")
# Anchored, because a search from each quotation mark takes seconds in a message that lists thousands of codes.
_VALUE = r"^(?:\[facet '\w+'\])?[^']*'(?P<value>.*)'"
_LIMIT = r"'(?P<limit>[^']*)'"
_RULES = [
    (re.compile(pattern, re.S), words)
    for pattern, words in (
        (rf"{_VALUE} is not a valid value of the .*type(?: '(?P<type>[^']*)')?", "{value} is not {type}"),
        (rf"{_VALUE} is not an element of the set \{{(?P<set>.*)\}}", "{value} is not one of {set}"),
        (rf"{_VALUE} is not accepted by the pattern '(?P<pattern>.*)'", "{value} is not {pattern}"),
        (rf"exceeds the allowed maximum length of {_LIMIT}", "the text is longer than {limit} characters"),
        (r"underruns the allowed minimum length of '1'", "it is empty"),
        (rf"underruns the allowed minimum length of {_LIMIT}", "the text is shorter than {limit} characters"),
        (rf"differs from the allowed length of {_LIMIT}", "the text must be {limit} characters long"),
        (rf"{_VALUE} has more fractional digits .* \({_LIMIT}", "{value} has more than {limit} decimal places"),
        (rf"{_VALUE} has more digits .* \({_LIMIT}", "{value} has more than {limit} digits"),
        (rf"{_VALUE} is less than the minimum .* \({_LIMIT}", "{value} is less than {limit}"),
        (rf"{_VALUE} is greater than the maximum .* \({_LIMIT}", "{value} is greater than {limit}"),
        (rf"{_VALUE} does not match the fixed value constraint {_LIMIT}", "{value} must be {limit}"),
        (r"The attribute '(?P<name>[^']*)' is required but missing", "the attribute {name} is missing"),
        (r"The attribute '[^']*' is not allowed", "there is no such attribute"),
        (r"Missing child element\(s\)\. Expected is (?:one of )?\( (?P<names>.*) \)", "{names} is missing"),
        (r"is not expected\. Expected is (?:one of )?\( (?P<names>.*) \)", "it does not belong here; expected {names}"),
        (r"This element is not expected", "it does not belong here"),
        (r"Character content other than whitespace is not allowed", "it may hold only elements, not text"),
        (r"Element content is not allowed", "it may hold only text, not elements"),
        (r"Duplicate key-sequence \[(?P<set>.*)\] in", "{set} is used twice"),
    )
]


class Glossary:
    """What a set's own simple types mean, from their documentation and their bases."""

    def __init__(self, schemas: Iterable[etree._Element]) -> None:
        self._bases: dict[str, str] = {}
        self._patterns: dict[str, str] = {}
        # Every value that any type lists.
        self.listed: set[str] = set()
        for schema in schemas:
            self.listed.update(each.get("value", "") for each in schema.iter(XS + "enumeration"))
            for simple in schema.iter(XS + "simpleType"):
                restriction = simple.find(XS + "restriction")
                if restriction is None:
                    continue
                if name := simple.get("name"):
                    self._bases[name] = restriction.get("base", "").rpartition(":")[2]
                note = " ".join((simple.findtext(f"{XS}annotation/{XS}documentation") or "").split())
                # Only a note that reads on from "is not ...".
                if note.startswith(("a ", "an ")):
                    self._patterns |= {p.get("value", ""): note for p in restriction.iter(XS + "pattern")}

    def type(self, name: str | None) -> str:
        base = (name or "").rpartition("}")[2].removeprefix("xs:")
        for _ in self._bases:
            base = base if base in _BUILT_IN else self._bases.get(base, base)
        return _BUILT_IN.get(base, f"a valid {base or 'value'}")

    def pattern(self, pattern: str) -> str:
        return self._patterns.get(pattern, f"of the form {pattern}")


def used_twice(tag: str, attribute: str, value: str) -> str:
    """As libxml2 would say it of a key."""
    return f"Element '{tag}', attribute '{attribute}': Duplicate key-sequence ['{value}'] in the document's IDs."


def tag_of(message: str) -> str | None:
    subject = _SUBJECT.match(message)
    return subject["tag"] if subject else None


def plain(message: str, glossary: Glossary) -> tuple[str, str]:
    """The element or attribute at fault, and the cause."""
    subject = _SUBJECT.match(message)
    if subject is None:
        return "document", one_line(_NAMESPACE.sub("", message), 300)
    element = _NAMESPACE.sub("", "/@".join(filter(None, subject.group("tag", "attribute"))))
    for pattern, words in _RULES:
        if found := pattern.search(subject["rest"]):
            parts = {name: _part(name, text, glossary) for name, text in found.groupdict().items()}
            if "not expected" in subject["rest"] and element in parts.get("names", "").replace(",", "").split():
                return one_line(element), "it is in the wrong XML namespace"
            return one_line(element), words.format(**parts)
    return one_line(element), one_line(_NAMESPACE.sub("", subject["rest"]), 300)


def _part(name: str, text: str, glossary: Glossary) -> str:
    match name:
        case "value":
            return f'"{one_line(text, 60)}"'
        case "type":
            return glossary.type(text)
        case "pattern":
            return glossary.pattern(text)
        case "set":
            return one_line(text.replace("'", ""), 300)
        case "names":
            names = _NAMESPACE.sub("", text).split(", ")
            # libxml2 lists ten at most.
            return ", ".join(names) + " or another" if len(names) >= 10 else " or ".join(names)
    return _NAMESPACE.sub("", text)
