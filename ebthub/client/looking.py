"""Read the spoke's records between syncs, brought up to date as far as the hub allows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.client import folders, outcomes
from ebthub.client.folders import Exchange, Source
from ebthub.client.mailbox import Mailbox, Unreachable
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


def statuses(mailbox: Mailbox, reference: str | None, known: Sequence[Upload]) -> list[Status]:
    """The fates of the hub's latest documents, and of the `known` uploads."""
    mailbox.directory()
    told = outcomes.ask_page(mailbox, reference=reference or "") or []
    unseen = {each.doc_id for each in known} - {each.doc_id for each in told}
    return _merged([*(outcomes.ask(mailbox, sorted(unseen)) or []), *told], known)


def completed(records: Database, statuses: Sequence[Status], name: str | None) -> list[Status]:
    """With their transactions' outcomes, and followed by the files that could not be sent."""
    held = (each for each in unsent.statuses(records) if not name or each.file == Path(name).name)
    return [
        *(replace(each, outcomes=listing.tally(records, each.doc_id)) for each in statuses),
        *(replace(each, file=one_line(each.file or "", 255)) for each in held),
    ]


def _merged(told: Sequence[Status], known: Sequence[Upload]) -> list[Status]:
    """Oldest first. The hub knows more, apart from file names and the words of its own rejections."""
    found = {
        each.doc_id: Status(
            each.doc_id,
            each.reference,
            each.recipient,
            each.received,
            each.fate,
            each.reason,
            each.since or each.received,
            each.verdict,
            each.file,
        )
        for each in known
    }
    order = {each.doc_id: position for position, each in enumerate(told)}
    for status in told:
        own = found.get(status.doc_id)
        if own and own.verdict != Verdict.REJECT:
            found[status.doc_id] = replace(status, file=own.file, reference=status.reference or own.reference)
        elif own is None:
            found[status.doc_id] = status
    return sorted(found.values(), key=lambda each: (each.received, order.get(each.doc_id, 0)))
