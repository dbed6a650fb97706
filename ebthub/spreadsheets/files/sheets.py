"""A table that is to be written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Value(NamedTuple):
    text: str
    # The type of XML Schema that it is of.
    primitive: str = "string"


Line = Mapping[str, Value]


@dataclass(frozen=True)
class Column:
    """CSV keeps only the label."""

    label: str
    primitive: str = "string"
    note: str = ""
    is_required: bool = False
    choices: Sequence[str] = ()


@dataclass
class Sheet:
    title: str
    columns: Sequence[Column]
    lines: Iterable[Line] = ()
    # For a workbook's Address sheet: each label, its value, and what it is for.
    address: Sequence[tuple[str, str, str]] = ()
