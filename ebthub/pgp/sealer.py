"""Sign and encrypt in this process, for the usual keys: RSA, Curve25519 and the NIST curves.

What it writes is the plainest OpenPGP there is: version 3 session keys, one integrity-protected packet, a one-pass
version 4 signature over binary data, and every length given in advance. Every primitive is OpenSSL's.
"""

import hashlib
import io
import itertools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO

from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from ebthub.pgp import packets
from ebthub.pgp.key_packets import AES_KEY_SIZES, KeyPacket
from ebthub.pgp.packets import Tag
from ebthub.pgp.preferences import Choice
from ebthub.pgp.signatures import Signing

# Below this, compressing costs more than it saves.
WORTH_COMPRESSING = 128 * 1024
_INTEGRITY_HEADER = packets.header(Tag.INTEGRITY, 20)
NewFile = Callable[[], IO[bytes]]


def seal(
    content: IO[bytes], readers: Iterable[KeyPacket], signer: KeyPacket, choice: Choice, new_file: NewFile
) -> IO[bytes]:
    size = content.seek(0, os.SEEK_END)
    is_large = size > WORTH_COMPRESSING
    pieces = _signed(content, size, Signing(signer, choice.digest))
    compressed = is_large and choice.compression != packets.UNCOMPRESSED
    with new_file() if is_large else io.BytesIO() as inner:
        inner.writelines(_compressed(pieces, choice.compression) if compressed else pieces)
        framing = packets.header(Tag.COMPRESSED, inner.tell()) if compressed else b""
        inner_size = len(framing) + inner.tell()
        inner.seek(0)
        sealed = new_file() if is_large else io.BytesIO()
        sealed.writelines(
            _encrypted(itertools.chain([framing], packets.blocks(inner)), inner_size, readers, choice.cipher)
        )
    sealed.seek(0)
    return sealed


def _signed(content: IO[bytes], size: int, signing: Signing) -> Iterator[bytes]:
    about = b"b\0" + signing.moment.to_bytes(4)
    yield signing.announcement() + packets.header(Tag.LITERAL, len(about) + size) + about
    content.seek(0)
    while size and (block := content.read(min(size, packets.BLOCK))):
        size -= len(block)
        signing.update(block)
        yield block
    if size:
        raise OSError("the file shrank while it was being sealed")
    yield signing.finish()


def _compressed(pieces: Iterable[bytes], algorithm: int) -> Iterator[bytes]:
    # PGP 2's window, which some readers of ZIP still assume.
    deflater = zlib.compressobj(1, wbits=-13 if algorithm == packets.ZIP else 15)
    yield bytes([algorithm])
    yield from map(deflater.compress, pieces)
    yield deflater.flush()


def _encrypted(pieces: Iterable[bytes], size: int, readers: Iterable[KeyPacket], cipher: int) -> Iterator[bytes]:
    key, prefix = os.urandom(AES_KEY_SIZES[cipher]), os.urandom(16)
    secret = bytes([cipher]) + key + (sum(key) % 65536).to_bytes(2)
    for reader in readers:
        yield packets.packet(Tag.SESSION_KEY, b"\3" + reader.key_id + bytes([reader.algorithm]) + reader.wrap(secret))
    yield packets.header(Tag.PROTECTED, 1 + 18 + size + 22) + b"\1"
    encryptor, integrity = Cipher(algorithms.AES(key), CFB(bytes(16))).encryptor(), hashlib.sha1()
    for piece in itertools.chain([prefix + prefix[-2:]], pieces, [_INTEGRITY_HEADER]):
        integrity.update(piece)
        yield encryptor.update(piece)
    yield encryptor.update(integrity.digest())
