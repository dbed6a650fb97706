"""Sign and encrypt in this process, for the usual keys: RSA and Curve25519.

What it writes is the plainest OpenPGP there is: version 3 session keys, one integrity-protected packet, a one-pass
version 4 signature over binary data, and every length given in advance. Sequoia says which parts of a key may be used,
and every primitive is OpenSSL's.
"""

import hashlib
import io
import itertools
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import IO

import pysequoia
from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from ebthub.pgp import key_packets, packets, preferences
from ebthub.pgp.key_packets import AES_KEY_SIZES, DIGESTS, KeyPacket
from ebthub.pgp.keys import PublicKey, SecretKey
from ebthub.pgp.packets import Tag
from ebthub.pgp.signatures import OF_A_DOCUMENT, Signing

# Below this, compressing costs more than it saves.
WORTH_COMPRESSING = 128 * 1024
_SHA256 = 8
_INTEGRITY_HEADER = packets.header(Tag.INTEGRITY, 20)
# A subkey may expire while its key lives on, so Sequoia is asked again this often.
_JUDGED_FOR = 600

NewFile = Callable[[], IO[bytes]]


def seal(content: IO[bytes], recipients: Sequence[PublicKey], signer: SecretKey, new_file: NewFile) -> IO[bytes] | None:
    """For `recipients`, newest first, and last for the signer itself. None if a key is one for GnuPG."""
    period = int(time.time() // _JUDGED_FOR)
    readers = [_encrypting_parts(key.material, period) for key in (*reversed(recipients), signer.public)]
    choice, key = preferences.choose([each.material for each in recipients]), _signing_part(signer.material, period)
    if not (key and all(readers)) or DIGESTS[choice.digest].digest_size < key.least_digest:
        return None

    size = content.seek(0, os.SEEK_END)
    is_large = size > WORTH_COMPRESSING
    pieces = _signed(content, size, Signing(key, choice.digest))
    compressed = is_large and choice.compression != packets.UNCOMPRESSED
    with new_file() if is_large else io.BytesIO() as inner:
        inner.writelines(_compressed(pieces, choice.compression) if compressed else pieces)
        framing = packets.header(Tag.COMPRESSED, inner.tell()) if compressed else b""
        inner_size = len(framing) + inner.tell()
        inner.seek(0)
        sealed = new_file() if is_large else io.BytesIO()
        parts = {part.key_id: part for each in readers for part in each}.values()
        sealed.writelines(
            _encrypted(itertools.chain([framing], packets.blocks(inner)), inner_size, parts, choice.cipher)
        )
    sealed.seek(0)
    return sealed


def encrypting_parts(material: bytes) -> list[KeyPacket]:
    return _encrypting_parts(material, int(time.time() // _JUDGED_FOR))


def sign_detached(data: bytes, signer: SecretKey, kind: int = OF_A_DOCUMENT) -> bytes | None:
    key = _signing_part(signer.material, int(time.time() // _JUDGED_FOR))
    if key is None or DIGESTS[_SHA256].digest_size < key.least_digest:
        return None
    signing = Signing(key, _SHA256, kind)
    signing.update(data)
    return signing.finish()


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


@lru_cache(maxsize=1024)
def _encrypting_parts(material: bytes, _period: int) -> list[KeyPacket]:
    """Newest first, since some readers try only the first. Sequoia shows its choice in a message that it encrypts."""
    try:
        trial = pysequoia.encrypt(b"", [pysequoia.Cert.from_bytes(material)], armor=False)
    except RuntimeError:
        return []
    parts = key_packets.usual_parts(material)
    # The key id opens a version 3 packet. In version 6 it is the end of the fingerprint.
    ids = [body[1:9] if body[0] == 3 else body[15:23] for tag, body in packets.split(trial) if tag == Tag.SESSION_KEY]
    if not all(each in parts and parts[each].can_wrap for each in ids):
        return []
    chosen = sorted((parts[each] for each in ids), key=lambda part: -part.created)
    return [part for part in chosen if not part.is_primary] or chosen


@lru_cache(maxsize=16)
def _signing_part(material: bytes, _period: int) -> KeyPacket | None:
    try:
        trial = pysequoia.sign(pysequoia.Tsk.from_bytes(material).signer(), b"", armor=False)
    except RuntimeError:
        return None
    part = key_packets.usual_parts(material).get(next(packets.split(trial))[1][4:12])
    return part if part and part.can_sign else None
