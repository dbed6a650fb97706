"""What the spoke has received, and what it made of it."""

import time

from ebthub.basics.files import sha256_of
from ebthub.basics.stamps import DAY
from ebthub.basics.verdicts import Fate, Verdict
from ebthub.client.records import ledger
from ebthub.client.records.database import Database
from ebthub.documents.judgement import Judgement, Problem
from ebthub.documents.reading import Reading
from ebthub.transactions.outcomes import Carriage

_SEEN_FOR = 90 * DAY


def add(database: Database, found: Reading, judged: Judgement, **columns: str) -> int | None:
    """Returns its number, if it is new. One that comes again is judged again, and its transactions stand once."""
    digest = sha256_of(found.file).digest()
    query = "SELECT id FROM documents WHERE digest = ? AND direction = ?"
    document: int
    if known := database.execute(query, [digest, ledger.RECEIVED]).fetchone():
        document = known["id"]
    else:
        own = {"reference": found.value("reference"), "party": found.value("sender"), "is_open": False}
        document = ledger.add(database, ledger.RECEIVED, digest=digest, **own, **columns)
        ledger.list_transactions(database, document, found)
        ledger.link(database, document, ledger.RECEIVED, found)
        # A reply sheet is filled in from the requests, whose file its reader may take from the inbox.
        if not found.schemas.manifest.requests.keys().isdisjoint(found.contents.kinds):
            ledger.keep_content(database, document, found.file)
    faults = {at: f"refused by this spoke: {_words(each[0])}" for at, each in judged.faults.items()}
    ledger.blame(database, document, faults)
    if judged.verdict is Verdict.REJECT:
        ledger.settle(database, document, Carriage(Fate.REFUSED, f"by this spoke: {_words(judged.problems[0])}", {}))
    else:
        ledger.settle(database, document, Carriage(Fate.ACCEPTED, "", {}))
    return None if known else document


def _words(problem: Problem) -> str:
    return f"line {problem.line}: {problem.text}" if problem.line else problem.text


def is_seen(database: Database, digest: str) -> bool:
    return bool(database.execute("SELECT 1 FROM seen WHERE digest = ?", [digest]).fetchone())


def see(database: Database, digest: str, at: float) -> None:
    database.execute("INSERT OR REPLACE INTO seen VALUES (?, ?)", [digest, at])


def forget_old(database: Database) -> None:
    database.execute("DELETE FROM seen WHERE at < ?", [time.time() - _SEEN_FOR])
