"""Tell from its first bytes, without any key, what kind of thing a file is (RFC 4880, sections 4 and 6)."""

import codecs
import os
import re
import zlib
from enum import Enum
from typing import IO, NamedTuple

from ebthub.pgp import armour

HEAD = 4096
_MOST_PIECES = 1_000_000
_BEGIN = b"-----BEGIN PGP MESSAGE-----"

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CLEAR_MARKS = (codecs.BOM_UTF16_LE + b"<\0", codecs.BOM_UTF16_BE + b"\0<", b"<\0?\0", b"\0<\0?", b"PK\3\4")
# A session key packet's first byte, after it has been through a text decoder.
_AS_TEXT = (codecs.BOM_UTF16_LE, *(each.encode() for each in "\ufffd\x84\x85\u201e\u2026\xc1"))


class Framing(Enum):
    ENCRYPTED = "encrypted"
    SIGNED = "only signed"
    PLAIN = "plain text"
    # Perhaps an encrypted message that was damaged; only trying will tell.
    UNKNOWN = "unknown"


class PacketHeader(NamedTuple):
    tag: int
    start: int
    # 0 where it is not given in advance.
    length: int


def recognise(head: bytes) -> Framing:
    head = head[:HEAD].removeprefix(codecs.BOM_UTF8)
    if head.lstrip().startswith(b"-----BEGIN PGP SIGNED MESSAGE-----"):
        return Framing.SIGNED
    if head.lstrip().startswith(b"<") and not _CONTROL.search(head):
        return Framing.PLAIN
    if is_armoured(head):
        return _first_packet(binary(head))
    if (found := _first_packet(head)) is not Framing.UNKNOWN:
        return found
    if head.startswith(_CLEAR_MARKS) or not (_CONTROL.search(head) or b"PGP MESSAGE" in head):
        return Framing.PLAIN
    return Framing.UNKNOWN


def begins_as_encrypted(head: bytes) -> bool:
    """True also for the first few bytes of such a message, which are too few for `recognise`."""
    if len(head) < 8:
        return head[:1] in (b"\x84", b"\x85", b"\xc1") or (head != b"" and _BEGIN.startswith(head))
    return _BEGIN.startswith(head[: len(_BEGIN)]) or recognise(head) is Framing.ENCRYPTED


def is_armoured(head: bytes) -> bool:
    # A packet's first byte has its top bit set, and what follows may hold armour as content.
    return _first_packet(head) is Framing.UNKNOWN and armour.first_bytes(head) is not None


def binary(head: bytes) -> bytes:
    """The first bytes of a message, without its armour if it has any."""
    return armour.first_bytes(head) or b"" if is_armoured(head) else head


def ailment(head: bytes) -> str | None:
    """Why a file cannot be decrypted, where its first bytes tell. GnuPG would call them all damaged."""
    if head.startswith(_AS_TEXT) and not is_armoured(head):
        return "it is binary data that was saved or sent as text; have gpg write the file itself, or use --armor"
    header = packet_header(data := binary(head))
    if header is None:
        return None
    if header.tag in (5, 6):
        return "it is an OpenPGP key, not a message"
    if header.tag == 3:
        return "it is encrypted with a passphrase, not for our public key"
    if (header.tag, data[header.start]) == (1, 6):
        return "it is in RFC 9580's AEAD form (SEIPDv2), which our key does not invite; import our key again"
    return None


def packet_header(data: bytes) -> PacketHeader | None:
    if len(data) < 8 or not data[0] & 0x80:
        return None
    if not data[0] & 0x40:
        start = (2, 3, 5, 1)[data[0] & 3]
        return PacketHeader(data[0] >> 2 & 0x0F, start, int.from_bytes(data[1:start]))
    if data[1] == 255:
        return PacketHeader(data[0] & 0x3F, 6, int.from_bytes(data[2:6]))
    if 192 <= data[1] < 224:
        return PacketHeader(data[0] & 0x3F, 3, (data[1] - 192) * 256 + data[2] + 192)
    return PacketHeader(data[0] & 0x3F, 2, data[1] if data[1] < 192 else 0)


def _first_packet(data: bytes, *, inflate: bool = True) -> Framing:
    if (header := packet_header(data)) is None:
        return Framing.UNKNOWN
    tag, body = header.tag, data[header.start :]
    if (tag == 1 and body[0] in (2, 3, 6)) or (tag == 3 and body[0] in (4, 5, 6)):
        return Framing.ENCRYPTED
    if tag == 10 and body.startswith(b"PGP"):
        return _first_packet(body[3:], inflate=False)
    if (tag == 4 and body[0] in (3, 6) and body[1] in (0, 1)) or (tag == 2 and body[:2] in (b"\3\5", b"\4\0")):
        return Framing.SIGNED
    if tag == 11 and body[:1] in (b"b", b"t", b"u") and not _CONTROL.search(body[2 : 2 + body[1]]):
        return Framing.PLAIN
    if tag == 8 and inflate:
        if body[1:4] == b"BZh":
            # bzip2 yields nothing until a whole block is in. Encryption always goes outside compression.
            return Framing.SIGNED
        if body[0] in (1, 2):
            try:
                inner = zlib.decompressobj(-15 if body[0] == 1 else 15).decompress(body[1:], HEAD)
            except zlib.error:
                return Framing.UNKNOWN
            return _first_packet(inner, inflate=False)
    return Framing.UNKNOWN


def is_cut_short(file: IO[bytes]) -> bool:
    return is_whole(file) is False


def is_whole(file: IO[bytes]) -> bool | None:
    """Whether its armour closes, or its last packet has all the bytes that it promises. None if nothing tells."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if is_armoured(head := file.read(HEAD)):
        file.seek(max(0, size - HEAD))
        return armour.is_closed(head, file.read())
    if head and _BEGIN.startswith(head[: len(_BEGIN)]) and b"-----END" not in head:
        return False
    at, continued, tag = 0, False, 0
    for _ in range(_MOST_PIECES):
        if at >= size:
            # A session key is never the last packet.
            return at == size and not continued and tag not in (1, 3)
        file.seek(at)
        # A piece that continues a packet has a length and no tag; with one put in front, it reads the same way.
        data = (b"\xc0" * continued + file.read(8)).ljust(8, b"\0")
        header = packet_header(data)
        if header is None or header.start == 1:
            return None
        partial = bool(data[0] & 0x40) and 224 <= data[1] < 255
        at += header.start - continued + (1 << (data[1] & 0x1F) if partial else header.length)
        continued, tag = partial, header.tag
    return None
