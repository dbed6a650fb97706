"""PGP/MIME (RFC 3156), as far as getting the OpenPGP message out of it and into it."""

import base64
import os
import quopri
import re
import secrets
from collections.abc import Callable
from typing import IO

from ebthub.pgp.framing import HEAD

_HEADER = rb"[\w-]+:[^\n]*\n(?:[ \t]+\S[^\n]*\n)*"
# Real parts may lack the blank line.
HEADERS = re.compile(rb"(?:%s)*(?:\r?\n)?" % _HEADER)
_OWN_HEADERS = re.compile(rb"(?:(?=content-|mime-version:)%s)+(?:\r?\n)?" % _HEADER, re.I)
_ENCODING = re.compile(rb'^content-transfer-encoding:\s*"?(base64|quoted-printable)', re.I | re.M)
# The boundary is found in the body: headers often lack it.
_PART = re.compile(rb"^(--(?!---BEGIN PGP)[^\r\n]*[^\s])[ \t]*(\r?\n)(%s)" % HEADERS.pattern, re.M)


def unwrapped(file: IO[bytes], new_file: Callable[[], IO[bytes]]) -> IO[bytes]:
    """The OpenPGP message: `file` itself if it is bare."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(HEAD)
    found = _PART.search(head)
    if found is None or b"content-" not in found[3].lower() or b"\0" in head[: found.start()]:
        return without_headers(file, new_file)
    if b"application/pgp-encrypted" in found[3].lower():
        following = head.find(b"\n" + found[1], found.end() - 1) + 1
        second = _PART.match(head, following) if following else None
        # Some put the message itself in the part that should only give the version.
        found = second if second and second[1] == found[1] else found
    tail_at = file.seek(max(found.end(), size - HEAD))
    # Where lines end in LF alone, a CR before the last one belongs to the message.
    closing = re.search((rb"\n" if found[2] == b"\n" else rb"\r?\n") + re.escape(found[1]) + rb"--", file.read())
    return _content(file, found[3], found.end(), tail_at + closing.start() if closing else size, new_file())


def without_headers(file: IO[bytes], new_file: Callable[[], IO[bytes]]) -> IO[bytes]:
    """What follows the MIME headers at its start, decoded: `file` itself if it has none."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    found = _OWN_HEADERS.match(file.read(HEAD))
    file.seek(0)
    return _content(file, found[0], found.end(), size, new_file()) if found else file


def decoded(headers: bytes, content: bytes) -> bytes:
    """As much as can be, so that a part that was cut short is later seen to be."""
    if not (encoding := _ENCODING.search(headers)):
        return content
    if encoding[1].lower() != b"base64":
        return quopri.decodestring(content)
    letters = re.sub(rb"[^A-Za-z0-9+/]+", b"", content)
    return base64.b64decode(letters[: -1 if len(letters) % 4 == 1 else None] + b"==")


def _content(file: IO[bytes], headers: bytes, start: int, end: int, inner: IO[bytes]) -> IO[bytes]:
    left = end - file.seek(start)
    if _ENCODING.search(headers):
        inner.write(decoded(headers, file.read(left)))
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
