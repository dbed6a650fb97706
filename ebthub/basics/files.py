"""Files that are whole or absent through any crash."""

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO, cast


def sync_folder(folder: Path) -> None:
    if os.name == "nt":
        # Windows cannot open a folder, and journals renames itself.
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def durable_file(path: Path, mode: int = 0o600) -> Iterator[BinaryIO]:
    """Write a file so that, through any crash, it is either whole or absent."""
    partial = path.with_name(f".{shortened(path.name, 240)}.part")
    try:
        with open(partial, "w+b", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        # Whoever reads the error has never heard of the partial file.
        if error.filename is not None and Path(os.fsdecode(error.filename)) == partial:
            error.filename = os.fspath(path)
        raise
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_durably(path: Path, data: bytes, mode: int = 0o600) -> None:
    with durable_file(path, mode) as file:
        file.write(data)


def shortened(name: str, most: int) -> str:
    """To `most` bytes. The ending stays, and so does what told it from other names."""
    if len(encoded := os.fsencode(name)) <= most:
        return name
    ending = f"-{hashlib.sha256(encoded).hexdigest()[:8]}{Path(name).suffix[:16]}"
    return encoded[: most - len(os.fsencode(ending))].decode(errors="ignore") + ending


def sha256_of(file: IO[bytes]) -> "hashlib._Hash":
    """Of the whole file, wherever its position is."""
    file.seek(0)
    return hashlib.file_digest(cast(io.BufferedReader, file), "sha256")


def twin(file: IO[bytes]) -> IO[bytes]:
    """The same bytes with a position of its own, for another thread to read. Needs Unix."""
    file.flush()
    return io.BufferedReader(_Twin(file.fileno()))


class _Twin(io.RawIOBase):
    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, os.fstat(self._descriptor).st_size)[whence]
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        count = os.preadv(self._descriptor, [buffer], self._position)
        self._position += count
        return count
