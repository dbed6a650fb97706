"""Import what an earlier release left: its lists of uploads and downloads, and its documents."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Protocol

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Fate, Verdict
from ebthub.client import notes, outbox
from ebthub.client.mailbox import Mailbox, Unreachable
from ebthub.client.outbox import SheetFolder
from ebthub.client.records import arrivals, cuts, ledger
from ebthub.client.records import database as databases
from ebthub.client.records.uploads import Upload, Uploads
from ebthub.client.reports import Status
from ebthub.documents import acknowledgement, objections
from ebthub.documents.judgement import Judgement
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet

_NO_RECORD = "it was sent by an earlier release, and the hub tells nothing of it"


class Reader(Protocol):
    mailbox: Mailbox
    acknowledges: bool
    sets: Sequence[SchemaSet]

    def read(self, file: IO[bytes]) -> Reading: ...
    def judge(self, found: Reading) -> Judgement: ...
    def status(self, reference: str) -> list[Status]: ...


class Upgrade:
    """Each folder is gone through once. That can be cut short and done again."""

    def __init__(self, spoke: Reader, uploads: Uploads, inbox: Path, warn: Callable[[str], None]) -> None:
        self._spoke, self._inbox, self._warn = spoke, inbox, warn
        self._uploads, self._database = uploads, uploads.database

    def run(self, sources: Sequence[tuple[Path, SheetFolder | None]]) -> None:
        self._import_lists(self._inbox / databases.STATE)
        every = [(self._inbox, None), *sources] if self._spoke.acknowledges else []
        new = {folder: rule for folder, rule in every if not databases.is_marked(self._database, _name(folder))}
        if not new:
            return
        (newest,) = self._database.execute("SELECT coalesce(max(id), 0) FROM transactions").fetchone()
        kept = [(path, rule) for folder, rule in new.items() for path in self._kept_in(folder)]
        for path, rule in sorted(kept, key=lambda each: each[0].stat().st_mtime):
            with self._trying(path), ExitStack() as opened:
                if path.parent == self._inbox:
                    self._received(path, opened)
                else:
                    self._sent(path, rule, opened)
        # By now each request and each upload is known, whichever file had it.
        for path in {*(path for path, _ in kept), *self._kept_in(self._inbox)} if kept else ():
            with suppress(HubError, OSError), self._database, path.open("rb") as file:
                self._relate(self._spoke.read(file))
        # What happened before the upgrade is no event.
        self._database.execute("UPDATE transactions SET announced = outcome WHERE id > ?", [newest])
        for folder in new:
            databases.mark(self._database, _name(folder))

    def _import_lists(self, state: Path) -> None:
        folders = [each for each in (state / "sent", state / "seen") if each.is_dir()]
        with self._database:
            old = [(path, Upload(**json.loads(path.read_bytes()))) for path in state.glob("sent/[!.]*")]
            for path, upload in sorted(old, key=lambda each: (each[1].received, each[1].file)):
                if not self._uploads.named(upload.doc_id):
                    upload.reported, upload.has_unknown_cuts = upload.fate, upload.verdict == Verdict.PARTIAL
                    self._uploads.add(upload)
                    ledger.update(self._database, upload.number, is_open=path.suffix == ".open")
            for path in state.glob("seen/*"):
                arrivals.see(self._database, path.name, path.stat().st_mtime)
        for folder in folders:
            for path in list(folder.iterdir()):
                path.unlink()
            folder.rmdir()

    def _kept_in(self, folder: Path) -> list[Path]:
        if folder == self._inbox:
            return list(folder.glob("*.xml"))
        return [
            path for path in outbox.waiting(folder / "sent") if not path.name.endswith((notes.REJECTED, notes.WARNING))
        ]

    def _received(self, path: Path, opened: ExitStack) -> None:
        found = self._spoke.read(opened.enter_context(path.open("rb")))
        if found.misfit:
            raise HubError(found.misfit)
        if not found.is_acknowledgement:
            own = {"doc_id": path.stem, "file": path.name, "time": stamp(path.stat().st_mtime)}
            arrivals.add(self._database, found, self._spoke.judge(found), **{k: one_line(v) for k, v in own.items()})

    def _sent(self, path: Path, rule: SheetFolder | None, opened: ExitStack) -> None:
        upload = self._uploads.kept_at(path)
        if upload and self._uploads.is_listed(upload):
            return
        file: IO[bytes] = opened.enter_context(path.open("rb"))
        origins: Sequence[tuple[int | None, bytes]] = ()
        if rule:
            from ebthub.client.conversions import Converter

            converter = Converter(self._spoke.sets, self._spoke.mailbox.sender, self._uploads, opened)
            made = converter.convert(path, rule, True, upload.reference if upload else "")
            file, origins = made.documents[0]
        if (found := self._spoke.read(file)).is_acknowledgement or (not upload and self._uploads.is_duplicate(found)):
            return
        upload = upload or self._asked_of_the_hub(path, found)
        self._uploads.list_transactions(upload, found, origins)
        if upload.has_unknown_cuts and (note := notes.beside(path, notes.REJECTED)).exists():
            cuts.from_words(self._uploads, upload, note.read_text("utf-8", "replace"))
        self._uploads.keep(upload)

    def _asked_of_the_hub(self, path: Path, found: Reading) -> Upload:
        """The first release kept no record of what it sent."""
        reference, about = found.value("reference"), path.stat()
        sides = (reference, found.value("recipient"), stamp(about.st_mtime))
        upload = Upload(path.name, path.name, str(path.absolute()), about.st_size, *sides, Fate.IN_TRANSIT, _NO_RECORD)
        told = (each for each in self._spoke.status(reference) if each.reference == reference) if reference else ()
        if status := next((each for each in told if not self._uploads.named(each.doc_id)), None):
            upload.doc_id, upload.received, upload.verdict = status.doc_id, status.received, status.verdict
            upload.fate, upload.reason, upload.since = status.fate, status.reason, status.since
            upload.refused, upload.has_unknown_cuts = status.refused, status.verdict == Verdict.PARTIAL
        upload.reported = upload.fate
        self._uploads.add(upload)
        return upload

    def _relate(self, found: Reading) -> None:
        if found.is_acknowledgement:
            answer = acknowledgement.read(found, validate=False)
            for upload in self._uploads.named(answer.original_reference):
                if upload.reference == answer.original_reference and upload.verdict in (None, answer.verdict):
                    cuts.from_answer(self._uploads, upload, answer, objections.of(found))
                    self._uploads.keep(upload)
                    return
        else:
            ledger.link_again(self._database, found)

    @contextmanager
    def _trying(self, path: Path) -> Iterator[None]:
        try:
            with self._database:
                yield
        except Unreachable:
            raise
        except (HubError, OSError) as error:
            self._warn(f"{one_line(path.name)}: its transactions are not in the spoke's records: {error}")


def _name(folder: Path) -> bytes:
    """Not its whole path, since a spoke's folders may be moved together."""
    return b"folder " + os.fsencode(folder.resolve().name)
