"""Read the spoke's records between syncs, brought up to date as far as the hub allows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ebthub.basics.text import one_line
from ebthub.client import folders
from ebthub.client.folders import Exchange, Source
from ebthub.client.mailbox import Unreachable
from ebthub.client.records import database, listing, unsent
from ebthub.client.records.database import Busy, Database
from ebthub.client.records.uploads import Upload, Uploads
from ebthub.client.reports import Status
from ebthub.mailbox.forms import MOST_ASKED

Warn = Callable[[str], None]


def ignore(_warning: str) -> None:
    pass


@contextmanager
def records(spoke: Exchange, inbox: Path, sources: Sequence[Source], warn: Warn) -> Iterator[Database]:
    try:
        with folders.at_work(spoke, inbox, sources) as run:
            for warning in run.report.warnings:
                warn(warning)
            run.ask_for_news()
    except Busy:
        # The sync that is at work brings them up to date.
        pass
    except Unreachable as error:
        warn(f"the hub did not answer, so this is as of the last sync ({error})")
    with database.opened(inbox) as opened:
        yield opened


def uploads(records: Database, name: str | None) -> list[Upload]:
    every = Uploads(records)
    return [each for each in (every.named(name, MOST_ASKED) if name else every.latest(MOST_ASKED)) if each.doc_id]


def completed(records: Database, statuses: Sequence[Status], name: str | None) -> list[Status]:
    """With their transactions' outcomes, and followed by the files that could not be sent."""
    held = (each for each in unsent.statuses(records) if not name or each.file == Path(name).name)
    return [
        *(replace(each, outcomes=listing.tally(records, each.doc_id)) for each in statuses),
        *(replace(each, file=one_line(each.file or "", 255)) for each in held),
    ]
