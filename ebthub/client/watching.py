"""Sync again and again: when the hub has news, when a file is dropped, and in any case at an interval."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ebthub.basics.errors import HubError
from ebthub.basics.text import looks_like_xml
from ebthub.client import outbox
from ebthub.client.mailbox import Refused, Unreachable
from ebthub.client.reports import SyncReport

INTERVAL = 30
# Seconds for which a new file must stay unchanged. Half a table would be sent as if it were whole.
_QUIET = 1
# Half an XML document is not well-formed, and stays where it is.
_XML_QUIET = 0.05
# A file that is still growing after this many seconds lets later files pass.
_LONGEST_HOLD = 10


def runs(sync: Callable[[], SyncReport], wait: Callable[[float], object]) -> Iterator[SyncReport]:
    """`wait` is given the seconds after which a run that found the hub away should be repeated, or else infinity."""
    outages = 0
    while True:
        asked, is_away = 0.0, False
        try:
            report = sync()
        except HubError as error:
            report = SyncReport(errors=[str(error)])
            asked = error.retry_after if isinstance(error, Refused) else 0
            is_away = isinstance(error, Unreachable) or (isinstance(error, Refused) and error.status >= 500)
        yield report
        outages = min(outages + 1, 20) if is_away else 0
        if asked:
            time.sleep(asked)
        else:
            wait(2**outages if is_away else math.inf)


class _Seen(NamedTuple):
    stamp: list[int]
    first_at: float
    changed_at: float


class Drops:
    """Tells which files have come or changed, and whose writers have finished.

    It lists the folders, because a network share sends no notifications.
    """

    def __init__(self, folders: Sequence[Path], *, checks_xml: bool) -> None:
        self._folders, self._checks_xml = folders, checks_xml
        # What is there at the start counts as old.
        self._files = {path: _Seen(stamp, -math.inf, -math.inf) for path, stamp in self._stamps().items()}
        self._tried: dict[Path, list[int]] = {}

    def take(self) -> set[Path]:
        """The files that a run may send. One that stays behind starts no further run until it changes."""
        settled = self._settled()
        self._tried = {path: stamp for path, stamp in settled.items() if not _is_in_use(path)}
        return set(settled)

    def is_any_new(self) -> bool:
        return any(self._tried.get(path) != stamp and not _is_in_use(path) for path, stamp in self._settled().items())

    def _settled(self) -> dict[Path, list[int]]:
        now, before, self._files = time.monotonic(), self._files, {}
        for path, stamp in self._stamps().items():
            seen = before.get(path, _Seen(stamp, now, now))
            self._files[path] = seen if seen.stamp == stamp else seen._replace(stamp=stamp, changed_at=now)
        settled = {}
        for path, seen in self._files.items():
            if self._is_quiet(path, now - seen.changed_at):
                settled[path] = seen.stamp
            elif now - seen.first_at < _LONGEST_HOLD:
                # Files go in the order of their names, so those behind this one wait for it.
                break
        return settled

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
