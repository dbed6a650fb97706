"""The outbox, and the folders that are set up for spreadsheets."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ebthub.basics import drop_folders
from ebthub.basics.files import shortened
from ebthub.basics.text import OLD_WORKBOOK, ZIP, looks_like_json, looks_like_xml
from ebthub.client import notes
from ebthub.client.names import safe

# Inside a folder: where a clerk puts a repeat or a doubtful file that is to go all the same.
ANYWAY = "send-anyway"


@dataclass(frozen=True)
class SheetFolder:
    """Each spreadsheet that is dropped there becomes one document."""

    folder: Path
    type: str
    recipient: str
    # "dmy", "mdy" or "ymd", for dates such as 03/04/2026.
    date_order: str | None = None
    # Values for the envelope, such as sender_name.
    names: Mapping[str, str] = field(default_factory=dict)


def waiting(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.is_file() and not (drop_folders.is_temporary(path.name) or path.name.endswith(notes.NOT_SENT)):
            yield path


def dropped(folder: Path) -> list[Path]:
    return [*waiting(folder), *waiting(folder / ANYWAY)]


def is_in(path: Path, folder: Path) -> bool:
    return path.parent.resolve() in (folder.resolve(), (folder / ANYWAY).resolve())


def is_in_use(path: Path) -> bool:
    # Excel and LibreOffice say so with a file beside it.
    locks = (path.parent / name for name in (f"~${path.name}", f".~lock.{path.name}#"))
    return any(map(os.path.lexists, locks)) or drop_folders.is_in_use(path)


def needs_converting(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1024)
    is_table = head.startswith((ZIP, OLD_WORKBOOK)) or any(
        mark in head.partition(b"\n")[0] for mark in (b",", b";", b"\t")
    )
    is_named_so = path.suffix.lower() in (".csv", ".json", ".xlsx")
    return not looks_like_xml(head) and (is_table or is_named_so or looks_like_json(head))


def stamp_of(path: Path) -> list[int]:
    """It changes when the file does. The size comes last."""
    about = path.stat()
    return [about.st_ino, about.st_mtime_ns, about.st_size]


def place_for(path: Path, folder: Path, unique: str) -> Path:
    """Where the file is to lie once it has been sent."""
    if not (target := folder / "sent" / path.name).exists():
        return target
    return target.with_name(shortened(f"{path.stem}.{safe(unique)}{path.suffix}", notes.LONGEST_NAME))
