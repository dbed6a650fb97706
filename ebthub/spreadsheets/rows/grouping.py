"""Which rows make one transaction."""

from collections.abc import Callable
from functools import cache

from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import COUNTER, Node
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.rows.records import Cells, Entry, bare

Blame = Callable[[int, Kind, Node | None, str], None]
_Key = frozenset[tuple[Node, str]]


class Grouping:
    def __init__(self, form: Form, blame: Blame) -> None:
        self._form, self._blame = form, blame
        # By what must not stand in two transactions: the row and the own cells of the first that has it.
        self._firsts: dict[tuple[Kind, _Key], tuple[int, Cells]] = {}
        self._identifying = cache(self._identifying_fields)

    def continues(self, kind: Kind, record: Entry, number: int, own: Cells) -> bool:
        """Whether a row that has an entry belongs to the transaction above. If so, that gets its other cells too."""
        differing = _differing(own, record.cells)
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

    def doubt(self, kind: Kind, record: Entry) -> str | None:
        """Two invoices of one number would each carry the whole total.

        Only references may keep them apart, and even then it is in doubt if they have the same total.
        """
        if not record.groups:
            return None
        columns, own = columns_of(kind), record.cells
        is_apart = any(each is kind.reference or each.name == COUNTER for each in own)
        sure, likely = [] if kind.reference in own else [self._identity(kind, own)], self._totals(kind, own)
        sure += likely[: not is_apart]
        earlier = {key: self._firsts.setdefault((kind, key), (record.row, own)) for key in (*sure, *likely)}
        if (key := next((key for key, (row, _) in earlier.items() if row != record.row), None)) is None:
            return None
        row, theirs = earlier[key]
        if key not in sure:
            same = ", ".join(label for field, label in columns.labels.items() if field in dict(key))
            return f"has the same {same} as the {kind.name} in row {row}, which may thus be sent twice"
        differing = ", ".join(columns.labels[each] for each in _differing(own, theirs))
        self._blame(
            record.row,
            kind,
            None,
            f"it seems to belong to the {kind.name} in row {row}{differing and ', but differs in '}{differing}. "
            "If it does, put their rows together and make their shared cells agree. If it is another, give each its "
            f"own reference in a column named {columns.labels.get(kind.reference or columns.fields[-1])}",
        )
        return None

    def _identity(self, kind: Kind, own: Cells) -> _Key:
        fields = self._identifying(kind)
        return frozenset(
            (each, bare(each, text))
            for each, text in own.items()
            if each is not kind.reference and (not fields or each in fields)
        )

    def _totals(self, kind: Kind, own: Cells) -> list[_Key]:
        """Its accounts and amounts, with each of its numbers and dates in turn. The first is usually its own number."""
        required, accounts = [each for each in columns_of(kind).required if each in own], self._form.accounts(kind)
        amounts = [each for each in required if each.primitive == "decimal" and not each.is_whole_number]
        shared = [*amounts, *(each for each in required if each in accounts or each.choices)]
        others = (each for each in required if each not in shared and each is not kind.reference)
        named = [each for each in others if each.primitive == "string" or accounts]
        return [frozenset((f, bare(f, own[f])) for f in (*shared, each)) for each in named if amounts]

    def _identifying_fields(self, kind: Kind) -> set[Node]:
        """Its accounts, and the required fields that are not amounts. Empty if those cannot tell two apart."""
        columns = columns_of(kind)
        fields = {each for each in columns.required if each.primitive != "decimal" or each.is_whole_number}
        fields = {each for each in (*fields, *self._form.accounts(kind)) if not columns.groups[each]} - {kind.reference}
        if all(each.choices or each.primitive == "boolean" for each in fields):
            return set()
        return fields | {each for each in columns.fields if each.name == COUNTER}


def _differing(own: Cells, other: Cells) -> list[Node]:
    return [field for field, text in own.items() if bare(field, other.get(field, text)) != bare(field, text)]
