"""Send the files in an outbox, and the spreadsheets in the folders that are set up for them."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from ebthub.basics import drop_folders
from ebthub.basics.errors import HubError
from ebthub.basics.files import shortened
from ebthub.client.names import safe
from ebthub.client.uploads import Upload
from ebthub.documents.schema_set import SchemaSet
from ebthub.mailbox.replies import Receipt

# Room is left for the note beside it.
_LONGEST_NAME = 240


@dataclass(frozen=True)
class SheetFolder:
    """Each spreadsheet that is dropped there becomes one document."""

    folder: Path
    type: str
    recipient: str
    # "dmy" or "mdy", for dates such as 03/04/2026.
    date_order: str | None = None
    # Values for the envelope, such as sender_name.
    names: Mapping[str, str] = field(default_factory=dict)


class Sent(NamedTuple):
    receipt: Receipt
    reference: str
    recipient: str
    # Then it earns no answer, and is not followed.
    is_acknowledgement: bool
    gets_accept: bool


def waiting(folder: Path) -> Iterator[Path]:
    return (path for path in sorted(folder.iterdir()) if path.is_file() and not drop_folders.is_temporary(path.name))


def is_in_use(path: Path) -> bool:
    # Excel and LibreOffice say so with a file beside it.
    locks = (path.parent / name for name in (f"~${path.name}", f".~lock.{path.name}#"))
    return any(map(os.path.lexists, locks)) or drop_folders.is_in_use(path)


def send(path: Path, upload: Callable[[], Sent], keep: Callable[[Upload], None]) -> Path:
    """Returns where the file now lies."""
    before = path.stat()
    receipt, reference, recipient, is_acknowledgement, gets_accept = upload()
    after = path.stat()
    if (before.st_ino, before.st_mtime_ns, before.st_size) != (after.st_ino, after.st_mtime_ns, after.st_size):
        raise HubError(f"it changed while it was being sent as {receipt.doc_id}, and will be sent again")
    target = path.parent / "sent" / path.name
    if target.exists():
        target = target.with_name(shortened(f"{path.stem}.{safe(receipt.doc_id)}{path.suffix}", _LONGEST_NAME))
    if not is_acknowledgement:
        keep(
            Upload(
                receipt.doc_id,
                path.name,
                str(target.absolute()),
                before.st_size,
                reference,
                recipient,
                receipt.received,
                gets_accept=gets_accept,
            )
        )
    return path.rename(target)


def converted(path: Path, rule: SheetFolder, sets: Sequence[SchemaSet], sender: str) -> IO[bytes]:
    """The same bytes for as long as the file is not touched, so that the hub knows a repeated upload."""
    from ebthub.documents.model.values import Suggested
    from ebthub.spreadsheets.to_document import convert

    def refuse(doubt: str) -> None:
        raise HubError(f"{doubt}; give the right value under `names` in this folder's [[convert]]")

    saved_at = path.stat().st_mtime
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update(f"{rule.type} {rule.recipient} {saved_at}".encode())
    reference = f"{re.sub(r'[^A-Za-z0-9]+', '-', path.stem).strip('-')[:16] or 'SHEET'}-{digest.hexdigest()[:10]}"
    document = tempfile.TemporaryFile()  # noqa: SIM115
    sides = {"sender": sender, "recipient": rule.recipient}
    try:
        convert(
            path,
            document,
            sets,
            kind=rule.type,
            **sides,
            reference=Suggested(reference),
            names=rule.names,
            date_order=rule.date_order,
            created=saved_at,
            doubt=refuse,
        )
    except BaseException:
        document.close()
        raise
    return document
