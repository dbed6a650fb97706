"""What a sync has sent, and what has been heard of it: a small file for each upload, in INBOX/.ebthub/sent."""

import json
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from ebthub.basics.files import write_durably
from ebthub.basics.stamps import DAY
from ebthub.basics.verdicts import Fate
from ebthub.client.names import safe

_REMEMBERED = 400 * DAY


@dataclass
class Upload:
    doc_id: str
    # Its name in the outbox, and where it lies now.
    file: str
    kept_at: str
    size: int
    reference: str
    recipient: str
    received: str
    fate: str = Fate.RECEIVED
    reason: str = "the hub has yet to answer"
    since: str = ""
    # The hub's own, once its acknowledgement has been read.
    verdict: str | None = None
    # Set while the hub has refused it with no acknowledgement.
    is_unopened: bool = False
    # False if its schema set answers only to reject.
    gets_accept: bool = True


class Uploads:
    def __init__(self, state: Path) -> None:
        self._folder = state / "sent"

    def keep(self, upload: Upload) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        write_durably(self._path(upload), json.dumps(asdict(upload)).encode(), 0o666)

    def close(self, upload: Upload) -> None:
        """Nothing more is awaited of it."""
        self._path(upload).replace(self._path(upload).with_suffix(".closed"))

    def open_ones(self) -> list[Upload]:
        return self._read("*.open")

    def every(self) -> list[Upload]:
        return self._read("*.open", "*.closed")

    def age(self, upload: Upload) -> float:
        """Since the last news of it."""
        return time.time() - self._path(upload).stat().st_mtime

    def forget_old(self) -> None:
        for path in self._folder.glob("*.closed"):
            if time.time() - path.stat().st_mtime > _REMEMBERED:
                path.unlink()

    def _path(self, upload: Upload) -> Path:
        return self._folder / f"{safe(upload.doc_id)}.open"

    def _read(self, *patterns: str) -> list[Upload]:
        found = [Upload(**json.loads(path.read_bytes())) for each in patterns for path in self._folder.glob(each)]
        return sorted(found, key=lambda upload: (upload.received, upload.file))
