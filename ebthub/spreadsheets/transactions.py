"""A table's rows, into transactions."""

import hashlib
from collections.abc import Iterator

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model import values
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets import records
from ebthub.spreadsheets.columns import TYPE, columns_of, plain
from ebthub.spreadsheets.faults import MOST_TOLD, Faults
from ebthub.spreadsheets.files.cells import Table, is_filled
from ebthub.spreadsheets.records import Cells, Entry
from ebthub.spreadsheets.values import Values


class Transactions:
    def __init__(
        self, table: Table, form: Form, kind: Kind | None, reference: str, date_order: str | None, known: Cells
    ) -> None:
        """The fields that are `known` from the envelope need no column."""
        self._rows, self._kind, self._reference, self._known = table.rows, kind, reference, known
        self._header_row, self._header = next(table.rows)
        self.faults = Faults(self._header)
        self._values = Values(table.delimiter, date_order)
        self._kinds = {plain(each.name): each for each in ([kind] if kind else form.kinds.values())}
        self._fields: dict[Kind, dict[int, Node]] = {}
        self._stems: dict[Node, str | None] = {}
        self._first_rows: dict[str, int] = {}
        names = [plain(each) for each in self._header]
        is_typed = plain(TYPE) in names and not (kind and columns_of(kind).knows(TYPE))
        self._type_at = names.index(plain(TYPE)) if is_typed else None
        if kind:
            self._bind(kind)
        elif not is_typed:
            self.faults.add(self._header_row, TYPE, "it is missing; with mixed types, each row must name its own")
        self.faults.check()

    def __iter__(self) -> Iterator[tuple[Kind, Entry]]:
        count, kind, record = 0, self._kind, None
        for number, row in self._rows:
            if len(self.faults) > MOST_TOLD:
                return
            if row == self._header or not (now := self._kind_of(number, row, kind)):
                continue
            own, grouped = records.split(self._cells(now, number, row), columns_of(now))
            if not (record and now is kind and grouped and self._continues(now, record, number, own)):
                if kind and record:
                    yield kind, self._referenced(kind, record, count := count + 1)
                kind, record = now, Entry(number, own)
            records.extend(record, number, grouped, columns_of(now))
        if kind and record:
            yield kind, self._referenced(kind, record, count + 1)
        for place, text in self._values.numbers.doubts():
            cause = "could have thousands or decimals; leave out a mark of thousands, or add a 0 to the decimals"
            self.faults.add(*place, f'"{text}" {cause}')

    def column(self, kind: Kind, field: Node) -> int | str | None:
        found = (index for index, each in self._fields[kind].items() if each is field)
        return next(found, columns_of(kind).labels.get(field))

    def _bind(self, kind: Kind) -> dict[int, Node]:
        fields = self._fields[kind] = {}
        for index, name in enumerate(self._header):
            if not name or index == self._type_at:
                continue
            try:
                field = columns_of(kind).field(name)
                if field in fields.values():
                    raise HubError(f"{columns_of(kind).labels[field]} is there twice")
                fields[index] = field
            except HubError as error:
                # Among mixed types, it may be another's.
                if self._kind:
                    self.faults.add(self._header_row, index, error)
        for field in columns_of(kind).required:
            if field not in fields.values() and field is not kind.reference and field not in self._known:
                self.faults.add(
                    self._header_row, columns_of(kind).labels[field], f"it is missing, and {kind.name} needs it"
                )
        return fields

    def _kind_of(self, number: int, row: list[str], above: Kind | None) -> Kind | None:
        name = "" if self._type_at is None else "".join(row[self._type_at : self._type_at + 1])
        if not (kind := self._kinds.get(plain(name)) if name else above):
            wanted = f"{self._kind.name}, the type asked for" if self._kind else "a type of this schema set"
            self.faults.add(number, self._type_at, f'"{one_line(name, 60)}" is not {wanted}')
        return kind

    def _cells(self, kind: Kind, number: int, row: list[str]) -> Cells:
        fields, cells = self._fields.get(kind) or self._bind(kind), {}
        for index, cell in enumerate(row):
            if not is_filled(cell) or index == self._type_at:
                continue
            if field := fields.get(index):
                try:
                    cells[field] = self._values.read(field, cell, (number, index))
                except HubError as error:
                    self.faults.add(number, index, error)
                    cells[field] = ""
            elif any(self._header[index : index + 1]):
                self.faults.add(number, index, f"{kind.name} has no such column")
            else:
                self.faults.add(number, index, "it has a value but no header; is a delimiter in a cell left unquoted?")
        return cells

    def _continues(self, kind: Kind, record: Entry, number: int, own: Cells) -> bool:
        if kind.reference not in own:
            return not own or own == {node: each for node, each in record.cells.items() if node is not kind.reference}
        if kind.reference is None or own[kind.reference] != record.cells.get(kind.reference):
            return False
        for field, value in own.items():
            if record.cells.setdefault(field, value) != value:
                cause = f"it differs from an earlier row of the same transaction, which begins in row {record.row}"
                self.faults.add(number, self.column(kind, field), cause)
        return True

    def _referenced(self, kind: Kind, record: Entry, position: int) -> Entry:
        if field := kind.reference:
            if field not in record.cells:
                record.cells[field] = self._made_up(field, position)
            if (first := self._first_rows.setdefault(record.cells[field], record.row)) != record.row:
                cause = f"row {first} has this reference too; only adjacent rows of a repeated group may share one"
                self.faults.add(record.row, self.column(kind, field), cause)
        return record

    def _made_up(self, field: Node, position: int) -> str:
        """The document's reference and the position, or a digest of them where the schema has no room for that."""
        if field not in self._stems:
            digest = hashlib.sha256(self._reference.encode()).hexdigest().upper()
            stems = (f"{self._reference}-", f"T{digest[:20]}", f"T{digest[:12]}", f"1{int(digest, 16) % 10**11:011}")
            fitting = (
                each for each in stems if all(values.is_valid(field.simple, each + end) for end in ("1", "9" * 7))
            )
            self._stems[field] = stems[0] if field.simple is None else next(fitting, None)
        if stem := self._stems[field]:
            return f"{stem}{position}"
        return values.fitted(field.simple, f"{self._reference}-{position}", field.name, self._first_rows)
