"""ASCII armour (RFC 4880, section 6): written strictly, and read as editors, shells and hand-written code leave it."""

import base64
import binascii
import codecs
import re
from collections.abc import Iterator
from functools import cache
from typing import IO

from ebthub.pgp.packets import BLOCK, Malformed, blocks

# Header lines have a colon, which base64 never has. The blank line after them is often missing.
_OPENING = re.compile(rb"-----BEGIN PGP (?!SIGNED )[A-Z ]+-----(?:\s*[A-Za-z][\w-]*:[^\r\n]*)*")
# Base64 with no frame at all, of a session key packet.
_BARE = re.compile(rb"\s*(?=(?:h[A-Z]|w[A-Za-z])[A-Za-z0-9+/]{40})(?=[A-Za-z0-9+/=\s]+\Z)")
_SPACE = b" \t\r\n"
_LINE = 48
_POLYNOMIAL = 0x1864CFB
_INITIAL = 0xB704CE


def write(source: IO[bytes], target: IO[bytes], kind: str = "MESSAGE") -> None:
    source.seek(0)
    target.write(f"-----BEGIN PGP {kind}-----\n\n".encode())
    checksum = _INITIAL
    while data := source.read(_LINE * 4096):
        checksum, letters = _crc24(data, checksum), base64.b64encode(data)
        target.write(b"\n".join([letters[at : at + 64] for at in range(0, len(letters), 64)]) + b"\n")
    target.write(b"=" + base64.b64encode(checksum.to_bytes(3)) + f"\n-----END PGP {kind}-----\n".encode())


def first_bytes(head: bytes) -> bytes | None:
    """What the start of an armoured file stands for. None if it is not armoured."""
    text = _narrow(head)
    if (opening := _OPENING.search(text) or _BARE.match(text)) is None:
        return None
    letters = re.split(rb"[^A-Za-z0-9+/]", text[opening.end() :].translate(None, _SPACE), maxsplit=1)[0]
    return base64.b64decode(letters[: len(letters) // 4 * 4])


def is_closed(head: bytes, tail: bytes) -> bool:
    return not _OPENING.search(_narrow(head)) or b"-----END PGP" in tail.replace(b"\0", b"")


def read(source: IO[bytes], target: IO[bytes], head_size: int) -> None:
    """Take the armour off a file whose first `head_size` bytes show that it has some. Raises Malformed."""
    source.seek(0)
    head = source.read(head_size)
    is_wide, text = _is_wide(head), _narrow(head)
    opening = _OPENING.search(text)
    rest = (block.replace(b"\0", b"") if is_wide else block for block in blocks(source))
    letters, checksum = text[opening.end() if opening else 0 :], _INITIAL
    try:
        while b"-" not in letters and (more := next(rest, None)) is not None:
            letters = (letters + more).translate(None, _SPACE)
            # The padding and the checksum are kept back until the end is seen.
            whole = max(0, len(letters.partition(b"-")[0]) // 4 * 4 - 12)
            checksum = _put(letters[:whole], target, checksum)
            letters = letters[whole:]
        letters, _, closing = letters.translate(None, _SPACE).partition(b"-")
        stated = re.search(rb"=(?:3D)?([A-Za-z0-9+/]{4})\Z", letters[-7:])
        letters = (letters[: -len(stated[0])] if stated else letters).rstrip(b"=")
        checksum = _put(letters + b"=" * (-len(letters) % 4), target, checksum)
    except binascii.Error:
        raise Malformed("its armour holds characters that do not belong there") from None
    if opening:
        _require_lone_end(closing, rest)
    if stated and base64.b64decode(stated[1]) != checksum.to_bytes(3):
        raise Malformed("its armour does not match its checksum, so it was changed on the way")


def _put(letters: bytes, target: IO[bytes], checksum: int) -> int:
    target.write(data := base64.b64decode(letters, validate=True))
    return _crc24(data, checksum)


def _require_lone_end(closing: bytes, rest: Iterator[bytes]) -> None:
    closing += next(rest, b"").translate(None, _SPACE)
    if not closing.startswith(b"----ENDPGP"):
        raise Malformed("its armour is cut short, or broken into")
    while b"-----BEGINPGP" not in closing:
        if (more := next(rest, None)) is None:
            return
        closing = closing[-16:] + more.translate(None, _SPACE)
    raise Malformed("it holds more than one armoured message; send each by itself")


def _is_wide(head: bytes) -> bool:
    return head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, b"-\0-\0", b"\0-\0-"))


def _narrow(head: bytes) -> bytes:
    """PowerShell's `>` saves text as UTF-16, and Notepad puts a byte-order mark first."""
    return (head.replace(b"\0", b"") if _is_wide(head) else head).lstrip(b"\xef\xbb\xbf\xfe\xff")


def _crc24(data: bytes, before: int) -> int:
    for at in range(0, len(data), BLOCK):
        piece = data[at : at + BLOCK]
        before = _remainder(before << 8 * len(piece) ^ int.from_bytes(piece) << 24)
    return before


def _remainder(value: int) -> int:
    """Of a polynomial over GF(2). It is folded in halves: a loop over the bytes would be far too slow."""
    while value.bit_length() > 128:
        half = 1 << (value.bit_length() - 32).bit_length() - 1
        value = value & (1 << half) - 1 ^ _product(value >> half, _power(half))
    while (excess := value.bit_length() - 25) >= 0:
        value ^= _POLYNOMIAL << excess
    return value


def _product(large: int, small: int) -> int:
    result = 0
    for bit in range(small.bit_length()):
        if small >> bit & 1:
            result ^= large << bit
    return result


@cache
def _power(exponent: int) -> int:
    """The remainder of x to a power of two."""
    return 2 if exponent == 1 else _remainder(_product(_power(exponent // 2), _power(exponent // 2)))
