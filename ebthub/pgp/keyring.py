"""Open what a correspondent sent, and seal what goes to one."""

import hashlib
import io
import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, cast

from ebthub.basics.errors import HubError
from ebthub.pgp import armour, findings, framing, gpg_reading, opener, packets, preferences, sealer, validity, verifier
from ebthub.pgp.faults import CannotSeal, NotDecrypted, NotVerified, Unopenable
from ebthub.pgp.gpg import GnuPG, NoGnuPG, Report, private_gnupg
from ebthub.pgp.key_packets import KeyPacket, usual_parts
from ebthub.pgp.keys import PublicKey, SecretKey
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.signatures import OF_A_DOCUMENT, OF_TEXT, Signing
from ebthub.pgp.validity import Part, Unfit, Use
from ebthub.pgp.verifier import Declined

IN_MEMORY = 256 * 1024
_SHA256 = 8

Readers = dict[PublicKey, list[Part]]


@dataclass(frozen=True)
class Correspondent:
    keys: Sequence[PublicKey]
    allow: Collection[Legacy] = ()
    # When its signatures are to be judged, if that is not now.
    moment: float | None = None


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

    def __init__(
        self,
        gpg: GnuPG | Callable[[], GnuPG],
        folder: Path | None = None,
        *,
        in_process: bool = True,
        now: Callable[[], float] = time.time,
    ) -> None:
        """Given a function, it starts GnuPG only if it comes to need it, and keeps its files in `folder`."""
        self._start = (lambda: gpg) if isinstance(gpg, GnuPG) else gpg
        self._gpg = gpg if isinstance(gpg, GnuPG) else None
        self._folder = gpg.folder if isinstance(gpg, GnuPG) else folder
        self._in_process, self.now = in_process, now
        self._own: dict[str, SecretKey] = {}
        self._readers: dict[bytes, KeyPacket] = {}

    @property
    def gpg(self) -> GnuPG:
        if self._gpg is None:
            started = self._start()
            for key in self._own.values():
                _load(started, key)
            self._gpg = started
        return self._gpg

    def file(self, content: bytes = b"") -> IO[bytes]:
        """With no name, and in memory while it is small and gpg does not need it."""
        file = SpooledTemporaryFile(IN_MEMORY, dir=str(self._folder) if self._folder else None)  # noqa: SIM115
        file.write(content)
        file.seek(0)
        return file

    def hold(self, keys: Iterable[SecretKey]) -> None:
        """A key that is held already is replaced if it has changed, as by a later expiry date."""
        for key in keys:
            if self._own.get(key.public.fingerprint) != key:
                if self._gpg:
                    _load(self._gpg, key)
                self._own[key.public.fingerprint] = key
                self._readers |= opener.readers_in(key.material)

    def holds(self, fingerprint: str) -> bool:
        return fingerprint in self._own

    def open(self, sealed: IO[bytes], sender: Correspondent, limit: int) -> Opened:
        """The content, only if it was encrypted for us, arrived intact, and one of `sender`'s keys signed it."""
        with self._bare(sealed) as bare:
            if self._in_process:
                try:
                    return Opened(
                        *opener.open_message(bare, self._readers, sender.keys, limit, self.file, self._at(sender))
                    )
                except Declined as declined:
                    self._require_gnupg(declined, Unopenable)
                bare.seek(0)
            return self._open(bare, sender, limit)

    def _at(self, sender: Correspondent) -> float:
        return sender.moment or self.now()

    def _require_gnupg(self, declined: Declined, otherwise: type[Unopenable]) -> GnuPG:
        try:
            return self.gpg
        except NoGnuPG:
            raise otherwise(str(declined)) from None

    def _open(self, sealed: IO[bytes], sender: Correspondent, limit: int) -> Opened:
        is_aead = gpg_reading.is_aead(sealed)
        head = sealed.read(framing.HEAD)
        content, report = self._read(sealed, sender, limit)
        if not report.has("DECRYPTION_INFO"):
            content.close()
            if cause := framing.ailment(head):
                raise NotDecrypted(cause)
            # Before the sender is blamed, make sure that it was not our own agent that failed.
            self._require_working_agent()
            content, report = self._read(sealed, sender, limit)
        try:
            findings.require_decrypted(report, sender.allow, is_aead=is_aead)
            if not report.has("NEWSIG") and gpg_reading.is_signed_message(content):
                # Signed first and encrypted in a second step.
                with content as inner, self._bare(inner) as bare:
                    content, report = self._read(bare, sender, limit)
            return Opened(content, findings.require_signer(report, sender.keys, sender.allow, self._at(sender)))
        except BaseException:
            content.close()
            raise

    def unseal(self, sealed: IO[bytes], limit: int) -> Unsealed:
        """Take off the encryption and judge nothing. For what was judged when it came, or was ours."""
        with self._bare(sealed) as bare:
            signed, report = gpg_reading.unwrap(self.gpg, bare)
        if not report.has("DECRYPTION_OKAY"):
            signed.close()
            raise NotDecrypted("it cannot be decrypted")
        # What we wrote ourselves, such as an acknowledgement, may be larger than what we would accept.
        content, inner = self._read(signed, Correspondent(()), 4 * limit)
        if not inner.has("NEWSIG") and gpg_reading.is_signed_message(content):
            signed.close()
            with self._bare(content) as bare:
                signed, content = content, self._read(bare, Correspondent(()), limit)[0]
        signed.seek(0)
        return Unsealed(signed, content, report.all("SESSION_KEY")[0][0])

    def sign_detached(self, data: bytes, signer: str) -> bytes:
        armour.write(io.BytesIO(self._sign(data, signer, OF_A_DOCUMENT)), written := io.BytesIO(), "SIGNATURE")
        return written.getvalue()

    def sign_line(self, line: bytes, signer: str) -> bytes:
        """A detached signature of the text kind, unarmoured."""
        return self._sign(line, signer, OF_TEXT)

    def verify_line(self, line: bytes, signature: bytes, sender: Correspondent) -> str:
        found = list(packets.split(signature))
        if [(tag, body[:2]) for tag, body in found] != [(packets.Tag.SIGNATURE, bytes([4, OF_TEXT]))]:
            raise NotVerified("its signature is not of the right kind")
        try:
            return verifier.verify(io.BytesIO(line), found[0][1], sender.keys, self._at(sender), OF_TEXT)
        except Declined as declined:
            self._require_gnupg(declined, NotVerified)
        return self.verify_detached(line, signature, sender)

    def _sign(self, data: bytes, signer: str, kind: int) -> bytes:
        part, secret = self._signing_part(signer, self.now())
        if secret:
            (signing := Signing(secret, part.digest(_SHA256), kind)).update(data)
            return signing.finish()
        with self.gpg.file(data) as source, self.gpg.file() as signature:
            arguments = [f"--local-user={part.fingerprint}!", f"--digest-algo=H{part.digest(_SHA256)}", "--detach-sign"]
            if not self.gpg.stream([*["--textmode"] * (kind == OF_TEXT), *arguments], source, signature).succeeded:
                raise CannotSeal(f"GnuPG will not sign with our own key {signer}")
            return signature.read()

    def _own_parts(self, signer: str, use: Use, now: float) -> list[Part]:
        try:
            return validity.usable(self._own[signer].public, use, now)
        except Unfit as error:
            raise CannotSeal(f"our own key {signer} is unusable: {error}") from None

    def _signing_part(self, signer: str, now: float) -> tuple[Part, KeyPacket | None]:
        """With its secret, unless only GnuPG can sign with that part."""
        found, secrets = self._own_parts(signer, Use.SIGN, now), usual_parts(self._own[signer].material)
        held = ((part, secret) for part in found if (secret := secrets.get(part.key_id)) and secret.can_sign)
        return next(held, (found[0], None))

    def verify_detached(self, data: bytes, signature: bytes, sender: Correspondent) -> str:
        """Returns the signer, or raises NotVerified."""
        path = self.gpg.folder / "signature"
        path.write_bytes(signature)
        with self.gpg.file(data) as source, self.gpg.file() as nothing:
            report = self.gpg.stream([*self.keys_of(sender), "--verify", str(path), "-"], source, nothing)
        return findings.signer(report, sender.keys, sender.allow, self._at(sender))

    def verify_inline(self, signed: bytes, sender: Correspondent, limit: int) -> tuple[bytes, str]:
        """The content and its signer, or raises Unopenable."""
        with self.gpg.file(signed) as source, self._bare(source) as bare:
            content, report = self._read(bare, sender, limit)
        with content:
            return content.read(), findings.require_signer(report, sender.keys, sender.allow, self._at(sender))

    def seal(
        self, content: IO[bytes], recipient: Correspondent, signer: str, now: float, *, armoured: bool = False
    ) -> IO[bytes]:
        """Sign, and encrypt to every usable key of `recipient`, and to ourselves for the archive."""
        readers = encrypting_parts(recipient, now)
        try:
            sealed = self._seal(content, readers, recipient.allow, signer, now)
        except NoGnuPG:
            # One key that needs GnuPG must not stop a spoke while its hub still has another.
            if not (plain := {key: parts for key, parts in readers.items() if _wrappers({key: parts})}):
                raise
            sealed = self._seal(content, plain, recipient.allow, signer, now)
        if not armoured:
            return sealed
        with sealed:
            armour.write(sealed, text := self.file())
        text.seek(0)
        return text

    def _seal(
        self, content: IO[bytes], readers: Readers, allow: Collection[Legacy], signer: str, now: float
    ) -> IO[bytes]:
        part, secret = self._signing_part(signer, now)
        choice = preferences.choose([key.material for key in readers])
        choice = replace(choice, digest=part.digest(choice.digest))
        # Newest first, since some readers try only the first.
        everyone = dict(reversed(readers.items()))
        everyone.setdefault(self._own[signer].public, self._own_parts(signer, Use.ENCRYPT, now))
        if secret and not allow and (wrappers := _wrappers(everyone)):
            return sealer.seal(content, wrappers, secret, choice, self.file)
        arguments = [
            *self.keys_of(Correspondent(list(readers))),
            *dict.fromkeys(f"--recipient={each.fingerprint}!" for parts in everyone.values() for each in parts),
            f"--local-user={part.fingerprint}!",
            *("--set-filename", ""),
            "--compress-level=1",
            f"--compress-algo=Z{choice.compression if content.seek(0, os.SEEK_END) > sealer.WORTH_COMPRESSING else 0}",
            # An old partner's preferences decide only where the operator has allowed for them.
            *([] if Legacy.OLD_CIPHER in allow else [f"--cipher-algo=S{choice.cipher}"]),
            *([] if Legacy.SHA1 in allow else [f"--digest-algo=H{choice.digest}"]),
            "--sign",
            "--encrypt",
        ]
        sealed = self.gpg.file()
        report = self.gpg.stream(arguments, content, sealed)
        if report.succeeded and report.has("SIG_CREATED") and report.has("END_ENCRYPTION"):
            return sealed
        with sealed:
            gpg_reading.require_room(self.gpg, report)
        if report.has("INV_SGNR"):
            raise CannotSeal(f"GnuPG will not sign with our own key {signer}")
        if refused := report.all("INV_RECP"):
            raise CannotSeal(f"GnuPG will not encrypt to key {refused[0][1]}")
        raise HubError("GnuPG failed while sealing")

    @contextmanager
    def _bare(self, sealed: IO[bytes]) -> Iterator[IO[bytes]]:
        """Without its armour, of which gpg knows fewer forms than partners send."""
        sealed.seek(0)
        head = sealed.read(framing.HEAD)
        sealed.seek(0)
        if not framing.is_armoured(head) or b"BEGIN PGP SIGNED MESSAGE" in head:
            yield sealed
            return
        with self.file() as copy:
            try:
                armour.read(sealed, copy, framing.HEAD)
            except packets.Malformed as error:
                raise NotDecrypted(str(error)) from None
            copy.seek(0)
            yield copy

    def _read(self, source: IO[bytes], sender: Correspondent, limit: int) -> tuple[IO[bytes], Report]:
        arguments = [
            *self.keys_of(sender),
            *(["--ignore-mdc-error"] if Legacy.NO_MDC in sender.allow else []),
            *([f"--faked-system-time={int(sender.moment) + 1}"] if sender.moment else []),
        ]
        return gpg_reading.read(self.gpg, source, limit, arguments)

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


@contextmanager
def lazy_keyring(
    folder: Path | None = None, deadline: float = 120, *, in_process: bool = True, now: Callable[[], float] = time.time
) -> Iterator[Keyring]:
    with ExitStack() as stack:
        yield Keyring(
            lambda: stack.enter_context(private_gnupg(folder, deadline)), folder, in_process=in_process, now=now
        )


def encrypting_parts(recipient: Correspondent, now: float) -> Readers:
    """Raises CannotSeal if there is none."""
    readers, cause = {}, ""
    for key in recipient.keys:
        try:
            readers[key] = validity.usable(key, Use.ENCRYPT, now, recipient.allow)
        except Unfit as error:
            cause = f" (key {key.fingerprint}: {error})"
    if not readers:
        raise CannotSeal(f"it has no key that is still valid{cause}")
    return readers


def _wrappers(readers: Readers) -> list[KeyPacket] | None:
    """None if only GnuPG can encrypt to one of them."""
    found = {part.key_id: usual_parts(key.material).get(part.key_id) for key in readers for part in readers[key]}
    usual = [each for each in found.values() if each and each.can_wrap]
    return usual if len(usual) == len(found) else None


def _load(gpg: GnuPG, key: SecretKey) -> None:
    if not gpg.import_keys(key.material).sec_read:
        raise HubError("GnuPG could not load the secret key; is gpg-agent installed?")
