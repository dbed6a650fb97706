"""Write and split OpenPGP packets (RFC 4880, section 4). Nothing here knows a key or a cipher."""

import bz2
import io
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import Protocol

BLOCK = 256 * 1024
_DEEPEST = 4


class Tag(IntEnum):
    SESSION_KEY = 1
    SIGNATURE = 2
    PASSPHRASE = 3
    ONE_PASS = 4
    SECRET_KEY = 5
    PUBLIC_KEY = 6
    SECRET_SUBKEY = 7
    COMPRESSED = 8
    MARKER = 10
    LITERAL = 11
    USER_ID = 13
    PUBLIC_SUBKEY = 14
    USER_ATTRIBUTE = 17
    PROTECTED = 18
    INTEGRITY = 19
    AEAD = 20


PRIMARY_KEYS = (Tag.PUBLIC_KEY, Tag.SECRET_KEY)
KEYS = (*PRIMARY_KEYS, Tag.PUBLIC_SUBKEY, Tag.SECRET_SUBKEY)
UNCOMPRESSED, ZIP, ZLIB, BZIP2 = range(4)


class Malformed(ValueError):
    pass


class Source(Protocol):
    def read(self, size: int, /) -> bytes: ...


def length(size: int) -> bytes:
    if size < 192:
        return bytes([size])
    return (size - 192 + (192 << 8)).to_bytes(2) if size < 8384 else b"\xff" + size.to_bytes(4)


def header(tag: int, size: int) -> bytes:
    return bytes([0xC0 | tag]) + length(size)


def packet(tag: int, body: bytes) -> bytes:
    return header(tag, len(body)) + body


def number(digits: bytes) -> bytes:
    """As a multiprecision integer."""
    digits = digits.lstrip(b"\0")
    return int.from_bytes(digits).bit_length().to_bytes(2) + digits


def take(source: Source, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := source.read(size - len(data))):
            raise Malformed("a packet is cut short")
        data += more
    return data


def take_number(source: Source) -> bytes:
    return take(source, (int.from_bytes(take(source, 2)) + 7) // 8)


def blocks(source: Source) -> Iterator[bytes]:
    return iter(lambda: source.read(BLOCK), b"")


def stream(source: Source) -> Iterator[tuple[int, "Body"]]:
    """Each packet's tag and body. A body can be read only until the next is asked for."""
    while first := source.read(1):
        body = Body(source, first[0])
        yield body.tag, body
        for _ in blocks(body):
            pass


def split(data: bytes) -> Iterator[tuple[int, bytes]]:
    return ((tag, b"".join(blocks(body))) for tag, body in stream(io.BytesIO(data)))


def literal(message: Source, depth: int = 0) -> Iterator[bytes]:
    """The document inside a message that is not encrypted, exactly as it stands there."""
    for tag, body in stream(message):
        if tag == Tag.COMPRESSED and depth < _DEEPEST:
            yield from literal(Inflating(body), depth + 1)
        elif tag == Tag.LITERAL:
            _format, name_length = take(body, 2)
            take(body, name_length + 4)
            yield from blocks(body)


class Body:
    def __init__(self, source: Source, first: int) -> None:
        if not first & 0x80:
            raise Malformed("this is not a packet")
        self._source = source
        self._continues = False
        # None where the packet runs to the end of its source.
        self._left: int | None = None
        if first & 0x40:
            self.tag = first & 0x3F
            self._next_piece()
        else:
            self.tag = first >> 2 & 0x0F
            if first & 3 != 3:
                self._left = int.from_bytes(take(source, 1 << (first & 3)))
        # None unless it was given in advance.
        self.size = None if self._continues else self._left

    def read(self, size: int, /) -> bytes:
        while self._left == 0 and self._continues:
            self._next_piece()
        if self._left is None:
            return self._source.read(size)
        data = take(self._source, min(size, self._left))
        self._left -= len(data)
        return data

    def _next_piece(self) -> None:
        (first,) = take(self._source, 1)
        self._continues = 224 <= first < 255
        if self._continues:
            self._left = 1 << (first & 0x1F)
        elif first == 255:
            self._left = int.from_bytes(take(self._source, 4))
        else:
            self._left = first if first < 192 else (first - 192 << 8) + take(self._source, 1)[0] + 192


class Inflating:
    """A compressed packet's content, expanded only as far as it is read."""

    def __init__(self, body: Source) -> None:
        self._body = body
        (algorithm,) = take(body, 1)
        if algorithm > BZIP2:
            raise Malformed("its compression is unknown")
        self._zlib = zlib.decompressobj(-15 if algorithm == ZIP else 15) if algorithm in (ZIP, ZLIB) else None
        self._bzip2 = bz2.BZ2Decompressor() if algorithm == BZIP2 else None

    @property
    def has_excess(self) -> bool:
        """Once it has been read: whether anything follows the end of the compressed data."""
        inflater = self._zlib or self._bzip2
        return bool((inflater and inflater.unused_data) or self._body.read(1))

    def read(self, size: int, /) -> bytes:
        inflater = self._zlib or self._bzip2
        if inflater is None:
            return self._body.read(size)
        while not inflater.eof:
            pending = self._zlib.unconsumed_tail if self._zlib else b""
            hungry = self._bzip2.needs_input if self._bzip2 else not pending
            fed = self._body.read(BLOCK // 4) if hungry else pending
            try:
                if data := inflater.decompress(fed, size):
                    return data
            except (zlib.error, OSError):
                raise Malformed("its compressed data is damaged") from None
            if hungry and not fed and not inflater.eof:
                raise Malformed("its compressed data is cut short")
        return b""
