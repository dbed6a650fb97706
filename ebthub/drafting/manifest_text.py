"""Write what was found: as a commented set.toml, and as a report for the terminal."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

from ebthub.basics.text import one_line
from ebthub.drafting import defaults, requests
from ebthub.drafting.choices import Choice, Table, sure
from ebthub.drafting.family import Root
from ebthub.drafting.findings import Document, Findings

TEMPLATE = "acknowledgement.xml.j2"
_HEAD = """# Drafted by `ebthub schemas draft`. ebthub's docs/schema-reference.md explains each key.
# A key marked GUESS rests on names or on one sample. Check it before you install the set.
"""
# A table's heading, a sentence about it, and its keys.
_Section = tuple[str, str, Table]


def toml(found: Findings, name: str, source: str) -> str:
    lines = (line for section in _sections(found, name, source) for line in _lines(*section))
    return _HEAD + "".join(f"{line}\n" for line in lines)


def report(found: Findings) -> Iterator[str]:
    first, *later = found.documents
    yield f"Document {first.root.name[1]}"
    yield from _told(keys := _choices(first))
    for each in (each for each in later if each.root.samples):
        own = _differing(_choices(each), keys)
        yield f"Document {each.root.name[1]}: as above" + (", but for these" if own else "")
        yield from _told(own)
    if others := [each.root.name[1] for each in later if not each.root.samples]:
        yield f"Roots with no sample, guessed to be documents by their envelope ({len(others)}):"
        yield from textwrap.wrap(", ".join(others), 116, initial_indent="  ", subsequent_indent="  ")
    if own_answer := found.acknowledgement:
        yield f"Acknowledgement {own_answer.root.name[1]}"
        yield from _told(own_answer.answer.table | own_answer.answer.words)
    else:
        yield "The set answers with the bundled acknowledgement."
    if found.requests:
        yield "Requests and their replies, guessed from their names:"
    for name, replies in found.requests.items():
        yield f"  {name}: {' or '.join(dict.fromkeys(replies.value.values()))}"
    yield from (f"Note: {each}" for each in dict.fromkeys(found.notes))


def _sections(found: Findings, name: str, source: str) -> Iterator[_Section]:
    first, version = found.documents[0], found.version()
    head = {"name": sure(name), "title": sure(f"Drafted from {source}"), "namespace": sure(first.root.name[0])}
    yield "", "", head | ({"version": sure(version.texts[0])} if version else {})

    keys = _keys(first) | ({"version": sure(version.text, "the schema allows only one version")} if version else {})
    about = "Each later [[document]] takes this one's keys, unless it gives its own." if found.documents[1:] else ""
    yield "[[document]]", about, _differing(keys, head)
    extra = {key: sure(each.text) for key, each in found.extra.items()}
    yield "[document.extra]", "Further values, for the acknowledgement and for `convert`.", extra
    shared = {each.text: text for each, text in defaults.of(*first[1:]).items() if defaults.suits_any_root(each)}
    for each in found.documents:
        if each is not first:
            own = _keys(each)
            dropped = {key: sure("") for key in keys if key not in own and key != "version"}
            yield "[[document]]", "", {"root": own["root"]} | _differing(own, keys) | dropped
        given = {field.text: text for field, text in defaults.of(*each[1:]).items() if shared.get(field.text) != text}
        yield "[document.defaults]", "", _from_sample(given)

    if own_answer := found.acknowledgement:
        yield "[acknowledgement]", "", _naming(own_answer.root) | {"template": sure(TEMPLATE)} | own_answer.answer.table
        yield (
            "[acknowledgement.statuses]",
            "The first word of each is written, and all are read.",
            own_answer.answer.words,
        )
    yield "[requests]", "", found.requests
    bodies = [each.body for each in found.documents]
    yield "[replies]", "", requests.replies(found.requests, bodies)
    yield "[practice]", "", requests.practice(found.requests, bodies)
    yield from (("[[participant]]", "", each) for each in defaults.participants(first.envelope))
    yield "[defaults]", "", _from_sample(shared)
    copies = {
        link: Choice(path, "the family has one file of that name") for link, path in found.family.locations.items()
    }
    yield "[locations]", "Links in the XSDs that lead outside this folder, and their copies in it.", copies


def _naming(root: Root) -> Table:
    name = sure(root.name[1]) if root.samples else Choice(root.name[1], "it has the envelope of a sampled root")
    return {"root": name, "schema": sure(root.xsds if root.xsds[1:] else root.xsds[0]), "namespace": sure(root.name[0])}


def _choices(document: Document) -> Table:
    created = {each.text: form for each, form in document.envelope.created.items()}
    why = "it holds the creation time, which `convert` writes in this spelling"
    return document.envelope.table | document.body.table | ({"created": Choice(created, why)} if created else {})


def _keys(document: Document) -> Table:
    return _naming(document.root) | _choices(document)


def _differing(table: Table, above: Table) -> Table:
    return {key: each for key, each in table.items() if key not in above or above[key].value != each.value}


def _from_sample(given: Mapping[str, str]) -> Table:
    why = "`convert` puts these in each envelope, as the sample had them"
    return {path: Choice(text, why) for path, text in given.items()}


def _told(table: Table) -> Iterator[str]:
    for key, choice in table.items():
        if choice.why:
            value = ", ".join(choice.value) if isinstance(choice.value, list) else _value(choice.value).strip('"')
            yield f"  {key:22} {one_line(value or '(none)', 300)}"
            yield f"  {'':22}   {'guess: ' if choice.is_guess else ''}{one_line(choice.why, 300)}"


def _lines(heading: str, about: str, table: Table) -> Iterator[str]:
    if table:
        yield from ("", *_comment(about), *filter(None, [heading]))
    said = None
    for key, choice in table.items():
        if choice.why != said:
            yield from _comment(f"GUESS: {choice.why}" if choice.is_guess else choice.why)
        said = choice.why
        yield f"{tomlkit.key(key).as_string()} = {_value(choice.value)}"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(one_line(text, 2000), 116, break_long_words=False)]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{tomlkit.key(key).as_string()} = {_value(each)}" for key, each in value.items()) + " }"
        )
    item = tomlkit.item(value)
    return str((item.multiline(True) if isinstance(value, list) and len(item.as_string()) > 100 else item).as_string())
