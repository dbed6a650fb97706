"""What is wrong with a spreadsheet, gathered so that it can all be mended at once."""

from collections.abc import Sequence

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.spreadsheets.files.cells import letters

MOST_TOLD = 20


class Faults:
    def __init__(self, header: Sequence[str]) -> None:
        self._header = header
        self._found: dict[tuple[int, int, str], str] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, row: int, column: int | str | None, cause: object) -> None:
        """A column is an index, or the name of one that the file lacks. The first fault of a cell is the one told."""
        if isinstance(column, int):
            name = one_line(self._header[column], 60) if column < len(self._header) else ""
            key = (row, column, f", column {letters(column)}" + (f" ({name})" if name else ""))
        else:
            key = (row, len(self._header), f", column {column}" if column else "")
        self._found.setdefault(key, str(cause))

    def check(self) -> None:
        lines = [f"row {row}{column}: {cause}" for (row, _, column), cause in sorted(self._found.items())]
        if lines:
            raise listed(lines)


def listed(faults: list[str]) -> HubError:
    lines = [*faults[:MOST_TOLD], *["and more"] * (len(faults) > MOST_TOLD)]
    return HubError("\n  ".join(lines if len(lines) == 1 else ["it cannot be converted:", *lines]))
