"""Send again what a restored hub has lost: from sent/, oldest first, and before anything newer."""

import io
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from ebthub.basics.files import sha256_of
from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Fate
from ebthub.client.records import ledger
from ebthub.client.records.uploads import UNANSWERED, Upload, Uploads
from ebthub.client.reports import Status, SyncReport
from ebthub.client.sending import Sender


def lost(uploads: Sequence[Upload], told: Sequence[Status], hub_id: str) -> list[Upload]:
    """A document whose end we have heard of stays as it is, and so does a document that went to a former hub."""
    known = {each.doc_id for each in told}
    return [
        each
        for each in uploads
        if each.doc_id not in known and each.hub in ("", hub_id) and not Fate(each.fate).is_final
    ]


def fields_for(upload: Upload, now: float) -> dict[str, str]:
    """These fields tell the hub that the document is not a new one, and how long ago it was first sent."""
    age = max(now - upload.first_sent_at, 0) if upload.first_sent_at else 0
    return {**(upload.fields or {}), "first_doc_id": upload.first_doc_id or upload.doc_id, "age": f"{age:.3f}"}


def send_again(spoke: Sender, uploads: Uploads, upload: Upload, folders: Sequence[Path], report: SyncReport) -> None:
    if spoke.mailbox.takes_bids:
        # An old bid must reach the market only if a person says so.
        give_up(uploads, upload, "a bid is never sent again automatically")
    elif (file := _content(uploads, upload, folders)) is None:
        give_up(uploads, upload, "its file has been moved or changed since")
    else:
        with file:
            receipt = spoke.send(file, fields_for(upload, time.time()))
        upload.first_doc_id = upload.first_doc_id or upload.doc_id
        upload.doc_id, upload.received, upload.hub = receipt.doc_id, receipt.received, spoke.mailbox.marks.hub_id
        upload.fate, upload.reported, upload.reason, upload.verdict = Fate.RECEIVED, Fate.RECEIVED, UNANSWERED, None
        with uploads.database:
            uploads.keep(upload)
        report.warnings.append(f"{one_line(upload.file)}: the hub lost it in a restore, so it has been sent again")


def give_up(uploads: Uploads, upload: Upload, cause: str) -> None:
    upload.fate, upload.since = Fate.REJECTED, stamp(time.time())
    upload.reason = (
        f"the hub lost it in a restore, and {cause}. Ask its recipient, and send it again if it has not arrived"
    )
    with uploads.database:
        uploads.keep(upload)


def _content(uploads: Uploads, upload: Upload, folders: Sequence[Path]) -> IO[bytes] | None:
    """The very bytes that went, because the next hub and the recipient know a duplicate by them."""
    if (converted := ledger.content_if_kept(uploads.database, upload.number)) is not None:
        return io.BytesIO(converted)
    # Records of an earlier release have a digest only for a document whose transactions are listed.
    digest = upload.sha256 or (ledger.column(uploads.database, upload.number, "digest") or b"").hex()
    # The spoke's folders may have been moved.
    for path in (Path(upload.kept_at), *(folder / "sent" / Path(upload.kept_at).name for folder in folders)):
        with suppress(OSError):
            file = path.open("rb")
            if sha256_of(file).hexdigest() == digest:
                return file
            file.close()
    return None
