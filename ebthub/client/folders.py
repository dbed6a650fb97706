"""Keep an outbox and an inbox folder in step with a mailbox. Every step can be cut short and done again."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.client import outbox as outboxes
from ebthub.client import resending
from ebthub.client.inbox import Inbox, Receiver
from ebthub.client.mailbox import Refused, Unreachable
from ebthub.client.outbox import SheetFolder
from ebthub.client.outcomes import Outcomes
from ebthub.client.records import arrivals, database, ledger, listing, unsent
from ebthub.client.records.upgrading import Reader, Upgrade
from ebthub.client.records.uploads import Upload, Uploads
from ebthub.client.reports import Event, Status, SyncReport
from ebthub.client.sending import OF_ONE_FILE, Fields, Sender, Sending

Source = tuple[Path, SheetFolder | None]


class Exchange(Receiver, Sender, Reader, Protocol):
    def keep_up(self) -> None: ...
    def ask_status(self, doc_ids: Sequence[str]) -> list[Status] | None: ...


def sources(outbox: str | Path | None, sheets: Sequence[SheetFolder]) -> list[Source]:
    return [*([(Path(outbox), None)] if outbox else []), *((rule.folder, rule) for rule in sheets)]


@contextmanager
def at_work(
    spoke: Exchange, inbox: Path, sources: Sequence[Source], fields: Fields = None, patience: float = 0
) -> Iterator["Run"]:
    """Only one run at a time works on an inbox's records."""
    if len({folder.resolve() for folder in (inbox, *(folder for folder, _ in sources))}) <= len(sources):
        raise HubError("the outbox and the inbox must be different folders, and so must each folder for spreadsheets")
    for folder, _ in sources:
        (folder / "sent").mkdir(parents=True, exist_ok=True)
    with database.opened(inbox) as records, database.alone_in(inbox, patience):
        yield Run(spoke, inbox, sources, Uploads(records), fields)


class Run:
    def __init__(
        self, spoke: Exchange, inbox: Path, sources: Sequence[Source], uploads: Uploads, fields: Fields
    ) -> None:
        self.report, self.uploads = SyncReport(), uploads
        self._spoke, self._sources, self._database = spoke, sources, uploads.database
        Upgrade(spoke, uploads, inbox, self.report.warnings.append).run(sources)
        self._sent_again: set[str] = set()
        self._outcomes = Outcomes(uploads, self.report, is_acknowledged=spoke.acknowledges)
        self._sending = Sending(spoke, uploads, self._outcomes, self.report, fields)
        self.inbox = Inbox(spoke, inbox, self._database, self.report, self._outcomes.read_answer, self._step)

    def send_all(self, only: Collection[Path] | None = None) -> None:
        """With `only`, other files are left for a later run."""
        unsent.clear(self._database)
        self._make_good_a_restore()
        stuck = self._finish_earlier()
        waiting = [(path, *source) for source in self._sources for path in outboxes.dropped(source[0])]
        if waiting := [each for each in waiting if only is None or each[0] in only]:
            # What waits may be in a schema set that is new at the hub.
            with self._step("schema sets"):
                self._spoke.follow_schemas()
        for path, folder, rule in (each for each in waiting if each[0].absolute() not in stuck):
            with self._step(path.name), self._noting(path):
                if outboxes.is_in_use(path):
                    self.report.in_use.append(path)
                else:
                    self._sending.send(path, folder, rule)

    def send_replies(self, path: Path) -> None:
        self._spoke.follow_schemas()
        self._make_good_a_restore()
        self._finish_earlier()
        self._sending.send_replies(path, self._sources[0][0])

    def _make_good_a_restore(self) -> None:
        """Send again what a restored hub has lost. It may have lost our acknowledgements too."""
        if not (self._outcomes.open or self.inbox.has_acknowledged):
            return
        self._spoke.mailbox.look()
        marks = self._spoke.mailbox.marks
        if not marks.restored or database.is_marked(
            self._database, name := f"{marks.hub_id} {marks.restored}".encode()
        ):
            return
        self.inbox.forget_acknowledged()
        if (told := self._ask()) is None:
            return
        for upload in resending.lost(self._outcomes.open, told, marks.hub_id):
            self._sent_again.add(upload.kept_at)
            try:
                resending.send_again(
                    self._spoke, self.uploads, upload, [each for each, _ in self._sources], self.report
                )
            except Refused as refusal:
                if refusal.status not in OF_ONE_FILE:
                    raise
                resending.give_up(self.uploads, upload, f"now {refusal}")
        database.mark(self._database, name)

    def _finish_earlier(self) -> set[Path]:
        """Go on with what an earlier run recorded. Returns the files that are still not finished."""
        by_file: dict[Path, list[Upload]] = {}
        followed = {each.number: each for each in self._outcomes.open}
        for upload in self.uploads.unfinished():
            by_file.setdefault(Path(upload.source), []).append(followed.get(upload.number, upload))
        for path, recorded in by_file.items():
            with self._step(path.name), self._noting(path):
                self._sending.finish(path, recorded)
        return {Path(each.source) for each in self.uploads.unfinished()}

    def collect(self, wait: float) -> None:
        """Until the hub has answered what this run sent, or `wait` is over."""
        give_up, pause = time.monotonic() + wait, 0.1
        fresh = {str(path.absolute()) for path in self.report.sent} | self._sent_again
        while True:
            seen = self.inbox.collect_all()
            self._spoke.keep_up()
            before = len(self._outcomes.unanswered)
            told = self._ask()
            if told and before:
                # An answer that was made in between has the reasons.
                self.inbox.collect_all()
            self._outcomes.hear(told or [])
            # A later Directory may have seen news that this round has not dealt with.
            self._spoke.mailbox.seen = seen
            awaited = [
                each
                for each in self._outcomes.unanswered
                if each.kept_at in fresh and (each.gets_accept or told is not None)
            ]
            if not awaited or time.monotonic() > give_up or (told is None and not self._spoke.acknowledges):
                break
            self._spoke.mailbox.wait(pause := min(pause * 1.5, 3))
        self._outcomes.conclude(hub_tells_more=told is not None)
        with self._database:
            arrivals.forget_old(self._database)
            ledger.forget_old(self._database)

    def ask_for_news(self) -> None:
        """It collects nothing, and leaves bad news for the next sync to report."""
        if self._outcomes.open:
            self._spoke.mailbox.directory()
            self._outcomes.hear(self._ask() or [])

    def announce(self, listener: Callable[[Event], None] | None) -> None:
        listing.announce(self._database, listener)

    def _ask(self) -> list[Status] | None:
        return self._spoke.ask_status([each.doc_id for each in self._outcomes.open])

    @contextmanager
    def _noting(self, path: Path) -> Iterator[None]:
        try:
            yield
        except (HubError, OSError) as error:
            if _is_of_one_file(error):
                unsent.add(self._database, path, str(error))
            raise
        unsent.clear(self._database)

    @contextmanager
    def _step(self, name: str) -> Iterator[None]:
        try:
            yield
        except (HubError, OSError) as error:
            if not _is_of_one_file(error):
                raise
            if (text := f"{one_line(name)}: {error}") not in self.report.errors:
                self.report.errors.append(text)


def _is_of_one_file(error: Exception) -> bool:
    """One bad file does not stop the others. A hub that is away, or refuses the login, stops all."""
    return not (isinstance(error, Unreachable) or (isinstance(error, Refused) and error.status not in OF_ONE_FILE))
