"""Read a table one transaction at a time, and keep an account of what became of its rows."""

from collections.abc import Callable, Iterator

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.columns import TYPE, columns_of, plain
from ebthub.spreadsheets.faults import MOST_TOLD, Faults
from ebthub.spreadsheets.files.cells import Merged, Table
from ebthub.spreadsheets.rows import doubts, records
from ebthub.spreadsheets.rows.binding import Binding
from ebthub.spreadsheets.rows.grouping import Grouping
from ebthub.spreadsheets.rows.records import Cells, Entry, Record
from ebthub.spreadsheets.rows.references import References
from ebthub.spreadsheets.rows.summary import Origin, Summary, named
from ebthub.spreadsheets.values import Values

# Given a transaction's digest, it names the file in which that was sent before, if it was.
SentBefore = Callable[[bytes], str | None]


class Repeat(HubError):
    """Every transaction in the table has been sent before."""


class Transactions:
    def __init__(
        self,
        table: Table,
        form: Form,
        kind: Kind | None,
        reference: str,
        date_order: str | None,
        known: Cells,
        sent_before: SentBefore | None = None,
    ) -> None:
        """The fields that are `known` from the envelope need no column."""
        self._rows, self._kind, self._known, self._sent_before = table.rows, kind, known, sent_before
        self._header = next(table.rows)
        self.faults = Faults(self._header[1])
        self.summary = Summary(notes=list(table.notes))
        self._values = Values(table.delimiter, date_order)
        self._kinds = {plain(each.name): each for each in ([kind] if kind else form.kinds.values())}
        self._bindings: dict[Kind, Binding] = {}
        self._grouping, self._references = Grouping(form, self._blame), References(reference)
        self._first_rows: dict[str, int] = {}
        self._digests: set[bytes] = set()
        # By a sentence that has {} for them, the rows that it is true of.
        self._noted: dict[str, list[object]] = {}
        self._doubted: dict[str, list[object]] = {}
        self._repeated_from: str | None = None
        names = [plain(each) for each in self._header[1]]
        is_typed = plain(TYPE) in names and not (kind and columns_of(kind).knows(TYPE))
        self._type_at = names.index(plain(TYPE)) if is_typed else None
        if kind:
            # Among mixed types, a column that one type lacks may be another's.
            for index, error in self._binding(kind).strangers.items():
                self.faults.add(self._header[0], index, error)
        elif not is_typed:
            self.faults.add(self._header[0], TYPE, "it is missing; with mixed types, each row must name its own")
        self.faults.check()

    def __iter__(self) -> Iterator[tuple[Kind, Entry]]:
        for kind, record in self._records():
            if self._is_wanted(kind, record):
                yield kind, self._referenced(kind, record.entry)
        for place, text in self._values.numbers.doubts():
            cause = "could have thousands or decimals; leave out a mark of thousands, or add a 0 to the decimals"
            self.faults.add(*place, f'"{text}" {cause}')
        for (row, _), text in self._values.numbers.assumptions():
            self._note(f"In {{}}, {text} was read with the comma as its decimal mark.", row)
        self.summary.notes += [text.replace("{}", named(rows), 1) for text, rows in self._noted.items()]
        self.summary.doubts += [f"{named(rows)}: {text}" for text, rows in self._doubted.items()]
        if self._repeated_from and not (self.summary.origins or self.faults):
            raise Repeat(f"it is a repeat: all its transactions were already sent in {self._repeated_from}")

    def column(self, kind: Kind, field: Node) -> int | str | None:
        return self._bindings[kind].column(field)

    def _records(self) -> Iterator[tuple[Kind, Record]]:
        kind, record = self._kind, None
        for number, row in self._rows:
            if len(self.faults) > MOST_TOLD:
                return
            if row == self._header[1]:
                self._note("The header stood again in {}, and was left out.", number)
                continue
            self.summary.rows += 1
            if not (now := self._kind_of(number, row, kind)):
                continue
            binding, columns = self._binding(now), columns_of(now)
            if binding.empty_hours(row):
                self._note("The empty hours in {} were left out.", number)
            for cells in binding.read(number, row):
                own, grouped = records.split(cells, columns)
                is_new = not (record and now is kind and grouped)
                if not record or is_new or not self._grouping.continues(now, record.entry, number, own):
                    if kind and record:
                        yield kind, record
                    kind, record = now, Record(number, own, columns)
                self._extend(now, record, number, grouped, binding.merged(row))
        if kind and record:
            yield kind, record

    def _extend(self, kind: Kind, record: Record, number: int, grouped: dict[Node, Cells], merged: list[Node]) -> None:
        for field in merged:
            # A merged cell may span the rows of one transaction or entry. Across several, its meaning is in doubt.
            groups = columns_of(kind).groups[field]
            if grouped.get(groups[-1]) if groups else field not in record.entry.cells:
                self._blame(number, kind, field, Merged.FAULT)
        try:
            record.extend(number, grouped)
        except HubError as error:
            self.faults.add(number, None, error)

    def _is_wanted(self, kind: Kind, record: Record) -> bool:
        entry, digest = record.entry, record.entry.digest(kind)
        rows = entry.row if record.last_row == entry.row else f"{entry.row}-{record.last_row}"
        twin = self._grouping.doubt(kind, entry)
        if earlier := self._sent_before and self._sent_before(digest):
            self._note(f"Left out, as already sent in {earlier}: {{}}.", rows)
            self._repeated_from = earlier
            self.summary.left_out += 1
            return False
        if rows != entry.row:
            self._note("Grouped, each run of rows into one transaction: {}.", rows)
        for group in record.filled_down:
            self._note(f"The {group.name} that was filled down in {{}} was taken once.", rows)
        if twin := "is the same as a transaction in an earlier row" if digest in self._digests else twin:
            self._doubted.setdefault(f"it {twin}", []).append(rows)
        for row, what, is_doubt in doubts.of(entry, columns_of(kind)):
            if is_doubt:
                self._doubted.setdefault(f"it {what}", []).append(row)
            else:
                self._note(f"The reading in {{}} {what}.", row)
        self._digests.add(digest)
        self.summary.origins.append(Origin(entry.row, digest))
        return True

    def _note(self, sentence: str, rows: object) -> None:
        self._noted.setdefault(sentence, []).append(rows)

    def _blame(self, row: int, kind: Kind, field: Node | None, cause: str) -> None:
        self.faults.add(row, self.column(kind, field) if field else None, cause)

    def _binding(self, kind: Kind) -> Binding:
        if kind not in self._bindings:
            self._bindings[kind] = Binding(kind, self._header, self.faults, self._values, self._type_at)
            self._bindings[kind].require_columns(self._known)
        return self._bindings[kind]

    def _kind_of(self, number: int, row: list[str], above: Kind | None) -> Kind | None:
        name = "" if self._type_at is None else "".join(row[self._type_at : self._type_at + 1])
        if not (kind := self._kinds.get(plain(name)) if name else above):
            wanted = f"{self._kind.name}, the type asked for" if self._kind else "a type of this schema set"
            self.faults.add(number, self._type_at, f'"{one_line(name, 60)}" is not {wanted}')
        return kind

    def _referenced(self, kind: Kind, record: Entry) -> Entry:
        if field := kind.reference:
            if field not in record.cells:
                record.cells[field] = self._references.made_up(field, len(self.summary.origins), self._first_rows)
            if (first := self._first_rows.setdefault(record.cells[field], record.row)) != record.row:
                cause = f"row {first} has this reference too; only adjacent rows of a repeated group may share one"
                self._blame(record.row, kind, field, cause)
        return record
