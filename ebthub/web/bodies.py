"""The body of another server's response: unpacked, kept within a limit, and known to be whole."""

import codecs
import json
import os
import re
import zlib
from contextlib import suppress
from typing import IO

from ebthub.basics.text import one_line
from ebthub.pgp import framing
from ebthub.web.responses import BadAnswer, Headers, NoAnswer

_STEP = 256 * 1024
_GZIP, _ZLIB, _BARE = 31, 15, -15
_ROOT = re.compile(rb"<([A-Za-z_][\w:.-]*)")
_COMMENT = re.compile(rb"<!--.*?-->", re.S)
_BOUNDARY = re.compile(rb"^--(?!---BEGIN PGP)[^\r\n]*\S", re.M)


class TooLarge(BadAnswer):
    pass


class Body:
    """We ask for no compression, but some proxies compress all the same."""

    def __init__(self, headers: Headers, limit: int, target: IO[bytes]) -> None:
        listed = (each.strip().lower() for value in headers.get("content-encoding", ()) for each in value.split(","))
        codings = [each for each in listed if each not in ("", "identity")]
        if {"br", "zstd", "compress", "x-compress"} & set(codings) or len(codings) > 1:
            raise BadAnswer(f"its answer has the Content-Encoding {one_line(', '.join(codings), 40)}, unasked")
        # Any other word is taken for a slip: hand-written servers put "UTF-8" or "binary" there.
        self._is_packed = bool({"gzip", "x-gzip", "deflate"} & set(codings))
        self._limit, self._left, self._target = limit, limit, target
        self._inflater: zlib._Decompress | None = None
        self._pending = b""

    def write(self, data: bytes) -> None:
        if not self._is_packed:
            return self._keep(data)
        self._pending += data
        while self._pending:
            if self._inflater is None or self._inflater.eof:
                # A gzip stream may have several members, and zeros after them.
                self._pending = self._pending.lstrip(b"\0") if self._inflater else self._pending
                if len(self._pending) < 2:
                    break
                self._inflater = zlib.decompressobj(_GZIP if self._inflater else _form_of(self._pending))
            self._inflate(self._inflater)
        return None

    def end(self) -> None:
        if self._pending or (self._inflater and not self._inflater.eof):
            raise NoAnswer("its compressed answer was cut short")

    def require_whole(self, *, ended_in_order: bool) -> None:
        """For a body of no stated length. The target must be readable.

        RFC 9112 counts such a body as whole after its last chunk, or after TLS's close_notify. But many servers send no
        close_notify, and a proxy sends both even if the server behind it broke off. So the content decides if it can.
        """
        is_whole = _shows_its_end(self._target)
        self._target.seek(0, os.SEEK_END)
        if is_whole is False:
            raise NoAnswer("its answer was cut short")
        if not (is_whole or ended_in_order):
            raise NoAnswer("its answer may be cut short: it states no length, and the connection broke off")

    def _inflate(self, inflater: "zlib._Decompress") -> None:
        try:
            while data := inflater.decompress(self._pending, _STEP):
                self._keep(data)
                self._pending = inflater.unconsumed_tail
                if inflater.eof:
                    break
        except zlib.error:
            raise BadAnswer("its answer is not compressed as its Content-Encoding says") from None
        self._pending = inflater.unused_data

    def _keep(self, data: bytes) -> None:
        self._left -= len(data)
        if self._left < 0:
            raise TooLarge(f"its answer is over the limit of {self._limit:,} bytes")
        self._target.write(data)


def _form_of(start: bytes) -> int:
    """Some servers send "deflate" without zlib's header."""
    if start.startswith(b"\x1f\x8b"):
        return _GZIP
    return _ZLIB if start[0] & 0x0F == 8 and int.from_bytes(start[:2]) % 31 == 0 else _BARE


def _shows_its_end(file: IO[bytes]) -> bool | None:
    """None if the content does not tell."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - framing.HEAD))
    tail = file.read()
    file.seek(0)
    head = file.read(framing.HEAD)
    if framing.begins_as_encrypted(head):
        return framing.is_whole(file)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head, tail = head[2:].replace(b"\0", b""), tail.replace(b"\0", b"")
    head, tail = (_COMMENT.sub(b"", each).removeprefix(codecs.BOM_UTF8).strip().lower() for each in (head, tail))
    if head.startswith(b"{"):
        file.seek(0)
        with suppress(ValueError, RecursionError):
            return isinstance(json.load(file), dict)
    elif head.startswith(b"<"):
        root = _ROOT.search(head)
        return bool(root and tail.endswith(b"</%s>" % root[1])) or None
    elif boundary := _BOUNDARY.search(head):
        return tail.endswith(boundary[0] + b"--") or None
    return None
