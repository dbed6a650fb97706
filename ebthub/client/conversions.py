"""A spreadsheet, a reply sheet or JSON that was dropped into a folder, into the documents that are to be sent."""

import os
import re
import secrets
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from ebthub.basics.errors import HubError
from ebthub.basics.files import sha256_of
from ebthub.basics.text import looks_like_json
from ebthub.client import replying
from ebthub.client.outbox import SheetFolder
from ebthub.client.records.uploads import Uploads
from ebthub.documents.model.values import Suggested
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets import to_document
from ebthub.spreadsheets.addresses import Address
from ebthub.spreadsheets.files.tables import Spreadsheet, seekable
from ebthub.spreadsheets.from_json import documents as json_documents
from ebthub.spreadsheets.from_json import parsing
from ebthub.spreadsheets.replies import documents as reply_documents
from ebthub.spreadsheets.replies import reading
from ebthub.spreadsheets.replies.answers import ANSWER, REQUESTER, Answers
from ebthub.spreadsheets.rows.summary import Origin, Summary
from ebthub.spreadsheets.rows.transactions import Repeat

_UNADDRESSED = (
    "it is a spreadsheet that names neither its type nor its recipient. Copy its rows into a workbook from "
    "`ebthub spoke template`, or put it into a folder that a [[convert]] in spoke.toml names"
)


class Converted(NamedTuple):
    documents: list[tuple[IO[bytes], list[Origin]]]
    summary: Summary


class Converter:
    """Its documents are closed with `files`."""

    def __init__(self, sets: Sequence[SchemaSet], sender: str, uploads: Uploads, files: ExitStack) -> None:
        self._sets, self._sender, self._uploads, self._files = sets, sender, uploads, files

    def convert(self, path: Path, rule: SheetFolder | None, anyway: bool, reference: str = "") -> Converted:
        """What was sent before is left out. If that is everything and it is to go `anyway`, everything goes again.

        A `reference` is that of a document which was made of the whole file before.
        """
        try:
            return self._convert(path, rule, reference, leaves_out=not reference)
        except Repeat:
            if not anyway:
                raise
        return self._convert(path, rule, reference, leaves_out=False)

    def _convert(self, path: Path, rule: SheetFolder | None, reference: str, *, leaves_out: bool) -> Converted:
        file = self._files.enter_context(path.open("rb"))
        saved_at = os.fstat(file.fileno()).st_mtime
        is_json = looks_like_json(file.read(1024)) or path.suffix.lower() == ".json"
        own = Address(sender=self._sender)
        if rule:
            own = Address(rule.type, self._sender, rule.recipient, "", rule.date_order or "", rule.names)
        reference, target = reference or self._reference(path, file, own, saved_at), self._new_file()
        if is_json:
            implied = {**own.names, "sender": own.sender, "recipient": own.recipient, "reference": Suggested(reference)}
            given = parsing.load(file)
            recipient = str(given.get("recipient") or own.recipient)
            before = partial(self._uploads.file_with, recipient) if leaves_out else None
            summary = json_documents.convert(given, target, self._sets, implied, saved_at, before)
            return Converted([(target, summary.origins)], summary)
        sheet = Spreadsheet(file)
        if not sheet.address and (replies := self._replies(path, sheet, own)):
            return replies
        if not (rule or sheet.address):
            raise HubError(_UNADDRESSED)
        address = Address.of(sheet.address).with_given(own)
        address = replace(address, reference=address.reference or Suggested(reference))
        before = partial(self._uploads.file_with, address.recipient) if leaves_out else None
        summary = to_document.from_sheet(sheet, target, self._sets, address, saved_at, before)
        return Converted([(target, summary.origins)], summary)

    def replies(self, path: Path) -> Converted:
        with to_document.naming(path):
            sheet = Spreadsheet(self._files.enter_context(seekable(path)))
            if not (converted := self._replies(path, sheet, Address(sender=self._sender))):
                raise HubError(f"it has no column {ANSWER}; `ebthub spoke replies` writes a reply sheet")
        return converted

    def _replies(self, path: Path, sheet: Spreadsheet, own: Address) -> Converted | None:
        # A folder's own type may have a field of that name.
        if not (table := reading.table_of(sheet, (ANSWER, REQUESTER) if own.kind else (ANSWER,))):
            return None
        database, answers = self._uploads.database, Answers(self._sets)
        filled = reading.ReplySheet(table, answers, replying.kinds(database), partial(replying.named, database))

        def address() -> Address:
            return replace(own, reference=Suggested(f"{_stem(path)}-{secrets.token_hex(5)}"))

        return Converted(list(reply_documents.write(filled, answers, address, self._new_file)), filled.summary)

    def _reference(self, path: Path, file: IO[bytes], own: Address, saved_at: float) -> str:
        """The same while the file is not touched, so that the hub knows it even if our records are lost."""
        digest = sha256_of(file)
        digest.update(f"{own.kind} {own.recipient} {saved_at}".encode())
        # A file that is sent once more must not pass for a repeated upload.
        digest.update(b"+" * sum(map(self._uploads.is_listed, self._uploads.of_file(path.name))))
        return f"{_stem(path)}-{digest.hexdigest()[:10]}"

    def _new_file(self) -> IO[bytes]:
        return self._files.enter_context(tempfile.TemporaryFile())


def _stem(path: Path) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", path.stem).strip("-")[:16] or "SHEET"
