"""Try all that a spoke depends on, for real, and say how to mend what fails."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, MINUTE, local, span
from ebthub.basics.text import read_password
from ebthub.client.following.hub_trust import HubTrust, read_key, read_known
from ebthub.client.mailbox import Mailbox, Refused, Untrusted
from ebthub.client.spoke import Spoke
from ebthub.pgp import portable_keys
from ebthub.pgp.keyring import lazy_keyring
from ebthub.pgp.keys import PublicKey

_ASK = "Ask the hub's operator"
_UNCOMPARED = "; it was not compared with the hub's copy"


class Finding(NamedTuple):
    check: str
    standing: str
    detail: str
    remedy: str = ""


def examine(given: Mapping[str, Any]) -> Iterator[Finding]:
    """Takes the settings. What depends on a check that has failed is skipped."""
    doctor, failed = _Doctor(given), set()
    checks: tuple[tuple[str, Callable[[], str], str, str], ...] = (
        ("URL", doctor.url, "", f"{_ASK} for its address, and check your firewall, HTTPS_PROXY and NO_PROXY."),
        ("certificate", doctor.certificate, "URL", f"{_ASK} for its present certificate, and name that file as ca."),
        ("login", doctor.login, "certificate", f"Check url, id, user and password_file. {_ASK} to reset the password."),
        ("clock", doctor.clock, "login", "Set this computer's clock, and turn on its time service."),
        (
            "your key",
            doctor.own_key,
            "",
            f"Name the right file as secret_key. If it is lost: {_ASK.lower()} to invite you anew.",
        ),
        ("the hub's key", doctor.hub_key, "", f"{_ASK} for its public key, and name that file as hub_key."),
        ("a trial", doctor.trial, "keys", f"{_ASK} to compare its keys with yours. An unusual key needs GnuPG here."),
        ("folders", doctor.folders, "", "Make them, for this user to write in, and name them as outbox and inbox."),
    )
    for name, attempt, needs, remedy in checks:
        try:
            if needs not in failed:
                yield Finding(name, "ok", attempt())
                continue
            yield Finding(name, "skipped", f"until the {needs} {'are' if needs == 'keys' else 'is'} mended")
        except (HubError, OSError) as error:
            yield Finding(name, "failing", str(error), remedy)
        failed |= {name, "keys"} if name in ("login", "your key", "the hub's key") else {name}
    if doctor.mailbox:
        doctor.mailbox.close()


class _Doctor:
    def __init__(self, given: Mapping[str, Any]) -> None:
        self._given = given
        self.mailbox: Mailbox | None = None

    def _mailbox(self, password: str, ca: Path | None) -> Mailbox:
        return Mailbox(self._need("url"), self._need("id"), self._need("user"), password, ca=ca, timeout=20)

    def _need(self, name: str) -> Any:
        if not self._given.get(name):
            raise HubError(f"{name} is not set")
        return self._given[name]

    def url(self) -> str:
        try:
            with self._mailbox("", None) as mailbox:
                mailbox.connect()
        except Untrusted:
            pass
        return f"{self._given['url']} answers"

    def certificate(self) -> str:
        with self._mailbox("", self._given.get("ca")) as mailbox, lazy_keyring() as keyring:
            # A renewed certificate is followed, as in a sync. A fault in the key file is another check's to report.
            with suppress(HubError):
                HubTrust(mailbox, self._need("hub_key"), keyring)
            return f"trusted, and lasts until {local(mailbox.connect()):%Y-%m-%d}"

    def login(self) -> str:
        mailbox = self._mailbox(read_password(self._need("password_file")), self._given.get("ca"))
        waiting, self.mailbox = len(mailbox.directory()), mailbox
        return f"accepted; {waiting} waiting"

    def clock(self) -> str:
        if not self.mailbox or (ahead := self.mailbox.clock_ahead) is None:
            return "the hub does not tell its time"
        if abs(ahead) > 2 * MINUTE:
            raise HubError(f"it is {span(abs(ahead))} {'ahead of' if ahead > 0 else 'behind'} the hub's")
        return f"within {span(abs(ahead) + 1)} of the hub's"

    def own_key(self) -> str:
        signer, *_ = (
            read_key(file, lambda data: portable_keys.read_secret(data, self._passphrase())).public
            for file in self._need("secret_key")
        )
        if fault := signer.fault(time.time()):
            raise HubError(f"key {signer.fingerprint} is unusable: {fault}")
        if (told := self._told()) and signer.fingerprint not in told.get("yours", ()):
            raise HubError(f"the hub does not know {signer.fingerprint} as yours")
        return _lasting(signer) + ("; the hub has it" if told else _UNCOMPARED)

    def hub_key(self) -> str:
        told = self._told()
        known, has_followed = read_known(self._need("hub_key")), False
        if self.mailbox and told:
            with lazy_keyring() as keyring:
                trust = HubTrust(self.mailbox, self._need("hub_key"), keyring)
                has_followed, known = trust.follow_keys(), trust.known
            if not set(told.get("hub", ())) <= set(known.trusted):
                raise HubError(f"it is {', '.join(known.trusted)}, and the hub's is {', '.join(map(str, told['hub']))}")
        if not (fit := [key for key in known.keys if not key.fault(time.time())]):
            raise HubError("; ".join(f"key {key.fingerprint}: {key.fault(time.time())}" for key in known.keys))
        if has_followed:
            return "the hub has a new one, which has now been fetched"
        return _lasting(fit[-1]) + ("; it is the hub's" if told else _UNCOMPARED)

    def trial(self) -> str:
        assert self.mailbox
        with Spoke(
            self.mailbox, self._need("secret_key"), self._need("hub_key"), passphrase=self._passphrase()
        ) as spoke:
            return "a test message went to the hub and back" if spoke.try_keys() else "a test message can be sealed"

    def folders(self) -> str:
        outbox, inbox = self._need("outbox"), self._need("inbox")
        if outbox.resolve() == inbox.resolve():
            raise HubError("the outbox and the inbox are the same")
        for folder in (outbox, inbox, *(rule.folder for rule in self._given.get("convert", ()))):
            if not folder.is_dir():
                raise HubError(f"there is no folder {folder}")
            tempfile.TemporaryFile(dir=folder, prefix=".").close()
        return "they can be written in"

    def _passphrase(self) -> str | None:
        return read_password(file) if (file := self._given.get("passphrase_file")) else None

    def _told(self) -> dict[str, Any] | None:
        if not (self.mailbox and self.mailbox.is_ebthub):
            return None
        try:
            return self.mailbox.ask_own("Keys")
        except Refused:
            return None


def _lasting(key: PublicKey) -> str:
    if key.expires_at and key.expires_at - time.time() < 30 * DAY:
        return f"{key.fingerprint}, which expires soon, on {local(key.expires_at):%Y-%m-%d}"
    return key.fingerprint
