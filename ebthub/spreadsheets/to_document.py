"""A spreadsheet into a valid document. The readers are loaded on use: most runs of a spoke convert nothing."""

from __future__ import annotations

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from ebthub.basics.errors import HubError

if TYPE_CHECKING:
    from ebthub.documents.schema_set import SchemaSet

# The last three cannot be read. They are here to be refused in plain words, rather than sent as they are.
SUFFIXES = frozenset({".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"})


def convert(
    source: Path,
    target: IO[bytes],
    sets: Sequence[SchemaSet],
    *,
    kind: str,
    sender: str,
    recipient: str,
    reference: str,
    names: Mapping[str, str] | None = None,
    date_order: str | None = None,
    created: float | None = None,
    doubt: Callable[[str], None] = lambda _text: None,
) -> int:
    """Returns the number of transactions. On any fault, `target` is left untouched.

    `doubt` is told of a value that is valid and probably wrong.
    """
    from ebthub.spreadsheets import choosing, dates, narrowing, widening
    from ebthub.spreadsheets.columns import is_known
    from ebthub.spreadsheets.drafts import Draft
    from ebthub.spreadsheets.envelopes import Envelope
    from ebthub.spreadsheets.files import tables
    from ebthub.spreadsheets.transactions import Transactions

    if date_order not in (None, *dates.ORDERS):
        raise HubError(f"the date order must be {' or '.join(dates.ORDERS)}")
    form, chosen = choosing.choose(sets, kind)
    given = {**(names or {}), "sender": sender, "recipient": recipient, "reference": reference}
    with ExitStack() as files:
        with _naming(source):
            file = files.enter_context(tables.seekable(source))
            if narrowing.is_needed(form):
                form, table = narrowing.read_table(form, file, given)
            else:
                kinds = [chosen] if chosen else form.kinds.values()
                table = tables.read(file, lambda header: is_known(header, kinds))
                form = widening.for_header(form, chosen, table.header())
        chosen = chosen and form.kind(chosen.name)
        envelope = Envelope(form, given, time.time() if created is None else created)
        for value in envelope.left_from_sample():
            doubt(f"{value} is as the schema set's sample had it")
        spool = files.enter_context(tempfile.TemporaryFile())
        with _naming(source):
            rows = Transactions(table, form, chosen, reference, date_order, envelope.cells)
            count = Draft(spool, form, envelope, rows).write()
        spool.seek(0)
        shutil.copyfileobj(spool, target)
    return count


@contextmanager
def _naming(source: Path) -> Iterator[None]:
    try:
        yield
    except HubError as error:
        raise HubError(f"{source.name}: {error}") from None
