"""A file that the user has named for a command's result. It may be a device, a pipe or a link."""

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ebthub.basics.files import durable_file


def is_stream(path: Path) -> bool:
    """Something to write into, and never to replace. /dev/stdout is one even when a shell has pointed it at a file."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    if stat.S_ISREG(mode):
        while path.is_symlink():
            if os.path.realpath(path.parent).startswith(("/proc/", "/dev/fd")):
                return True
            path = path.parent / path.readlink()
        return False
    return not stat.S_ISDIR(mode)


@contextmanager
def written(path: Path, mode: int = 0o600) -> Iterator[IO[bytes]]:
    """Nothing reaches `path` unless the block ends well."""
    if not is_stream(path):
        with durable_file(Path(os.path.realpath(path)) if path.is_symlink() else path, mode) as file:
            yield file
        return
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        with path.open("ab") as stream:
            shutil.copyfileobj(spool, stream)


def keep_earlier(path: Path) -> None:
    """For a file that a person may have filled in. Its copy's name ends in ~, so no outbox sends that."""
    if path.is_file() and not is_stream(path):
        shutil.copy2(path, f"{path}~")


def write(path: Path, data: bytes, mode: int = 0o600) -> None:
    with written(path, mode) as file:
        file.write(data)
