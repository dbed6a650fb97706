"""A spreadsheet into a valid document."""

import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets import choosing, dates, narrowing, widening
from ebthub.spreadsheets.addresses import Address
from ebthub.spreadsheets.columns import is_known
from ebthub.spreadsheets.drafts import Draft
from ebthub.spreadsheets.envelopes import Envelope
from ebthub.spreadsheets.files import tables
from ebthub.spreadsheets.files.cells import ADDRESS, Table
from ebthub.spreadsheets.files.tables import Spreadsheet
from ebthub.spreadsheets.rows.summary import Summary
from ebthub.spreadsheets.rows.transactions import SentBefore, Transactions


class Unaddressed(HubError):
    def __init__(self, lacking: Sequence[str]) -> None:
        super().__init__(
            f"its sheet {ADDRESS} lacks the {' and the '.join(lacking)}; fill in the cell beside that word"
        )
        self.lacking = lacking


def convert(
    source: Path,
    target: IO[bytes],
    sets: Sequence[SchemaSet],
    *,
    kind: str = "",
    sender: str = "",
    recipient: str = "",
    reference: str = "",
    names: Mapping[str, str] | None = None,
    date_order: str | None = None,
    created: float | None = None,
) -> Summary:
    """What is not given comes from the workbook's Address sheet. On any fault, `target` is left untouched."""
    with naming(source), tables.seekable(source) as file:
        sheet = Spreadsheet(file)
        given = Address(kind, sender, recipient, reference, date_order or "", names or {})
        return from_sheet(sheet, target, sets, Address.of(sheet.address).with_given(given), created)


def from_sheet(
    sheet: Spreadsheet,
    target: IO[bytes],
    sets: Sequence[SchemaSet],
    address: Address,
    created: float | None,
    sent_before: SentBefore | None = None,
) -> Summary:
    needed = {"Type": address.kind, "Sender": address.sender, "Recipient": address.recipient}
    if lacking := [label for label, value in (needed | {"Reference": address.reference}).items() if not value]:
        raise Unaddressed(lacking)
    # The set that the workbook was made for may have been withdrawn, and a later one may have its type.
    form, chosen = choosing.choose(sorted(sets, key=lambda each: each.name != address.schemas), address.kind)
    if narrowing.is_needed(form):
        form, table = narrowing.read_table(form, sheet, address.names)
    else:
        kinds = [chosen] if chosen else form.kinds.values()
        table = sheet.table(lambda header: is_known(header, kinds))
        form = widening.for_header(form, chosen, table.header())
    return from_table(table, target, form, chosen and form.kind(chosen.name), address, created, sent_before)


def from_table(
    table: Table,
    target: IO[bytes],
    form: Form,
    kind: Kind | None,
    address: Address,
    created: float | None,
    sent_before: SentBefore | None = None,
) -> Summary:
    if (order := address.date_order.lower() or None) not in (None, *dates.ORDERS):
        raise HubError(f"the date order must be one of {', '.join(dates.ORDERS)}")
    given = {**address.names, "sender": address.sender, "recipient": address.recipient, "reference": address.reference}
    envelope = Envelope(form, given, time.time() if created is None else created)
    envelope.require_complete()
    rows = Transactions(table, form, kind, address.reference, order, envelope.cells, sent_before)
    with tempfile.TemporaryFile() as spool:
        Draft(spool, form, envelope, rows).write()
        spool.seek(0)
        shutil.copyfileobj(spool, target)
    rows.summary.doubts[:0] = envelope.doubts()
    return rows.summary


@contextmanager
def naming(source: Path) -> Iterator[None]:
    try:
        yield
    except HubError as error:
        error.args = (f"{source.name}: {error}",)
        raise
