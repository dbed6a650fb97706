"""The hub's OpenPGP keys and its pinned certificate, as the spoke keeps them.

Lines above the keys in the hub's key file give the number of the last statement, and the keys that the hub has retired.
One file is written at once, and a new file from the hub's operator starts afresh. Other programs pass over those lines.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ebthub.basics import trust
from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.basics.output import keep_earlier
from ebthub.client.mailbox import Mailbox, Refused
from ebthub.mailbox.replies import Garbled
from ebthub.pgp import keys, portable_keys
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.trust import renewals, statements, succession

T = TypeVar("T")


class HubTrust:
    def __init__(self, mailbox: Mailbox, key_file: Path, keyring: Keyring) -> None:
        self._mailbox, self._file, self._keyring = mailbox, key_file, keyring
        self.known = read_known(key_file)
        mailbox.follow_certificate = self._follow_certificate

    @property
    def hub(self) -> Correspondent:
        return Correspondent(self.known.keys)

    def read(self, statement: object, subject: str, nonce: str) -> dict[str, Any]:
        """Returns what the hub has signed in answer to our nonce. Raises Unopenable if the hub has not signed it."""
        return statements.read(self._keyring, statement, self.hub, subject, to=self._mailbox.sender, nonce=nonce)

    def keep_up(self) -> None:
        """Follow the hub's keys, if the last Directory had news of them. A proxy may bar the request."""
        if self._mailbox.has_new_keys or self._mailbox.marks.statement > self.known.number:
            with suppress(Refused, Garbled):
                self.follow_keys()

    def look_for_new_keys(self) -> bool:
        """Ask for a Directory and keep up with it. Returns whether the hub's keys have changed."""
        before = self.known
        self._mailbox.look()
        self.keep_up()
        return self.known != before

    def follow_keys(self) -> bool:
        """Returns whether the hub had news. The last request tells the hub which keys we have."""
        before = self.known
        self._catch_up(lambda **asked: self._mailbox.ask_own("Keys", **asked))
        self._mailbox.marks = self._mailbox.marks._replace(has_new_keys=False)
        return self.known != before

    def _follow_certificate(self) -> bool:
        """Returns whether the hub has vouched for a certificate in place of the pinned one."""
        if (file := self._mailbox.ca) is None:
            return False
        try:
            asked = renewals.question(trust.read_certificates(file))
            told = self._catch_up(lambda **more: self._mailbox.ask_untrusted("Certificate", **asked, **more))
            certificate = renewals.read(self._keyring, told.get("certificate"), self.hub, asked)
        except HubError:
            return False
        if renewals.digests(certificate) != asked["pinned"]:
            # A file that cannot be written means only that the next run must ask again.
            with suppress(OSError):
                keep_earlier(file)
                write_durably(file.resolve(), certificate.encode(), 0o666)
        self._mailbox.pin(certificate)
        return True

    def _catch_up(self, ask: Callable[..., dict[str, Any]]) -> dict[str, Any]:
        """Returns the hub's last answer."""
        for _ in range(succession.MOST_STEPS):
            before, told = self.known, ask(trusted=self.known.trusted, number=self.known.number)
            if told.get("statement"):
                self.known = succession.follow(self._keyring, before, told["statement"], self._mailbox.sender)
            if self.known == before:
                break
            with suppress(OSError):
                write_durably(self._file.resolve(), _as_text(self.known).encode(), 0o666)
        return told


def read_key(file: str | Path, read: Callable[[bytes], T]) -> T:
    data = keys.read_file(Path(file))
    try:
        return read(data)
    except keys.UnusableKey as error:
        raise keys.UnusableKey(f"{file}: {error}") from None


def read_known(file: Path) -> succession.Known:
    return read_key(file, _known_from)


def _as_text(known: succession.Known) -> str:
    retired = (f"Retired: {key.fingerprint} {key.retired_at:.0f}\n" for key in known.keys if key.retired_at is not None)
    return "".join([f"Statement: {known.number}\n", *retired, "\n", keys.armoured(known.keys)])


def _known_from(data: bytes) -> succession.Known:
    found = portable_keys.read_public(data)
    head, is_armoured, _ = data.replace(b"\0", b"").decode("latin-1").partition("-----BEGIN")
    retired = {name.upper(): float(at) for name, at in re.findall(r"(?i)Retired: (\w{40}) (\d+)", head)}
    number = re.search(r"(?i)Statement: (\d{1,18})", head) if is_armoured else None
    marked = [replace(key, retired_at=retired.get(key.fingerprint)) for key in found]
    return succession.Known(marked, int(number[1]) if number else 0)
