"""Whether a spoke slows down as its records grow."""

import io
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from benchmarks.stage import Figure, Stage, timed
from ebthub.basics.verdicts import Fate, Verdict
from ebthub.client.records import arrivals, database, listing
from ebthub.client.records.uploads import Upload, Uploads
from ebthub.config import Limits
from ebthub.documents.judgement import Judgement
from ebthub.documents.paths import Contents
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import bundled
from tests.support.documents import DISTRIBUTOR, RETAILER

FEW, MANY = 10_000, 1_000_000
IN_A_DOCUMENT = 100
ROUNDS = 41


def measure(stage: Stage) -> Iterator[Figure]:
    """Through ebthub.client, since a command's start would hide a difference."""
    stage.box.start(stage.local)
    spoke = stage.box.spoke(stage.members[RETAILER])
    folders = {count: stage.box.folder / str(count) for count in (FEW, MANY)}
    for count, folder in folders.items():
        _fill(folder / "inbox", count)

    def sync(folder: Path, _round: int) -> None:
        report = spoke.sync(folder / "outbox", folder / "inbox")
        assert not (report.sent or report.received or report.errors)

    def look_up(folder: Path, round: int) -> None:
        found = spoke.transactions(folder / "inbox", account=f"{round * 101:010}")
        assert [each.outcome for each in found] == ["accepted", "delivered"]

    def compared(name: str, work: Callable[[Path, int], None]) -> Figure:
        rounds = [[timed(lambda f=each, r=at: work(f, r)) for each in folders.values()] for at in range(ROUNDS)]
        few, many = map(median, zip(*rounds, strict=True))
        basis = f"{many * 1000:.1f} against {few * 1000:.1f} ms"
        return Figure(f"{name}, with {MANY:,} transactions against {FEW:,}", many / few, 1.5, basis)

    yield compared("a sync with nothing to do", sync)
    yield compared("a look-up by account", look_up)
    size = (folders[MANY] / "inbox" / database.STATE / "records.sqlite3").stat().st_size
    yield Figure("the records' size", size / MANY, None, f"{size / 2**20:.0f} MB in all", unit="bytes a transaction")


def _fill(inbox: Path, count: int) -> None:
    """Half are enrolments that were sent, and half are their replies. They are entered as a sync enters them."""
    with database.opened(inbox) as records:
        uploads = Uploads(records)
        with records:
            for first in range(0, count // 2, IN_A_DOCUMENT):
                name, numbers = f"D-{first}", range(first, first + IN_A_DOCUMENT)
                upload = Upload(name, f"{name}.xml", f"sent/{name}.xml", 1, name, DISTRIBUTOR, "", Fate.ACCEPTED)
                uploads.add(upload, _document("EnrollRequest", numbers, RETAILER, DISTRIBUTOR))
                uploads.close(upload)
                replies = _document("EnrollAccept", numbers, DISTRIBUTOR, RETAILER)
                replies.contents.answers = {at: f"EnrollRequest-{each}" for at, each in enumerate(numbers)}
                arrivals.add(records, replies, Judgement(Verdict.ACCEPT), doc_id=f"R{name}", file=name, time="")
                arrivals.see(records, name, time.time())
        listing.announce(records, None)


def _document(kind: str, numbers: range, sender: str, recipient: str) -> Reading:
    contents = Contents({"reference": f"{kind}-{numbers[0]}", "sender": sender, "recipient": recipient})
    contents.references, contents.kinds = [f"{kind}-{each}" for each in numbers], [kind] * len(numbers)
    contents.accounts, contents.account_positions = [f"{each:010}" for each in numbers], list(range(len(numbers)))
    return Reading(io.BytesIO(contents.references[0].encode()), bundled(), bundled().document, Limits(), contents)
