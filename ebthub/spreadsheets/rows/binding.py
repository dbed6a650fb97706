"""A table's columns bound to one type's fields, and its rows read as that type's cells."""

from collections.abc import Callable, Container, Iterator, Sequence
from functools import partial

from ebthub.basics.errors import HubError
from ebthub.documents.model.forms import Kind
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.faults import Faults
from ebthub.spreadsheets.files.cells import Merged, Row, is_filled
from ebthub.spreadsheets.rows import series
from ebthub.spreadsheets.rows.records import Cells
from ebthub.spreadsheets.values import Values


class Binding:
    def __init__(self, kind: Kind, header: Row, faults: Faults, values: Values, type_at: int | None) -> None:
        self._kind, self._faults, self._values = kind, faults, values
        self._header_row, self._header = header
        self._columns = columns_of(kind)
        self._spread = series.spread(self._columns, self._header)
        self._taken = {type_at, *(self._spread.indexes if self._spread else ())}
        self._fields: dict[int, Node] = {}
        # By column, why it has no field.
        self.strangers: dict[int, HubError] = {}
        given = set(self._spread.fields if self._spread else ())
        for index, name in enumerate(self._header):
            if name and index not in self._taken:
                try:
                    if (field := self._columns.field(name)) in given:
                        raise HubError(f"{self._columns.labels[field]} is there twice")
                    self._fields[index] = field
                    given.add(field)
                except HubError as error:
                    self.strangers[index] = error
        self._lacking = [each for each in self._columns.required if each not in given and each is not kind.reference]

    def require_columns(self, known: Container[Node]) -> None:
        for field in (each for each in self._lacking if each not in known):
            cause = f"it is missing, and {self._kind.name} needs it"
            self._faults.add(self._header_row, self._columns.labels[field], cause)

    def column(self, field: Node) -> int | str | None:
        if self._spread and field is self._spread.time:
            return self._spread.hour_at or self._spread.day_at
        return next((index for index, each in self._fields.items() if each is field), self._columns.labels.get(field))

    def merged(self, row: Sequence[str]) -> list[Node]:
        """The fields whose cells are covered by a merged cell."""
        return [field for index, field in self._fields.items() if index < len(row) and isinstance(row[index], Merged)]

    def read(self, number: int, row: Sequence[str]) -> Iterator[Cells]:
        """Once, or once for each reading in a row that holds a whole day."""
        cells: Cells = {}
        for index, cell in enumerate(row):
            if not is_filled(cell) or index in self._taken:
                continue
            if field := self._fields.get(index):
                cells[field] = self._tried(number, index, partial(self._values.read, field, cell, (number, index)))
            elif any(self._header[index : index + 1]):
                self._faults.add(number, index, f"{self._kind.name} has no such column")
            else:
                self._faults.add(number, index, "it has a value but no header; is a delimiter in a cell left unquoted?")
        readings = list(self._readings(self._spread, number, row)) if self._spread else []
        yield from (cells | each for each in readings or [{}])

    def _readings(self, spread: series.Spread, number: int, row: Sequence[str]) -> Iterator[Cells]:
        row = [*row, *[""] * (len(self._header) - len(row))]
        if not any(row[index] for index in spread.indexes if index is not None):
            return
        day = self._tried(number, spread.day_at, partial(self._values.day, row[spread.day_at]))

        def moment(clock: str) -> str:
            return day and clock and self._tried(number, spread.day_at, partial(series.joined, day, clock))

        if (at := spread.hour_at) is not None:
            read = partial(self._values.checked, row[at], partial(series.clock, time=spread.time))
            yield {spread.time: moment(self._tried(number, at, read))}
        for index, clock in spread.clocks.items():
            assert spread.quantity
            if isinstance(row[index], Merged):
                self._faults.add(number, index, Merged.FAULT)
            elif is_filled(row[index]):
                read = partial(self._values.read, spread.quantity, row[index], (number, index))
                yield {spread.time: moment(clock), spread.quantity: self._tried(number, index, read)}

    def empty_hours(self, row: Sequence[str]) -> int:
        return sum(not any(row[index : index + 1]) for index in self._spread.clocks) if self._spread else 0

    def _tried(self, number: int, index: int, read: Callable[[], str]) -> str:
        try:
            return read()
        except HubError as error:
            self._faults.add(number, index, error)
            return ""
