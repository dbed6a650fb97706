"""Write a document, validate it, and lay each of the schema's complaints at its row and column."""

from collections.abc import Iterator
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.documents import wording
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.envelopes import Envelope
from ebthub.spreadsheets.faults import MOST_TOLD
from ebthub.spreadsheets.markup import Markup
from ebthub.spreadsheets.rows.records import Entry
from ebthub.spreadsheets.rows.transactions import Transactions


class Draft:
    def __init__(self, file: IO[bytes], form: Form, envelope: Envelope, transactions: Transactions) -> None:
        self._file, self._form, self._envelope, self._transactions = file, form, envelope, transactions
        self._faults = transactions.faults
        self._markup = Markup(file, lambda row, node: self._blame(row, node, "it is empty, and a value is needed"))
        self._kinds: dict[Kind, None] = {}
        self._count = 0

    def write(self) -> None:
        if self._form.is_whole:
            self._write_whole()
        else:
            self._write_in_envelope()
        if self._count and not self._form.grammar.accepts(self._file):
            self._diagnose()
        self._faults.check()
        if not self._count:
            raise HubError("there is no row below the header")

    def _write_in_envelope(self) -> None:
        # An envelope that counts the transactions cannot be written until they have all been read.
        records = list(self._counted()) if self._form.counts else self._counted()

        def write_transactions(namespace: str) -> None:
            for kind, record in records:
                self._markup.write(kind.node, record, namespace)

        self._markup.slots[self._envelope.slot] = write_transactions
        self._markup.write(self._envelope.root, Entry(0, self._envelope.cells | self._form.counted(self._count)))

    def _write_whole(self) -> None:
        for kind, record in self._counted():
            record.cells = self._envelope.cells | record.cells | self._envelope.stated
            self._markup.write(kind.node, record)

    def _counted(self) -> Iterator[tuple[Kind, Entry]]:
        for kind, record in self._transactions:
            self._kinds[kind] = None
            self._count += 1
            if self._count > kind.element.most:
                cause = f"it begins a further {kind.name}, and a document holds only {kind.element.most:g}"
                self._faults.add(record.row, None, f"{cause}; put it in another file")
                self._faults.check()
            yield kind, record

    def _diagnose(self) -> None:
        for element, message in self._form.grammar.invalidities(self._file)[: 20 * MOST_TOLD]:
            name, cause = wording.plain(message, self._form.schemas.glossary)
            row, node = self._markup.rows[element], self._markup.nodes[element]
            if attribute := name.partition("/")[2]:
                node = next(iter(node.find((attribute,))), node)
            if not row or node in self._envelope.stated:
                raise HubError(f"the document's {self._envelope.name(node)}: {cause}")
            self._blame(row, node, cause)
        if not self._faults:
            raise HubError("the document would not be valid under its schema")

    def _blame(self, row: int, node: Node, cause: str) -> None:
        kind = next((each for each in self._kinds if node in columns_of(each).labels), None)
        if kind:
            self._faults.add(row, self._transactions.column(kind, node), cause)
        else:
            self._faults.add(row, None, f"{node.name}: {cause}")
