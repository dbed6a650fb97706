"""Open what a correspondent sent, and seal what goes to one."""

import codecs
import hashlib
import io
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, cast

from ebthub.errors import HubError
from ebthub.pgp import framing
from ebthub.pgp.framing import Framing
from ebthub.pgp.gpg import GnuPG, Report
from ebthub.pgp.keys import PublicKey, SecretKey
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.quick import QuickSealer
from ebthub.pgp.session_keys import SessionKeys

_MARGIN = 256 * 1024
_OLD_CIPHERS = {"1": "IDEA", "2": "3DES", "3": "CAST5", "4": "Blowfish"}
_OLD_DIGESTS = {"2": "SHA-1", "3": "RIPEMD-160"}
_SIGNATURE_FAULTS = {
    "BADSIG": "its signature does not match its content",
    "REVKEYSIG": "it is signed with a revoked key",
    "EXPKEYSIG": "it is signed with an expired key",
    "EXPSIG": "its signature has expired",
}


class Unopenable(HubError):
    """The message is at fault."""


class NotDecrypted(Unopenable):
    pass


class NotVerified(Unopenable):
    pass


class WrongRecipient(NotDecrypted):
    pass


class InvalidSigner(NotVerified):
    """Its signer's key has expired or been revoked."""


class TooLarge(Unopenable):
    pass


class CannotSeal(HubError):
    """The keys are at fault."""


@dataclass(frozen=True)
class Correspondent:
    keys: Sequence[PublicKey]
    allow: Collection[Legacy] = ()


@dataclass(frozen=True)
class Opened:
    content: IO[bytes]
    signer: str

    def digest(self) -> str:
        return hashlib.file_digest(cast(io.BufferedReader, self.content), "sha256").hexdigest()


@dataclass(frozen=True)
class Unsealed:
    # Still with its signature, which anyone who has the signer's public key can check.
    signed: IO[bytes]
    content: IO[bytes]
    # Opens this one message and no other.
    session_key: str


class Keyring:
    """Our own secret keys. A correspondent's keys are visible only during a call made for it."""

    def __init__(self, gpg: GnuPG) -> None:
        self.gpg = gpg
        self._own: dict[str, SecretKey] = {}
        self._quick = QuickSealer()
        self._session_keys = SessionKeys()

    def hold(self, keys: Iterable[SecretKey]) -> None:
        for key in keys:
            if key.public.fingerprint not in self._own:
                if not self.gpg.import_keys(key.material).sec_read:
                    raise HubError("GnuPG could not load the secret key; is gpg-agent installed?")
                self._own[key.public.fingerprint] = key
                self._session_keys.hold(key)

    def holds(self, fingerprint: str) -> bool:
        return fingerprint in self._own

    def open(self, sealed: IO[bytes], sender: Correspondent, limit: int) -> Opened:
        """The content, only if it was encrypted for us, arrived intact, and one of `sender`'s keys signed it."""
        with self._unmarked(sealed) as unmarked:
            return self._open(unmarked, sender, limit)

    def _open(self, sealed: IO[bytes], sender: Correspondent, limit: int) -> Opened:
        content, report = self._read(sealed, sender, limit, self._session_keys.find(sealed.read(framing.HEAD)))
        if not report.has("DECRYPTION_INFO"):
            # Before the sender is blamed, make sure that it was not our own agent that failed.
            content.close()
            self._require_working_agent()
            content, report = self._read(sealed, sender, limit)
        try:
            self._require_decrypted(report, sender.allow)
            if not report.has("NEWSIG") and _is_signed_message(content):
                # Signed first and encrypted in a second step.
                with content as inner:
                    content, report = self._read(inner, sender, limit)
            return Opened(content, _require_signer(report, sender))
        except BaseException:
            content.close()
            raise

    def unseal(self, sealed: IO[bytes], limit: int) -> Unsealed:
        """Take off the encryption and judge nothing. For what was judged when it came, or was ours."""
        signed = self.gpg.file()
        unwrap = ["--ignore-mdc-error", "--show-session-key", "--unwrap", "--passphrase", "", "--decrypt"]
        with self._unmarked(sealed) as unmarked:
            report = self.gpg.stream(unwrap, unmarked, signed)
        if not report.has("DECRYPTION_OKAY"):
            signed.close()
            raise NotDecrypted("it cannot be decrypted")
        # What we wrote ourselves, such as an acknowledgement, may be larger than what we would accept.
        content, inner = self._read(signed, Correspondent(()), 4 * limit)
        if not inner.has("NEWSIG") and _is_signed_message(content):
            signed.close()
            signed, content = content, self._read(content, Correspondent(()), limit)[0]
        return Unsealed(signed, content, report.all("SESSION_KEY")[0][0])

    def sign_detached(self, data: bytes, signer: str) -> bytes:
        with self.gpg.file(data) as source, self.gpg.file() as signature:
            arguments = [f"--local-user={signer}", "--digest-algo=SHA256", "--armor", "--detach-sign"]
            if not self.gpg.stream(arguments, source, signature).succeeded:
                raise CannotSeal(f"our own key {signer} cannot sign; has it expired?")
            return signature.read()

    def verify_detached(self, data: bytes, signature: bytes, sender: Correspondent) -> str:
        """Returns the signer, or raises NotVerified."""
        path = self.gpg.folder / "signature"
        path.write_bytes(signature)
        with self.gpg.file(data) as source, self.gpg.file() as nothing:
            return _signer(
                self.gpg.stream([*self.keys_of(sender), "--verify", str(path), "-"], source, nothing), sender
            )

    def verify_inline(self, signed: bytes, sender: Correspondent, limit: int) -> tuple[bytes, str]:
        """The content and its signer, or raises Unopenable."""
        with self.gpg.file(signed) as source:
            content, report = self._read(source, sender, limit)
        with content:
            return content.read(), _require_signer(report, sender)

    def seal(
        self, content: IO[bytes], recipient: Correspondent, signer: str, now: float, *, armour: bool = False
    ) -> IO[bytes]:
        """Sign, and encrypt to every current key of `recipient`, and to ourselves for the archive."""
        keys = [key for key in recipient.keys if key.current(now)]
        if not keys:
            raise CannotSeal("it has no key that is still valid")
        if not recipient.allow and (quick := self._quick.seal(content, keys, self._own[signer], armour)):
            return io.BytesIO(quick)
        exact = "!" if Legacy.PRIMARY_KEY in recipient.allow else ""
        arguments = [
            *self.keys_of(recipient),
            *(f"--recipient={key.fingerprint}{exact}" for key in keys),
            f"--recipient={signer}",
            f"--local-user={signer}",
            *("--set-filename", ""),
            "--compress-level=1",
            # An old partner's preferences decide only where the operator has allowed for them.
            *([] if Legacy.OLD_CIPHER in recipient.allow else ["--cipher-algo=AES256"]),
            *([] if Legacy.SHA1 in recipient.allow else ["--digest-algo=SHA256"]),
            *(["--armor"] if armour else []),
            "--sign",
            "--encrypt",
        ]
        sealed = self.gpg.file()
        report = self.gpg.stream(arguments, content, sealed)
        if report.succeeded and report.has("SIG_CREATED") and report.has("END_ENCRYPTION"):
            return sealed
        with sealed:
            self._require_room(report)
        if report.has("INV_SGNR"):
            raise CannotSeal(f"our own key {signer} cannot sign; has it expired?")
        if refused := report.all("INV_RECP"):
            raise CannotSeal(f"GnuPG will not encrypt to key {refused[0][1]}")
        raise HubError("GnuPG failed while sealing")

    @contextmanager
    def _unmarked(self, sealed: IO[bytes]) -> Iterator[IO[bytes]]:
        """An editor may have put a byte-order mark before the armour, which gpg then fails to see."""
        sealed.seek(0)
        if sealed.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            sealed.seek(0)
            yield sealed
            return
        with self.gpg.file() as copy:
            shutil.copyfileobj(sealed, copy)
            copy.seek(0)
            yield copy

    def _read(
        self, source: IO[bytes], sender: Correspondent, limit: int, session_key: str | None = None
    ) -> tuple[IO[bytes], Report]:
        target = self.gpg.file()
        arguments = [
            *self.keys_of(sender),
            *(["--ignore-mdc-error"] if Legacy.NO_MDC in sender.allow else []),
            # gpg stops a block short of its cap, and has no status for it. With a margin, the size tells.
            f"--max-output={limit + _MARGIN}",
            *("--passphrase", ""),
            "--decrypt",
        ]
        report = self.gpg.stream(arguments, source, target, session_key)
        if os.fstat(target.fileno()).st_size > limit:
            target.close()
            raise TooLarge(f"it expands to more than the limit of {limit:,} bytes")
        self._require_room(report)
        return target, report

    def keys_of(self, correspondent: Correspondent) -> list[str]:
        # Exported keys laid end to end are a keyring, so nothing need be imported.
        material = b"".join(key.material for key in correspondent.keys if not self.holds(key.fingerprint))
        if not material:
            return []
        path = self.gpg.folder / f"{hashlib.sha256(material).hexdigest()[:32]}.gpg"
        if not path.exists() or path.stat().st_size != len(material):
            path.write_bytes(material)
        return [f"--keyring={path}"]

    def _require_working_agent(self) -> None:
        if not self._own.keys() <= set(self.gpg.list_keys(secret=True).fingerprints):
            raise HubError("gpg-agent has failed, or has lost our secret keys")

    def _require_room(self, report: Report) -> None:
        """A full disk is neither the sender's fault nor the document's. If that was the cause, this raises OSError."""
        if not report.succeeded:
            self.gpg.file(bytes(_MARGIN)).close()

    def _require_decrypted(self, report: Report, allow: Collection[Legacy]) -> None:
        details = report.all("DECRYPTION_INFO")
        if not details:
            wanted = [line[0] for line in report.all("ENC_TO")]
            if wanted and len(report.all("NO_SECKEY")) == len(wanted):
                raise WrongRecipient(f"it is encrypted for key {', '.join(wanted[:3])}, which is not ours")
            if report.has("PLAINTEXT"):
                raise NotDecrypted("it is not encrypted")
            raise NotDecrypted("it is damaged, or is not an OpenPGP message encrypted for our key")
        integrity, cipher, aead = (*details[0], "0")[:3]
        if integrity == aead == "0" and Legacy.NO_MDC not in allow:
            raise NotDecrypted(f"it has no integrity packet (MDC); {Legacy.NO_MDC.hint}")
        if report.has("BADSIG") and not report.has("BADMDC"):
            # GnuPG stops at a bad signature, before it says how decryption ended.
            raise NotVerified(_SIGNATURE_FAULTS["BADSIG"])
        damaged = any(report.has(word) for word in ("DECRYPTION_FAILED", "BADMDC", "NODATA"))
        if damaged or not report.has("DECRYPTION_OKAY"):
            raise NotDecrypted("it was damaged or cut short after it was encrypted")
        if cipher in _OLD_CIPHERS and Legacy.OLD_CIPHER not in allow:
            raise NotDecrypted(f"its cipher, {_OLD_CIPHERS[cipher]}, is outdated; {Legacy.OLD_CIPHER.hint}")


def _is_signed_message(content: IO[bytes]) -> bool:
    return framing.recognise(os.pread(content.fileno(), framing.HEAD, 0)) is Framing.SIGNED


def _require_signer(report: Report, sender: Correspondent) -> str:
    if report.has("BADSIG"):
        raise NotVerified(_SIGNATURE_FAULTS["BADSIG"])
    if len(report.all("PLAINTEXT")) != 1 or any(line[0] == "proc_pkt.plaintext" for line in report.all("ERROR")):
        raise NotVerified("it does not hold exactly one signed document")
    return _signer(report, sender)


def _signer(report: Report, sender: Correspondent) -> str:
    own = {key.fingerprint for key in sender.keys}
    standing = ""
    for keyword, *fields in report.lines:
        if keyword == "GOODSIG" or keyword in _SIGNATURE_FAULTS:
            standing = keyword
        # VALIDSIG also follows a signature by an expired or revoked key; its last field is the primary key.
        elif keyword == "VALIDSIG" and standing == "GOODSIG" and fields[-1] in own:
            if fields[7] in _OLD_DIGESTS and Legacy.SHA1 not in sender.allow:
                raise NotVerified(f"its signature uses {_OLD_DIGESTS[fields[7]]}; {Legacy.SHA1.hint}")
            return fields[-1]
    if standing in _SIGNATURE_FAULTS:
        raise (InvalidSigner if "KEY" in standing else NotVerified)(_SIGNATURE_FAULTS[standing])
    for fields in report.all("ERRSIG"):
        if fields[5] != "9":
            raise NotVerified("its signature uses an algorithm, or bears a date, that cannot be accepted")
    if strangers := report.all("ERRSIG") + report.all("GOODSIG"):
        raise NotVerified(f"it is signed with key {strangers[0][0]}, which is not registered for the sender")
    raise NotVerified("it is not signed")
