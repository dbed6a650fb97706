"""Which rows make one transaction."""

from collections.abc import Callable
from functools import cache

from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import COUNTER, Node
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.rows.records import Cells, Entry

Blame = Callable[[int, Kind, Node | None, str], None]


class Grouping:
    def __init__(self, form: Form, blame: Blame) -> None:
        self._form, self._blame = form, blame
        self._first_rows: dict[tuple[Kind, frozenset[tuple[Node, str]]], int] = {}
        self._identifying = cache(self._identifying_fields)

    def continues(self, kind: Kind, record: Entry, number: int, own: Cells) -> bool:
        """Whether a row that has an entry belongs to the transaction above. If so, that gets its other cells too."""
        differing = [field for field, value in own.items() if record.cells.get(field, value) != value]
        if kind.reference and kind.reference in own:
            if own[kind.reference] != record.cells.get(kind.reference):
                return False
            for field in differing:
                cause = f"it differs from an earlier row of the same transaction, which begins in row {record.row}"
                self._blame(number, kind, field, cause)
        elif own and (differing or self._identity(kind, own) != self._identity(kind, record.cells)):
            return False
        record.cells = own | record.cells
        return True

    def require_distinct(self, kind: Kind, record: Entry) -> None:
        """Two invoices of one number would each carry the whole total, so only references may keep them apart."""
        if not record.groups or kind.reference in record.cells:
            return
        first = self._first_rows.setdefault((kind, self._identity(kind, record.cells)), record.row)
        if first != record.row:
            apart = columns_of(kind).labels.get(kind.reference or columns_of(kind).fields[-1])
            cause = (
                f"it seems to belong to the {kind.name} in row {first}. If it does, put their rows together and make "
                f"their shared cells agree. If it does not, give each its own reference in a column named {apart}"
            )
            self._blame(record.row, kind, None, cause)

    def _identity(self, kind: Kind, own: Cells) -> frozenset[tuple[Node, str]]:
        fields = self._identifying(kind)
        return frozenset(
            each for each in own.items() if each[0] is not kind.reference and (not fields or each[0] in fields)
        )

    def _identifying_fields(self, kind: Kind) -> set[Node]:
        """Its accounts, and the required fields that are not amounts. Empty if those cannot tell two apart."""
        columns = columns_of(kind)
        fields = {each for each in columns.required if each.primitive != "decimal" or each.is_whole_number}
        fields = {each for each in (*fields, *self._form.accounts(kind)) if not columns.groups[each]} - {kind.reference}
        if all(each.choices or each.primitive == "boolean" for each in fields):
            return set()
        return fields | {each for each in columns.fields if each.name == COUNTER}
