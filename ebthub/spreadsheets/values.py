"""A cell's text, into what its field's type asks for. The schema has the last word on the result."""

import re
from collections.abc import Callable

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets import dates
from ebthub.spreadsheets.columns import plain
from ebthub.spreadsheets.files.cells import ERROR, Exact, Hidden, Merged, Moment, Number, Unusable
from ebthub.spreadsheets.numbers import SHORTENED, Numbers, Place, as_shown

NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

_DATED = {"date": dates.date, "dateTime": dates.date_time, "time": dates.time}
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "vrai", "oui"), "true"),
    **dict.fromkeys(("false", "no", "n", "faux", "non"), "false"),
}
_NUMERIC = ("decimal", "float", "double")
_RETYPE = "format the column as text, and enter it again"


class Values:
    def __init__(self, delimiter: str, date_order: str | None) -> None:
        self.numbers = Numbers(delimiter)
        self._order = date_order

    def read(self, field: Node, cell: str, place: Place) -> str:
        return self.checked(cell, lambda text: self._read(field, text, place))

    def day(self, cell: str) -> str:
        return self.checked(cell, lambda text: dates.date(text, self._order))

    def checked(self, cell: str, read: Callable[[str], str]) -> str:
        """What `read` makes of a cell that passes the guards which every cell must."""
        if isinstance(cell, Unusable):
            raise HubError(str(cell))
        if isinstance(cell, Hidden | Merged):
            raise HubError(cell.FAULT)
        try:
            if "\ufffd" in cell:
                raise HubError(
                    "has a character that was lost or is in another encoding; mend it, and save as CSV UTF-8"
                )
            if NOT_XML.search(cell):
                raise HubError("has a control character, which a document cannot hold")
            if not isinstance(cell, Exact) and ERROR.fullmatch(cell):
                raise HubError("is the error of a formula, or of a column that is too narrow")
            return read(cell)
        except HubError as error:
            raise HubError(f'"{one_line(cell, 60)}" {error}') from None

    def _read(self, field: Node, cell: str, place: Place) -> str:
        primitive = field.primitive
        if primitive in _DATED:
            return _DATED[primitive](cell, self._order)
        if isinstance(cell, Exact):
            return str(cell)
        if isinstance(cell, Moment):
            raise HubError(f"is held by Excel as a date; {_RETYPE}")
        if isinstance(cell, Number):
            if len(cell.lstrip("-").partition(".")[0]) > 15:
                raise HubError(f"is held by Excel as a number, which keeps only 15 digits; {_RETYPE}")
            if primitive in _NUMERIC:
                return _whole(field, as_shown(cell))
            cell = cell.shown
        if primitive in ("float", "double") and "," not in cell:
            return cell
        if SHORTENED.fullmatch(cell):
            raise HubError(f"is a number that Excel has shortened, and its digits are lost; {_RETYPE}")
        if primitive in _NUMERIC:
            return _whole(field, self.numbers.read(cell, place))
        if primitive == "boolean":
            return _TRUTHS.get(cell.lower(), cell)
        if field.choices and cell not in field.choices:
            meant = [each for each in field.choices if plain(each) == plain(cell)]
            # Only words: in a code, a sign or a point may matter.
            return meant[0] if len(meant) == 1 and cell[:1].isalpha() and cell[-1].isalnum() else cell
        return cell.replace("\r\n", "\n")


def _whole(field: Node, number: str) -> str:
    return re.sub(r"\.0+$", "", number) if field.is_whole_number else number
