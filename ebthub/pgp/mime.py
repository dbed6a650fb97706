"""PGP/MIME (RFC 3156), as far as getting the OpenPGP message out of it and into it."""

import base64
import binascii
import os
import re
import secrets
from collections.abc import Callable
from typing import IO

from ebthub.pgp.framing import HEAD

# The control part, and then the second part's headers. The boundary is found in the body: headers often lack it.
_PARTS = re.compile(
    rb"^(--[^\r\n]+?)[ \t]*\r?\ncontent-type:\s*application/pgp-encrypted.*?^\1[ \t]*\r?\n"
    rb"((?:[\w-]+:[^\n]*\n|[ \t]+\S[^\n]*\n)*)(?:\r?\n)?",
    re.I | re.S | re.M,
)


def unwrapped(file: IO[bytes], new_file: Callable[[], IO[bytes]]) -> IO[bytes]:
    """The OpenPGP message: `file` itself if it is bare."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    found = _PARTS.search(file.read(HEAD))
    if found is None:
        file.seek(0)
        return file
    tail_at = file.seek(max(found.end(), size - HEAD))
    closing = re.search(rb"\r?\n" + re.escape(found[1]) + rb"--", file.read())
    left, inner = (tail_at + closing.start() if closing else size) - found.end(), new_file()
    file.seek(found.end())
    if re.search(rb"content-transfer-encoding:\s*base64", found[2], re.I):
        try:
            inner.write(base64.b64decode(file.read(left) + b"=="))
        except binascii.Error:
            inner.write(b"\0")
    else:
        while block := file.read(min(left, 1024 * 1024)):
            left -= inner.write(block)
    inner.seek(0)
    return inner


def wrapping() -> tuple[str, bytes, bytes]:
    """A Content-Type, and what goes before and after an armoured message."""
    boundary = f"PGP{secrets.token_hex(12)}"
    before = (
        f"--{boundary}\r\nContent-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n\r\n"
        f"--{boundary}\r\nContent-Type: application/octet-stream\r\n\r\n"
    )
    content_type = f'multipart/encrypted; boundary={boundary}; protocol="application/pgp-encrypted"'
    return content_type, before.encode(), f"\r\n--{boundary}--".encode()
