"""What a worksheet says of its cells besides their values. openpyxl does not give this when it streams."""

from dataclasses import dataclass, field
from typing import IO, NamedTuple

from openpyxl.utils import coordinate_to_tuple, range_boundaries

from ebthub.documents import xml_stream

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384


class Merge(NamedTuple):
    """Rows count from 1, and columns from 0."""

    rows: range
    columns: range


@dataclass
class Layout:
    # By row, the columns that hold a formula.
    formulas: dict[int, list[int]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    # By their first row.
    merges: dict[int, list[Merge]] = field(default_factory=dict)


def read(part: IO[bytes]) -> Layout:
    found, row, cell, uncounted = Layout(), 0, "", 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, cell, uncounted
        match tag.rpartition("}")[2]:
            case "c":
                # A cell with no address follows the one before it.
                cell, uncounted = (attributes["r"], 0) if "r" in attributes else (cell, uncounted + 1)
            case "f" if not tag.endswith("excel/2006/main}f"):
                column = (coordinate_to_tuple(cell)[1] if cell else 0) + uncounted
                found.formulas.setdefault(row, []).append(column - 1)
            case "row":
                row, cell, uncounted = int(float(attributes.get("r", row + 1))), "", 0
                if row > MOST_ROWS:
                    raise ValueError("no worksheet has so many rows")
                if _is_hidden(attributes):
                    found.hidden_rows.add(row)
            case "col" if _is_hidden(attributes):
                first, last = max(int(attributes["min"]), 1), min(int(attributes["max"]), MOST_COLUMNS)
                found.hidden_columns.update(range(first - 1, last))
            case "mergeCell":
                left, top, right, bottom = (each or 1 for each in range_boundaries(attributes["ref"]))
                found.merges.setdefault(top, []).append(Merge(range(top, bottom + 1), range(left - 1, right)))

    xml_stream.parse(part, lambda parser: setattr(parser, "StartElementHandler", start), lambda _size: None)
    return found


def _is_hidden(attributes: dict[str, str]) -> bool:
    return attributes.get("hidden") in ("1", "true") or not float(attributes.get("ht") or attributes.get("width") or 1)
