"""Keep an outbox and an inbox folder in step with a mailbox. Every step can be cut short and done again."""

import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Protocol

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.client import outbox as outboxes
from ebthub.client.inbox import STATE, Inbox, Receiver
from ebthub.client.mailbox import Refused, Unreachable
from ebthub.client.outbox import SheetFolder
from ebthub.client.outcomes import Outcomes
from ebthub.client.reports import Status, SyncReport
from ebthub.client.uploads import Uploads
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet
from ebthub.mailbox.replies import Receipt

Fields = Mapping[str, str] | None


class Exchange(Receiver, Protocol):
    sets: Sequence[SchemaSet]

    def send(self, document: Path | IO[bytes], fields: Fields) -> Receipt: ...
    def keep_up(self) -> None: ...
    def ask_status(self, doc_ids: Sequence[str]) -> list[Status] | None: ...


def sync(
    spoke: Exchange, outbox: Path, inbox: Path, fields: Fields, sheets: Sequence[SheetFolder], wait: float
) -> SyncReport:
    sources = [outbox, *(rule.folder for rule in sheets)]
    if len({folder.resolve() for folder in (inbox, *sources)}) <= len(sources):
        raise HubError("the outbox and the inbox must be different folders, and so must each folder for spreadsheets")
    for folder in (*(each / "sent" for each in sources), inbox / STATE / "seen"):
        folder.mkdir(parents=True, exist_ok=True)
    with _alone_in(inbox):
        run = _Sync(spoke, inbox)
        run.prepare(sources)
        run.send_all(outbox, fields, None)
        for rule in sheets:
            run.send_all(rule.folder, fields, rule)
        run.collect(wait)
    return run.report


@contextmanager
def _alone_in(inbox: Path) -> Iterator[None]:
    # SQLite's lock works on every system, and ends with the process.
    with closing(sqlite3.connect(inbox / STATE / "lock", timeout=0, isolation_level=None)) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise HubError(f"another sync is at work in {inbox}") from None
        yield


class _Sync:
    def __init__(self, spoke: Exchange, inbox: Path) -> None:
        self.report = SyncReport()
        self._spoke = spoke
        self._uploads = Uploads(inbox / STATE)
        self._outcomes = Outcomes(self._uploads, self.report, is_acknowledged=spoke.acknowledges)
        self._inbox = Inbox(spoke, inbox, self.report, self._outcomes.read_answer, self._step)

    def prepare(self, sources: Sequence[Path]) -> None:
        """What waits to be sent may be in a schema set that is new at the hub."""
        if any(any(outboxes.waiting(folder)) for folder in sources):
            with self._step("schema sets"):
                self._spoke.follow_schemas()

    def send_all(self, folder: Path, fields: Fields, rule: SheetFolder | None) -> None:
        for path in outboxes.waiting(folder):
            with self._step(path.name):
                if outboxes.is_in_use(path):
                    self.report.in_use.append(path)
                else:
                    self.report.sent.append(
                        outboxes.send(path, partial(self._upload, path, fields, rule), self._outcomes.add)
                    )

    def collect(self, wait: float) -> None:
        """Until the hub has answered what this run sent, or `wait` is over."""
        give_up, pause = time.monotonic() + wait, 0.1
        fresh = {str(path.absolute()) for path in self.report.sent}
        while True:
            self._inbox.collect_all()
            self._spoke.keep_up()
            before = len(self._outcomes.unanswered)
            told = self._spoke.ask_status([each.doc_id for each in self._outcomes.open])
            if told and before:
                # An answer that was made in between has the reasons.
                self._inbox.collect_all()
            self._outcomes.hear(told or [])
            awaited = [
                each
                for each in self._outcomes.unanswered
                if each.kept_at in fresh and (each.gets_accept or told is not None)
            ]
            if not awaited or time.monotonic() > give_up or (told is None and not self._spoke.acknowledges):
                break
            time.sleep(pause := min(pause * 1.5, 3))
        self._outcomes.conclude(hub_tells_more=told is not None)
        self._inbox.forget_old()
        self._uploads.forget_old()

    def _upload(self, path: Path, fields: Fields, rule: SheetFolder | None) -> outboxes.Sent:
        spoke = self._spoke
        with outboxes.converted(path, rule, spoke.sets, spoke.mailbox.sender) if rule else path.open("rb") as file:
            # One that is still being written is not yet well-formed, and so stays where it is.
            found: Reading | None = spoke.read(file) if spoke.acknowledges else None
            receipt = spoke.send(file, fields)
        sides = [found.value(name) if found else "" for name in ("reference", "recipient")]
        gets_accept = not found or bool(found.misfit) or found.schemas.acknowledgement.sends_accept
        return outboxes.Sent(receipt, sides[0], sides[1], bool(found and found.is_acknowledgement), gets_accept)

    @contextmanager
    def _step(self, name: str) -> Iterator[None]:
        """One bad file does not stop the others. A hub that is away, or refuses the login, stops all."""
        try:
            yield
        except (HubError, OSError) as error:
            if isinstance(error, Unreachable) or (isinstance(error, Refused) and error.status not in (400, 413)):
                raise
            if (text := f"{one_line(name)}: {error}") not in self.report.errors:
                self.report.errors.append(text)
