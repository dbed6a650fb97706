"""Decrypt and verify in this process, for the plainest messages. All others are declined, and left to GnuPG.

That is: version 3 session keys for RSA or ECDH, AES with an integrity packet, at most one compression, and one
binary document with one one-pass signature. Sequoia verifies it. Nothing is returned until both checks have passed.
"""

import hashlib
import hmac
import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import IO

from cryptography.hazmat.decrepit.ciphers.modes import CFB
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from ebthub.pgp import key_packets, packets, validity, verifier
from ebthub.pgp.key_packets import AES_KEY_SIZES, ECDH, RSA, KeyPacket
from ebthub.pgp.keys import PublicKey
from ebthub.pgp.packets import Body, Malformed, Source, Tag, take, take_number
from ebthub.pgp.validity import Use
from ebthub.pgp.verifier import Declined

_PREFIX, _INTEGRITY = 18, 22
_LONGEST_PACKET = 8192
_MOST_READERS = 64
_ELGAMAL = 16
_UNUSUAL = "it is in a form that only GnuPG opens"
# The same words whether the session key or the content was at fault.
_DAMAGED = "it was damaged after it was encrypted"

NewFile = Callable[[], IO[bytes]]


def readers_in(secret: bytes) -> dict[bytes, KeyPacket]:
    """By key id."""
    try:
        # The secret key has all the subkeys, and the public key that goes with it may lack the expired ones.
        whole = PublicKey("", key_packets.public_half(secret), "", None)
    except key_packets.Unusual:
        return {}
    found = (key_packets.usual_parts(secret)[part.key_id] for part in validity.usable(whole, Use.DECRYPT, 0))
    return {each.key_id: each for each in found if each.can_unwrap}


def open_message(
    sealed: IO[bytes],
    readers: Mapping[bytes, KeyPacket],
    senders: Sequence[PublicKey],
    limit: int,
    new_file: NewFile,
    at: float,
) -> tuple[IO[bytes], str]:
    """The content and its signer. Raises Declined."""
    sealed.seek(0)
    with new_file() as inner, ExitStack() as unless_good:
        content = unless_good.enter_context(new_file())
        try:
            _decrypt(sealed, readers, inner)
            signature = _unpack(packets.stream(inner), content, limit)
        except Malformed:
            raise Declined(_DAMAGED) from None
        signer = verifier.verify(content, signature, senders, at)
        unless_good.pop_all()
    content.seek(0)
    return content, signer


def _decrypt(sealed: IO[bytes], readers: Mapping[bytes, KeyPacket], inner: IO[bytes]) -> None:
    found = packets.stream(sealed)
    wrapped: dict[bytes, bytes] = {}
    tag, body = _next(found)
    while tag == Tag.SESSION_KEY and len(wrapped) < _MOST_READERS:
        packet = _session_key_packet(_whole(body))
        if packet[1:9] in wrapped:
            raise Declined(_UNUSUAL)
        wrapped[packet[1:9]] = packet
        tag, body = _next(found)
    if tag != Tag.PROTECTED or take(body, 1) != b"\1":
        raise Declined(_UNUSUAL)
    ours = next((each for each in wrapped if each in readers and wrapped[each][9] == readers[each].algorithm), None)
    if ours is None:
        raise Declined(
            f"it is encrypted for key {', '.join(each.hex().upper() for each in wrapped)}, which is not ours"
        )

    decryptor = Cipher(algorithms.AES(_session_key(readers[ours], wrapped[ours])), CFB(bytes(16))).decryptor()
    prefix = decryptor.update(take(body, _PREFIX))
    integrity, held_back = hashlib.sha1(prefix), b""
    for block in packets.blocks(body):
        clear = held_back + decryptor.update(block)
        clear, held_back = clear[:-_INTEGRITY], clear[-_INTEGRITY:]
        integrity.update(clear)
        inner.write(clear)
    integrity.update(header := packets.header(Tag.INTEGRITY, 20))
    if not hmac.compare_digest(held_back + prefix[-2:], header + integrity.digest() + prefix[-4:-2]):
        raise Declined(_DAMAGED)
    _require_end(found)
    inner.seek(0)


def _session_key_packet(packet: bytes) -> bytes:
    """Others' are checked too, since GnuPG may stop at one that it cannot read."""
    source = io.BytesIO(packet)
    version, *_, algorithm = take(source, 10)
    if version != 3 or algorithm not in (RSA, ECDH, _ELGAMAL):
        raise Declined(_UNUSUAL)
    numbers = [take_number(source) for _ in range(2 if algorithm == _ELGAMAL else 1)]
    if algorithm == ECDH:
        numbers.append(take(source, take(source, 1)[0]))
    if source.read(1) or not all(16 <= len(each) <= 2048 for each in numbers):
        raise Declined(_UNUSUAL)
    return packet


def _session_key(reader: KeyPacket, packet: bytes) -> bytes:
    """A made-up one if the unwrapping fails, so that the failure comes when and as any other damage would."""
    made_up = os.urandom(32)
    try:
        cipher, *key, high, low = reader.unwrap(packet[10:])
    except ValueError:
        return made_up
    return bytes(key) if len(key) == AES_KEY_SIZES.get(cipher) and sum(key) % 65536 == high * 256 + low else made_up


def _unpack(found: Iterator[tuple[int, Body]], content: IO[bytes], limit: int, *, is_outermost: bool = True) -> bytes:
    """Returns the signature."""
    tag, body = _next(found)
    if tag == Tag.COMPRESSED and is_outermost:
        inflating = packets.Inflating(body)
        signature = _unpack(packets.stream(inflating), content, limit, is_outermost=False)
        if inflating.has_excess:
            raise Declined(_UNUSUAL)
    else:
        announcement = _whole(body) if tag == Tag.ONE_PASS else b""
        tag, body = _next(found)
        if tag != Tag.LITERAL or take(body, 1) != b"b" or take(body, take(body, 1)[0] + 4).startswith(b"_CONSOLE"):
            raise Declined(_UNUSUAL)
        _copy(body, content, limit)
        tag, body = _next(found)
        signature = _whole(body)
        if tag != Tag.SIGNATURE or announcement != verifier.announcement_of(signature):
            raise Declined(_UNUSUAL)
    _require_end(found)
    return signature


def _copy(source: Source, target: IO[bytes], limit: int) -> None:
    for block in packets.blocks(source):
        if (limit := limit - target.write(block)) < 0:
            raise Declined("it expands to more than the limit")


def _next(found: Iterator[tuple[int, Body]]) -> tuple[int, Body]:
    if (packet := next(found, None)) is None:
        raise Declined(_UNUSUAL)
    return packet


def _require_end(found: Iterator[tuple[int, Body]]) -> None:
    if next(found, None):
        raise Declined(_UNUSUAL)


def _whole(body: Body) -> bytes:
    if body.size is None or body.size > _LONGEST_PACKET:
        raise Declined(_UNUSUAL)
    return take(body, body.size)
