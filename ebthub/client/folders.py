"""Keep an outbox and an inbox folder in step with a mailbox.

Every step can be cut short and done again. An upload that is repeated is known by the hub. A download
moves through files in INBOX/.ebthub, each change an atomic rename:

    NAME.wanted   the doc_id is on disk before the hub is asked for it, so it cannot be forgotten
    NAME.fetched  NAME.content is whole; its copy NAME.ready is moved into the inbox, exactly once
    NAME.done     acknowledged; kept until the hub stops listing it

A hub that has been restored, or one that the spoke has moved to, may offer a document again under another doc_id.
So seen/ has the digest of each, for a time, and one that is there is acknowledged and not handed over twice.
"""

import fcntl
import hashlib
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Protocol
from urllib.parse import quote

from ebthub.basics.errors import HubError
from ebthub.basics.files import durable_file, sync_folder, write_durably
from ebthub.basics.stamps import DAY
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.client.mailbox import Mailbox, Refused, Unreachable
from ebthub.config import Limits
from ebthub.documents import acknowledgement, reading
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet
from ebthub.mailbox.replies import Entry, Receipt

_REMEMBERED = 90 * DAY
_UNFINISHED = (".part", ".tmp", "~")

Fields = Mapping[str, str] | None


@dataclass
class SyncReport:
    sent: list[Path] = field(default_factory=list)
    received: list[Path] = field(default_factory=list)
    # Those received that are a DocReject or a PartialAccept of something we sent.
    rejections: list[Path] = field(default_factory=list)
    # What could not be done. Each is tried again by the next sync.
    errors: list[str] = field(default_factory=list)


class Exchange(Protocol):
    mailbox: Mailbox

    def send(self, document: Path, fields: Fields) -> Receipt: ...
    def receive_to(self, doc_id: str, target: IO[bytes]) -> None: ...
    def acknowledge(self, document: Path) -> Receipt | None: ...


def sync(spoke: Exchange, sets: Sequence[SchemaSet], outbox: Path, inbox: Path, fields: Fields) -> SyncReport:
    if outbox.resolve() == inbox.resolve():
        raise HubError("the outbox and the inbox must be different folders")
    run = _Sync(spoke, sets, outbox, inbox)
    for folder in (outbox / "sent", run.state / "seen"):
        folder.mkdir(parents=True, exist_ok=True)
    with (run.state / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise HubError(f"another sync is at work in {inbox}") from None
        run.send_all(fields)
        run.collect_all()
        run.forget_old()
    return run.report


class _Sync:
    def __init__(self, spoke: Exchange, sets: Sequence[SchemaSet], outbox: Path, inbox: Path) -> None:
        self.spoke = spoke
        self.sets = sets
        self.outbox = outbox
        self.inbox = inbox
        self.state = inbox / ".ebthub"
        self.report = SyncReport()

    def send_all(self, fields: Fields) -> None:
        for path in sorted(self.outbox.iterdir()):
            if path.is_file() and not path.name.startswith(".") and not path.name.endswith(_UNFINISHED):
                with self._step(path.name):
                    self._send(path, fields)

    def collect_all(self) -> None:
        listed = {_name(entry): entry for entry in self.spoke.mailbox.directory(include_downloaded=True)}
        known = {path.stem for path in self.state.iterdir() if path.suffix in (".wanted", ".fetched", ".done")}
        for name in listed.keys() - known:
            write_durably(self.state / f"{name}.wanted", listed[name].doc_id.encode())
        doc_ids = {entry.doc_id.encode() for entry in listed.values()}
        for name in known - listed.keys():
            # One that we never could fetch, and that is now listed anew, is wanted just once.
            if (wanted := self.state / f"{name}.wanted").exists() and wanted.read_bytes() in doc_ids:
                wanted.unlink()
                known.remove(name)
        for name in [*sorted(known - listed.keys()), *listed]:
            with self._step(name):
                self._collect(name, listed.get(name))
                if name not in listed:
                    (self.state / f"{name}.done").unlink()

    @contextmanager
    def _step(self, name: str) -> Iterator[None]:
        """One bad file does not stop the others. A hub that is away, or refuses the login, stops all."""
        try:
            yield
        except (HubError, OSError) as error:
            if isinstance(error, Unreachable) or (isinstance(error, Refused) and error.status not in (400, 413)):
                raise
            self.report.errors.append(f"{one_line(name)}: {error}")

    def _send(self, path: Path, fields: Fields) -> None:
        before = path.stat()
        # A file that is still being written is not yet well-formed, and so stays where it is.
        if self.spoke.mailbox.is_ontario:
            with path.open("rb") as file:
                self._read(file)
        receipt = self.spoke.send(path, fields)
        after = path.stat()
        if (before.st_ino, before.st_mtime_ns) == (after.st_ino, after.st_mtime_ns):
            target = self.outbox / "sent" / path.name
            if target.exists():
                target = target.with_stem(f"{path.stem}.{_safe(receipt.doc_id)}")
            self.report.sent.append(path.rename(target))

    def forget_old(self) -> None:
        for path in (self.state / "seen").iterdir():
            if time.time() - path.stat().st_mtime > _REMEMBERED:
                path.unlink()

    def _mark_of(self, content: Path, entry: Entry | None) -> Path | None:
        """None for an answer, since two of those may well be alike."""
        if entry and (not entry.type or entry.type.endswith(("Acknowledgement", "Outcome"))):
            return None
        with content.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return self.state / "seen" / digest

    def _collect(self, name: str, entry: Entry | None) -> None:
        wanted, fetched, done, content, ready = (
            self.state / f"{name}.{step}" for step in ("wanted", "fetched", "done", "content", "ready")
        )
        if wanted.exists():
            with durable_file(content, 0o666) as file:
                self.spoke.receive_to(wanted.read_bytes().decode(), file)
            # A copy, so that it can still be acknowledged after its reader has taken it from the inbox.
            _duplicate(content, ready)
            self._rename(wanted, fetched)
        if fetched.exists():
            mark = self._mark_of(content, entry)
            if ready.exists() and mark and mark.exists() and entry and not entry.relisted:
                ready.unlink()
            elif ready.exists():
                self._hand_over(ready, fetched.read_bytes().decode())
            if mark:
                write_durably(mark, b"")
            self.spoke.acknowledge(content)
            self._rename(fetched, done)
        content.unlink(missing_ok=True)

    def _hand_over(self, ready: Path, doc_id: str) -> None:
        verdict, suffix = None, ".txt"
        if self.spoke.mailbox.is_ontario:
            with ready.open("rb") as file:
                found = self._read(file)
                verdict = acknowledgement.read(found, validate=False).verdict if found.is_acknowledgement else None
            suffix = ".fa.xml" if verdict else ".xml"
        target = self.inbox / (_safe(doc_id) + suffix)
        self._rename(ready, target)
        self.report.received.append(target)
        if verdict not in (None, Verdict.ACCEPT):
            self.report.rejections.append(target)

    def _read(self, file: IO[bytes]) -> Reading:
        return reading.read(file, self.sets, Limits(xml_depth=250))

    def _rename(self, old: Path, new: Path) -> None:
        old.replace(new)
        sync_folder(new.parent)


def _duplicate(source: Path, target: Path) -> None:
    with source.open("rb") as original, durable_file(target, 0o666) as copy:
        shutil.copyfileobj(original, copy)


def _name(entry: Entry) -> str:
    return _safe(f"{entry.doc_id}+{entry.relisted}" if entry.relisted else entry.doc_id)


def _safe(doc_id: str) -> str:
    """The hub chooses a doc_id, and must not thereby choose a path."""
    name = quote(doc_id, safe="").replace(".", "%2E")
    return name if len(name) <= 100 else hashlib.sha256(doc_id.encode()).hexdigest()
