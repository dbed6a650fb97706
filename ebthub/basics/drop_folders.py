"""Which files in a folder that other programs write to are ready to be taken."""

import os
import signal
from collections.abc import Iterable
from pathlib import Path

TEMPORARY_SUFFIXES = (".tmp", ".temp", ".part", ".partial", ".filepart", ".writing", ".inprogress", ".crdownload", "~")
_LEFT_BY_WINDOWS = ("thumbs.db", "desktop.ini")


def is_temporary(name: str, suffixes: Iterable[str] = TEMPORARY_SUFFIXES) -> bool:
    """What programs call a file until they have finished it, or one that they keep for themselves."""
    name = name.lower()
    return name.startswith((".", "~$")) or name in _LEFT_BY_WINDOWS or name.endswith(tuple(map(str.lower, suffixes)))


def has_writer(descriptor: int) -> bool:
    """Linux refuses a read lease on a file that is open for writing. It tells only the file's owner."""
    try:
        import fcntl

        # A writer that comes just now breaks the lease with a signal, and the usual one would end this process.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except (OSError, ImportError, AttributeError) as error:
        return isinstance(error, BlockingIOError)
    return False


def is_in_use(path: Path) -> bool:
    if os.name != "nt":
        with path.open("rb") as file:
            return has_writer(file.fileno())
    try:
        # Windows will not rename a file that another program has open.
        path.rename(path)
    except PermissionError:
        return True
    return False
