"""Sync again and again: when the hub has news, when a file is dropped, and in any case at an interval."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ebthub.basics.errors import HubError
from ebthub.basics.text import looks_like_xml
from ebthub.client import outbox
from ebthub.client.mailbox import Refused
from ebthub.client.reports import SyncReport

INTERVAL = 30
# Seconds for which a new file must stay unchanged. Half a table would be sent as if it were whole.
_QUIET = 1
# Half an XML document is not well-formed, and stays where it is.
_XML_QUIET = 0.05


def runs(sync: Callable[[], SyncReport], wait: Callable[[], object]) -> Iterator[SyncReport]:
    while True:
        rest = 0.0
        try:
            report = sync()
        except HubError as error:
            report = SyncReport(errors=[str(error)])
            rest = error.retry_after if isinstance(error, Refused) else 0
        yield report
        if rest:
            time.sleep(rest)
        else:
            wait()


class Drops:
    """Tells which files have come or changed, and whose writers have finished.

    It lists the folders, because a network share sends no notifications.
    """

    def __init__(self, folders: Sequence[Path], *, checks_xml: bool) -> None:
        self._folders, self._checks_xml = folders, checks_xml
        # Each file's stamp, and since when it has had that stamp. What is there at the start counts as old.
        self._files = {path: (stamp, -math.inf) for path, stamp in self._stamps().items()}
        self._tried: dict[Path, list[int]] = {}

    def take(self) -> set[Path]:
        """The files that a run may send. One that stays behind starts no further run until it changes."""
        settled = self._settled()
        self._tried = {path: stamp for path, stamp in settled.items() if not _is_in_use(path)}
        return set(settled)

    def is_any_new(self) -> bool:
        return any(self._tried.get(path) != stamp and not _is_in_use(path) for path, stamp in self._settled().items())

    def _settled(self) -> dict[Path, list[int]]:
        now, before = time.monotonic(), self._files
        self._files = {
            path: before[path] if path in before and before[path][0] == stamp else (stamp, now)
            for path, stamp in self._stamps().items()
        }
        return {path: stamp for path, (stamp, since) in self._files.items() if self._is_quiet(path, now - since)}

    def _is_quiet(self, path: Path, seconds: float) -> bool:
        if self._checks_xml and _XML_QUIET <= seconds < _QUIET:
            with suppress(OSError), path.open("rb") as file:
                return looks_like_xml(file.read(1024))
        return seconds >= _QUIET

    def _stamps(self) -> dict[Path, list[int]]:
        found = {}
        # A run reports a folder that cannot be read.
        for folder in self._folders:
            with suppress(OSError):
                for path in outbox.dropped(folder):
                    with suppress(FileNotFoundError):
                        found[path] = outbox.stamp_of(path)
        return found


def _is_in_use(path: Path) -> bool:
    with suppress(OSError):
        return outbox.is_in_use(path)
    return False
