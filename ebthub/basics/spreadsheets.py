"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ebthub.basics.text import one_line


def write(columns: Sequence[str], rows: Iterable[Mapping[str, Any]], separator: str = ",") -> bytes:
    """With a byte-order mark, for Excel's sake, and with nothing that it would run as a formula."""
    written = io.StringIO()
    writer = csv.writer(written, delimiter=separator, quoting=csv.QUOTE_ALL)
    writer.writerow(columns)
    for row in rows:
        cells = (one_line("" if row.get(name) is None else str(row[name]), 1000) for name in columns)
        writer.writerow("'" + cell if cell.lstrip().startswith(tuple("=+-@")) else cell for cell in cells)
    return written.getvalue().encode("utf-8-sig")
