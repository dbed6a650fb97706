"""File names that are safe on any system."""

import hashlib
import re
from urllib.parse import quote

_RESERVED_BY_WINDOWS = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.I)


def safe(doc_id: str) -> str:
    """The hub chooses a doc_id, and must not thereby choose a path, or a device."""
    name = quote(doc_id, safe="").replace(".", "%2E")
    if _RESERVED_BY_WINDOWS.fullmatch(name):
        return f"%{ord(name[0]):02X}{name[1:]}"
    return name if len(name) <= 100 else hashlib.sha256(doc_id.encode()).hexdigest()
