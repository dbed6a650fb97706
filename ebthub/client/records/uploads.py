"""What the spoke has sent, and what has been heard of it."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO

from ebthub.basics.files import sha256_of
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Fate
from ebthub.client.records import ledger
from ebthub.client.records.database import Database
from ebthub.documents.reading import Reading
from ebthub.transactions import outcomes
from ebthub.transactions.outcomes import Carriage, Outcome

UNANSWERED = "the hub has yet to answer"
# The value of is_open for an upload that is followed only to see whether its file grows.
_AT_REST = 2
# A busy spoke has thousands at rest, so each sync looks at those among this many of the latest documents.
_LATEST = 200


@dataclass
class Upload:
    # Empty until the hub has it.
    doc_id: str
    # Its name in the outbox, and where it lies now.
    file: str
    kept_at: str
    size: int
    reference: str
    recipient: str
    received: str
    fate: str = Fate.RECEIVED
    reason: str = UNANSWERED
    since: str = ""
    # The hub's own, once its acknowledgement has been read.
    verdict: str | None = None
    # Set while the hub has refused it with no acknowledgement.
    is_unopened: bool = False
    # False if its schema set answers only to reject.
    gets_accept: bool = True
    # By reference, the transactions that a later link refused. None if the hub does not list them.
    refused: Mapping[str, str] | None = None
    # Set while we know that the hub cut out some transactions, and not which.
    has_unknown_cuts: bool = False
    # The fate that a sync last saw, so that bad news is reported once.
    reported: str = Fate.RECEIVED
    # Until the file has been put into sent/: where it lies, and its inode, time and size.
    source: str = ""
    stamp: Sequence[int] = ()
    # For sending it again after a restore: the hub that took it, the further fields, and the digest of what went.
    hub: str = ""
    fields: Mapping[str, str] | None = None
    sha256: str = ""
    # The time of the first upload, by this machine's clock. An earlier release did not record it.
    first_sent_at: float = 0
    # Set once the document has been sent again.
    first_doc_id: str = ""
    # Its row in the records.
    number: int = field(default=0, compare=False)

    def went(self, hub: str, fields: Mapping[str, str] | None, file: IO[bytes]) -> None:
        self.hub, self.fields, self.sha256 = hub, dict(fields or {}), sha256_of(file).hexdigest()
        self.first_sent_at = time.time()

    def goes_to(self, target: Path) -> None:
        self.source, self.kept_at = self.kept_at, str(target.absolute())

    @property
    def is_in_sent(self) -> bool:
        """False for a file from `spoke upload`, which stays in its own folder and gets no notes."""
        return Path(self.kept_at).parent.name == "sent"

    @property
    def size_now(self) -> int:
        """Zero if the file has been taken away."""
        try:
            return Path(self.kept_at).stat().st_size
        except OSError:
            return 0

    @property
    def carriage(self) -> Carriage:
        is_in_words = self.refused is None and self.fate == Fate.PARTLY_ACCEPTED
        refused = outcomes.refused_in(self.reason, self.recipient) if is_in_words else dict(self.refused or {})
        return Carriage(
            self.fate, self.reason, refused | (outcomes.unnamed("the hub") if self.has_unknown_cuts else {})
        )


class Uploads:
    """The caller commits."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def add(
        self, upload: Upload, found: Reading | None = None, origins: Sequence[tuple[int | None, bytes]] = ()
    ) -> None:
        upload.number = ledger.add(self.database, ledger.SENT)
        if found:
            self.list_transactions(upload, found, origins)
        self.keep(upload)

    def list_transactions(
        self, upload: Upload, found: Reading, origins: Sequence[tuple[int | None, bytes]] = ()
    ) -> None:
        digest = sha256_of(found.file).digest()
        if not (found.misfit or self._has_gone(digest)):
            ledger.update(self.database, upload.number, digest=digest)
            ledger.list_transactions(self.database, upload.number, found, origins)
            ledger.link(self.database, upload.number, ledger.SENT, found)

    def is_listed(self, upload: Upload) -> bool:
        return bool(ledger.column(self.database, upload.number, "digest"))

    def is_duplicate(self, found: Reading) -> bool:
        """Whether these very bytes have gone before, and were not turned back."""
        return self._has_gone(sha256_of(found.file).digest())

    def keep(self, upload: Upload) -> None:
        ledger.update(
            self.database,
            upload.number,
            doc_id=upload.doc_id,
            reference=upload.reference,
            party=upload.recipient,
            file=one_line(upload.file, 255),
            kept_as=one_line(Path(upload.kept_at).name, 255),
            time=upload.received,
            upload=json.dumps(asdict(upload)),
            is_open=bool(upload.doc_id),
            is_unfinished=bool(upload.source),
        )
        ledger.settle(self.database, upload.number, upload.carriage)

    def follow(self, upload: Upload, *, at_rest: bool) -> None:
        """An upload is at rest if nothing is wrong with it, and no more news of it is awaited."""
        query = "UPDATE documents SET is_open = :state WHERE id = :id AND is_open != :state"
        self.database.execute(query, {"state": _AT_REST if at_rest else 1, "id": upload.number})

    def close(self, upload: Upload) -> None:
        """Nothing more is awaited of it."""
        ledger.update(self.database, upload.number, is_open=False)
        ledger.drop_content(self.database, upload.number)

    def withdraw(self, upload: Upload) -> None:
        """For one that the hub never took. The requests that it would have answered are open again."""
        ledger.settle(self.database, upload.number, Carriage(Fate.REJECTED, "", {}))
        self.database.execute("DELETE FROM documents WHERE id = ?", [upload.number])

    def open_ones(self) -> list[Upload]:
        """Apart from those at rest."""
        return self._where("is_open AND is_open != ?", _AT_REST)

    def grown_or_rested(self, seconds: float) -> list[Upload]:
        """Of those at rest, the latest whose files have grown, and all whose last news is more than `seconds` old."""
        rows = self.database.execute(
            "SELECT upload, changed_at < ? AS is_old FROM documents INDEXED BY open_documents"
            " WHERE is_open AND is_open = ? AND (is_old OR id > (SELECT max(id) FROM documents) - ?)",
            [time.time() - seconds, _AT_REST, _LATEST],
        )
        resting = ((Upload(**json.loads(text)), is_old) for text, is_old in rows)
        return [upload for upload, is_old in resting if is_old or upload.size_now > upload.size]

    def unfinished(self) -> list[Upload]:
        return self._where("is_unfinished")

    def latest(self, count: int) -> list[Upload]:
        return self._where("1", most=count)

    def named(self, name: str, count: int = -1) -> list[Upload]:
        """By a document's or a transaction's reference, a doc_id, or a file's name."""
        name, file = one_line(name, 1000), one_line(Path(name).name, 255)
        having = "id IN (SELECT document FROM transactions WHERE reference = ?)"
        known_as = f"reference = ? OR doc_id = ? OR file = ? OR kept_as = ? OR {having}"
        return self._where(known_as, name, name, file, file, name, most=count)

    def of_file(self, name: str) -> list[Upload]:
        return self._where("file = ?", one_line(name, 255))

    def kept_at(self, path: Path) -> Upload | None:
        """By the last steps of its path, since a spoke's folders may have been moved."""
        found = self._where("kept_as = ?", one_line(path.name, 255))
        return next((each for each in found[::-1] if Path(each.kept_at).parts[-3:] == path.absolute().parts[-3:]), None)

    def file_with(self, recipient: str, digest: bytes) -> str | None:
        """The name of a file in which such a transaction went, unless it was invalid."""
        found = self.database.execute(
            "SELECT d.file FROM transactions t CROSS JOIN documents d ON d.id = t.document"
            " WHERE t.digest = ? AND t.outcome != ? AND ? IN (d.party, '')",
            [digest, Outcome.INVALID, one_line(recipient, 255)],
        ).fetchone()
        return found["file"] if found else None

    def references_in(self, upload: Upload) -> list[str]:
        query = "SELECT reference FROM transactions WHERE document = ? ORDER BY position"
        return [reference for (reference,) in self.database.execute(query, [upload.number])]

    def age(self, upload: Upload) -> float:
        """Since the last news of it."""
        return time.time() - float(ledger.column(self.database, upload.number, "changed_at"))

    def _has_gone(self, digest: bytes) -> bool:
        return any(each.fate not in (Fate.REJECTED, Fate.REFUSED) for each in self._where("digest = ?", digest))

    def _where(self, condition: str, *values: object, most: int = -1) -> list[Upload]:
        rows = self.database.execute(
            f"SELECT upload FROM documents WHERE ({condition}) AND upload IS NOT NULL ORDER BY id DESC LIMIT ?",
            [*values, most],
        )
        return [Upload(**json.loads(text)) for (text,) in reversed(rows.fetchall())]
