"""What a conversion did with its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

_MOST_NAMED = 10


class Origin(NamedTuple):
    """Where a transaction began, and a digest of what it says."""

    row: int | None
    digest: bytes


@dataclass
class Summary:
    rows: int = 0
    # One for each transaction, in the document's order.
    origins: list[Origin] = field(default_factory=list)
    # Whole sentences, on what was grouped or left out.
    notes: list[str] = field(default_factory=list)
    # What is valid, and probably wrong.
    doubts: list[str] = field(default_factory=list)
    # How many transactions were left out because they had been sent before.
    left_out: int = 0
    # What `rows` counts.
    unit: str = "row"

    def __str__(self) -> str:
        became = f"{counted(self.rows, self.unit)} became {counted(len(self.origins), 'transaction')}."
        return " ".join([became, *self.notes])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def named(rows: Sequence[object]) -> str:
    """Such as "rows 2, 5-7 and 3 more"."""
    more = f" and {len(rows) - _MOST_NAMED:,} more" if rows[_MOST_NAMED:] else ""
    is_one = len(rows) == 1 and "-" not in str(rows[0])
    return f"row{'s' * (not is_one)} {', '.join(map(str, rows[:_MOST_NAMED]))}{more}"
