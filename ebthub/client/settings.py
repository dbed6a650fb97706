"""spoke.toml. Paths in it are taken from its own folder."""

import os
import re
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import Field

from ebthub import config
from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.basics.text import one_line, read_text
from ebthub.client.outbox import SheetFolder

_PATHS = ("password_file", "ca", "hub_key", "passphrase_file", "outbox", "inbox")
_PATH_LISTS = ("secret_key", "schemas")
_KNOWN = ("url", "id", "user", *_PATHS, *_PATH_LISTS, "strict", "wait", "instant", "workbooks", "convert")


class _Conversion(config.Section):
    folder: str
    type: str
    recipient: str
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    names: dict[str, str] = Field({})


def read(file: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in config.read_toml(file).items():
        listed = value if isinstance(value, list) else [value]
        if name not in _KNOWN:
            raise HubError(f"{file}: {name}: no such setting; there is {', '.join(_KNOWN)}")
        if name in _PATHS:
            found[name] = _path(file, name, value)
        elif name in _PATH_LISTS:
            found[name] = [_path(file, name, each) for each in listed]
        elif name == "convert":
            found[name] = [_conversion(file, each) for each in listed]
        else:
            found[name] = str(value)
    return found


def set_secret_keys(file: Path, paths: list[Path]) -> None:
    """All else stays as it was written."""
    document = tomlkit.parse(read_text(file))
    document["secret_key"] = [
        (each.relative_to(file.parent) if each.is_relative_to(file.parent) else each).as_posix() for each in paths
    ]
    write_durably(file, tomlkit.dumps(document).encode(), file.stat().st_mode & 0o777)


def _conversion(file: Path, given: object) -> SheetFolder:
    if not isinstance(given, dict):
        raise HubError(f"{file}: write each folder for spreadsheets as a table, [[convert]]")
    rule = config.validated(_Conversion, given, f"{file}: convert")
    return SheetFolder(**{**rule.model_dump(), "folder": _path(file, "convert.folder", rule.folder)})


def _path(file: Path, name: str, value: object) -> Path:
    text = str(value)
    if not text.isprintable():
        raise HubError(f"{file}: {name}: write a path that has backslashes in single quotes")
    if os.sep == "/" and re.search(r"\\|^[A-Za-z]:/", text):
        # Written on Windows. An earlier run may have made an empty folder of that very name, so the other comes first.
        for path in (file.parent / text.replace("\\", "/"), file.parent / text):
            if path.exists():
                return path
        raise HubError(f"{file}: {name}: {one_line(text)} is a Windows path, and is not there; write it with /")
    return file.parent / text
