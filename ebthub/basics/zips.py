"""Read a zip that someone else made. Its sizes and its names are not to be trusted."""

import io
import stat
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line

# Of the zip, and of what is taken from it.
LARGEST = 128 * 1024 * 1024
MOST_ENTRIES = 10_000
_LONGEST_NAME = 240


def read(file: IO[bytes], is_wanted: Callable[[PurePosixPath], bool] = lambda _name: True) -> dict[str, bytes]:
    """The wanted files, by names that cannot lead out of the folder that they are written to."""
    if file.seek(0, io.SEEK_END) > LARGEST:
        raise HubError(f"it is over the limit of {LARGEST >> 20} MB")
    try:
        with zipfile.ZipFile(file) as archive:
            if len(archive.infolist()) > MOST_ENTRIES:
                raise HubError(f"it has more than the limit of {MOST_ENTRIES:,} entries")
            named = [(_name(each), each) for each in archive.infolist()]
            wanted = [(name, each) for name, each in named if each.filename[-1:] not in "/\\" and is_wanted(name)]
            if sum(each.file_size for _, each in wanted) > LARGEST:
                raise HubError(f"its files unpack to more than the limit of {LARGEST >> 20} MB")
            _require_distinct([name for name, _ in wanted])
            return {str(name): _content(archive, each) for name, each in wanted}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
        raise HubError(f"it is not a sound zip file: {one_line(str(error))}") from None


def write_out(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _name(entry: zipfile.ZipInfo) -> PurePosixPath:
    # Some Windows programs write backslashes.
    name = PurePosixPath(text := entry.orig_filename.replace("\\", "/"))
    if name.is_absolute() or ".." in name.parts or PureWindowsPath(text).drive:
        raise HubError(f"its entry {one_line(text)} leads outside the folder")
    if not text.isprintable() or len(text.encode()) > _LONGEST_NAME or ":" in text:
        raise HubError(f"its entry {one_line(text, 80)} has a name that is over {_LONGEST_NAME} bytes, or is not plain")
    return name


def _require_distinct(names: list[PurePosixPath]) -> None:
    """In any letter case, as on Windows. Nor may a file have the name of a folder."""
    seen = {str(parent).lower() for name in names for parent in name.parents}
    for name in names:
        if str(name).lower() in seen:
            raise HubError(f"it has {name} twice")
        seen.add(str(name).lower())


def _content(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.flag_bits & 1:
        raise HubError("it has a password; unpack it, and give the folder")
    if stat.S_ISLNK(entry.external_attr >> 16):
        raise HubError(f"its entry {entry.filename} is a link")
    # zipfile limits the output of no other method, so a false size would go unnoticed until too late.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise HubError("it is packed by a method other than Deflate; unpack it, and give the folder")
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)
