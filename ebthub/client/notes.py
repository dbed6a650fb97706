"""A text file beside a file, for a person who sees only the folders."""

from collections.abc import Sequence
from pathlib import Path

from ebthub.basics.files import shortened, write_durably

NOT_SENT, REJECTED, WARNING = ".not-sent.txt", ".rejected.txt", ".warning.txt"
# Room is left for a note's ending.
LONGEST_NAME = 240


def beside(path: Path, ending: str) -> Path:
    return path.with_name(shortened(path.name, LONGEST_NAME) + ending)


def write(path: Path, ending: str, head: str, lines: Sequence[str], *, replaces: bool = False) -> Path:
    note, text = beside(path, ending), "\r\n  ".join([head, *lines]).encode(errors="replace") + b"\r\n"
    before = note.read_bytes() if note.exists() else b""
    if path.parent.is_dir() and text not in before:
        write_durably(note, text if replaces else before + text, 0o666)
    return note
