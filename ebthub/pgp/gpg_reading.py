"""Have GnuPG take a message apart, within a size limit and with its exact bytes. Nothing is judged here."""

import hashlib
import io
import os
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import IO, cast

from ebthub.pgp import framing, packets
from ebthub.pgp.faults import TooLarge
from ebthub.pgp.framing import Framing
from ebthub.pgp.gpg import GnuPG, Report

_MARGIN = 256 * 1024
# The formats "t" and "u", as gpg reports them.
_TEXT_MODE = (["74"], ["75"])


def read(gpg: GnuPG, source: IO[bytes], limit: int, options: Sequence[str]) -> tuple[IO[bytes], Report]:
    target = gpg.file()
    # gpg stops a block short of its cap, and has no status for it. With a margin, the size tells.
    arguments = [*options, f"--max-output={limit + _MARGIN}", "--passphrase", "", "--decrypt"]
    report = gpg.stream(arguments, source, target)
    if os.fstat(target.fileno()).st_size > limit:
        target.close()
        raise _too_large(limit)
    require_room(gpg, report)
    if [line[0] for line in report.all("PLAINTEXT")] in _TEXT_MODE:
        target = _with_line_ends(gpg, source, target, report, limit)
    return target, report


def unwrap(gpg: GnuPG, sealed: IO[bytes]) -> tuple[IO[bytes], Report]:
    signed = gpg.file()
    arguments = ["--ignore-mdc-error", "--show-session-key", "--unwrap", "--passphrase", "", "--decrypt"]
    return signed, gpg.stream(arguments, sealed, signed)


def _with_line_ends(gpg: GnuPG, source: IO[bytes], shown: IO[bytes], report: Report, limit: int) -> IO[bytes]:
    """gpg drops every CR from a message in text mode. What was signed is still in the message itself."""
    exact, without_returns = gpg.file(), hashlib.sha256()
    with unwrap(gpg, source)[0] if report.has("DECRYPTION_INFO") else nullcontext(source) as message:
        message.seek(0)
        with suppress(packets.Malformed):
            for block in packets.literal(message):
                without_returns.update(block.replace(b"\r", b""))
                if exact.tell() + exact.write(block) > limit:
                    exact.close()
                    shown.close()
                    raise _too_large(limit)
    source.seek(0)
    # Only what gpg has vouched for. They differ for text that is signed in clear, which gpg leaves as it is.
    agree = without_returns.digest() == hashlib.file_digest(cast(io.BufferedReader, shown), "sha256").digest()
    kept, dropped = (exact, shown) if agree else (shown, exact)
    dropped.close()
    kept.flush()
    kept.seek(0)
    return kept


def require_room(gpg: GnuPG, report: Report) -> None:
    """A full disk is neither the sender's fault nor the document's. If that was the cause, this raises OSError."""
    if not report.succeeded:
        gpg.file(bytes(_MARGIN)).close()


def is_aead(sealed: IO[bytes]) -> bool:
    """Whether the packet after the session keys is in LibrePGP's OCB form."""
    tags = (tag for tag, _ in packets.stream(sealed))
    before = (packets.Tag.SESSION_KEY, packets.Tag.PASSPHRASE, packets.Tag.MARKER)
    try:
        return next((tag for tag in tags if tag not in before), None) == packets.Tag.AEAD
    except packets.Malformed:
        return False
    finally:
        sealed.seek(0)


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"it expands to more than the limit of {limit:,} bytes")


def is_signed_message(content: IO[bytes]) -> bool:
    content.seek(0)
    head = content.read(framing.HEAD)
    content.seek(0)
    return framing.recognise(head) is Framing.SIGNED
