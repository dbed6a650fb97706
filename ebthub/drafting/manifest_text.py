"""Write what was chosen: as a commented set.toml, and as a report for the terminal."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import tomlkit

from ebthub.basics.text import one_line
from ebthub.drafting.choices import Table

_HEAD = """# Drafted by `ebthub schemas draft`. The manual's page "Schema sets" explains each key.
# A key marked GUESS rests on names or on one sample. Check it before you install the set.
"""
# Each table's heading, a sentence about it, and its keys.
Tables = Sequence[tuple[str, str, Table]]


def toml(tables: Tables) -> str:
    return _HEAD + "".join(f"{line}\n" for line in _lines(tables))


def report(table: Table) -> Iterator[str]:
    for key, choice in table.items():
        if choice.why:
            value = ", ".join(choice.value) if isinstance(choice.value, list) else _value(choice.value).strip('"')
            yield f"  {key:22} {one_line(value or '(none)', 150)}"
            yield f"  {'':22}   {'guess: ' * choice.is_guess}{one_line(choice.why, 300)}"


def _lines(tables: Tables) -> Iterator[str]:
    for heading, about, table in tables:
        if not table:
            continue
        yield ""
        yield from _comment(about)
        yield from filter(None, [heading])
        said = None
        for key, choice in table.items():
            if choice.why != said:
                yield from _comment(f"GUESS: {choice.why}" if choice.is_guess and choice.why else choice.why)
            said = choice.why
            yield f"{tomlkit.key(key).as_string()} = {_value(choice.value)}"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(one_line(text, 2000), 116, break_long_words=False)]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {_value(each)}" for key, each in value.items())
        return "{ " + ", ".join(pairs) + " }" if value else "{}"
    item = tomlkit.item(value)
    return str((item.multiline(True) if isinstance(value, list) and len(item.as_string()) > 100 else item).as_string())
