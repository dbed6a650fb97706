"""The files that a sync could not send. A scheduled sync has no screen, so each gets a note beside it."""

import os
import time
from contextlib import suppress
from pathlib import Path

from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Fate
from ebthub.client import notes
from ebthub.client.records.database import Database
from ebthub.client.reports import Status


def add(database: Database, path: Path, cause: str) -> None:
    with database:
        database.execute(
            "INSERT INTO unsent VALUES (?, ?, ?) ON CONFLICT (path) DO UPDATE SET reason = excluded.reason",
            [os.fsencode(path.absolute()), one_line(" ".join(cause.split()), 2000), stamp(time.time())],
        )
    with suppress(OSError):
        notes.write(path, notes.NOT_SENT, f"{path.name} was not sent:", cause.splitlines(), replaces=True)


def clear(database: Database) -> None:
    """Forget those that are gone, whether they were sent or taken away."""
    for (name,) in database.execute("SELECT path FROM unsent").fetchall():
        if not (path := Path(os.fsdecode(name))).exists():
            notes.beside(path, notes.NOT_SENT).unlink(missing_ok=True)
            with database:
                database.execute("DELETE FROM unsent WHERE path = ?", [name])


def statuses(database: Database) -> list[Status]:
    return [
        Status("", None, None, since, Fate.REJECTED, f"by this spoke, and not sent: {reason}", since, file=path.name)
        for name, reason, since in database.execute("SELECT * FROM unsent ORDER BY since")
        if (path := Path(os.fsdecode(name))).exists()
    ]
