"""Read and make OpenPGP keys, with GnuPG."""

import io
import math
import re
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ebthub.basics import text
from ebthub.basics.errors import HubError
from ebthub.pgp import armour, framing, packets, preferences, validity
from ebthub.pgp.gpg import GnuPG, private_gnupg
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.validity import Unfit, Use

_ALGORITHMS = {"1": "RSA", "2": "RSA", "3": "RSA", "16": "ElGamal", "17": "DSA", "20": "ElGamal"}
# No AEAD here. The hub is a recipient of all that it seals, so GnuPG then uses none either.
_PREFERENCES = "AES256 AES192 AES SHA512 SHA384 SHA256 ZLIB ZIP Uncompressed"
# RSA, ElGamal, DSA, and the elliptic curves in their older form.
_KNOWN_ALGORITHMS = (1, 2, 3, 16, 17, 18, 19, 20, 22)
_ASK_FOR = "ask its owner for a version 4 key (RFC 4880), RSA of 3072 bits or Curve25519, as GnuPG makes by default"
_LARGEST_FILE = 1024 * 1024


class UnusableKey(HubError):
    pass


@dataclass(frozen=True)
class PublicKey:
    fingerprint: str
    material: bytes
    description: str
    # For listings and warnings: when it can no longer both sign and encrypt.
    expires_at: float | None
    # The key itself, or a subkey that it cannot do without.
    revoked: bool = False
    # When a hub replaced this key of its own.
    retired_at: float | None = None

    def fault(self, at: float, allow: Collection[Legacy] = ()) -> str | None:
        """Why it cannot carry documents in both directions, if it cannot."""
        try:
            for use in (Use.ENCRYPT, Use.SIGN):
                validity.usable(self, use, at, allow)
        except Unfit as error:
            return str(error)
        return None


@dataclass(frozen=True)
class SecretKey:
    public: PublicKey
    material: bytes


def read_public(data: bytes, allow: Collection[Legacy] = ()) -> list[PublicKey]:
    """Every key in an exported file, each fit to verify with and to encrypt to."""
    return [_require_fit(key, allow) for key in read_unjudged(data)]


def read_unjudged(*files: bytes) -> list[PublicKey]:
    """Copies of one key are merged. The keys may have expired, or be revoked."""
    with private_gnupg() as gpg:
        for data in map(as_exported, files):
            if any(tag == packets.Tag.SECRET_KEY for tag, _ in _packets_in(data)):
                raise UnusableKey("this is a secret key; give the public one (gpg --armor --export)")
            gpg.import_keys(data)
        found = [_exported(gpg, listing) for listing in gpg.list_keys()]
    if not found:
        raise UnusableKey(
            _why_unread(data) or "no OpenPGP public key was found in it (gpg --armor --export writes one)"
        )
    # A designated revoker's key comes along only to prove its revocation.
    revokers = {each.hex().upper() for key in found for each in validity.revokers(key.material)}
    return [key for key in found if key.fingerprint[-16:] not in revokers]


def read_update(
    data: bytes, own: Collection[PublicKey], everyones: Collection[PublicKey], allow: Collection[Legacy] = ()
) -> list[PublicKey]:
    """As `read_public`, for a party that has its `own` keys. A revocation is news and no fault, and is never undone.

    The file may be a bare revocation certificate.
    """
    found = _packets_in(as_exported(data))
    if own and found and all(tag == packets.Tag.SIGNATURE for tag, _ in found):
        revoked = {key.fingerprint for key in own if key.revoked}
        after = read_unjudged(b"".join(key.material for key in own), data)
        if not (news := [key for key in after if key.revoked and key.fingerprint not in revoked]):
            raise UnusableKey("this revocation is for none of the party's keys, or is known already")
        return news
    updated = []
    for key in read_unjudged(data):
        copies = [each for each in everyones if each.fingerprint == key.fingerprint]
        if copies and any(map(has_revocation, (key, *copies))):
            # The file comes last, because it may hold the key of a designated revoker.
            merged = read_unjudged(b"".join(each.material for each in copies), data)
            key = next(each for each in merged if each.fingerprint == key.fingerprint)
            key = replace(key, revoked=True, expires_at=time.time()) if key.fault(time.time(), allow) else key
        updated.append(key if copies and key.revoked else _require_fit(key, allow))
    return updated


def has_revocation(key: PublicKey) -> bool:
    return key.revoked or any(part.is_revoked for part in validity.parts(key.material, -math.inf))


def described(material: bytes, description: str) -> PublicKey:
    """Takes a key whose self-signatures have been verified."""
    if not (found := validity.parts(material, -math.inf)):
        raise UnusableKey("the key has no valid signature of its own")
    key = PublicKey(found[0].fingerprint, material, description, time.time(), found[0].is_revoked)
    with suppress(Unfit):
        uses = (validity.usable(key, use, -math.inf) for use in (Use.ENCRYPT, Use.SIGN))
        end = min(max(part.ends for part in each) for each in uses)
        return replace(key, expires_at=None if end == math.inf else end)
    return key


def read_secret(
    data: bytes, passphrase: str | None = None, allow: Collection[Legacy] = (), *, must_be_fit: bool = True
) -> SecretKey:
    """The one secret key in a file, without its passphrase: unlocking would cost half a second each time."""
    with private_gnupg() as gpg:
        gpg.import_keys(data := as_exported(data), passphrase=passphrase)
        listings = gpg.list_keys(secret=True)
        if not listings and (cause := _why_unread(data)):
            raise UnusableKey(cause)
        if len(listings) != 1:
            raise UnusableKey(
                f"it must hold one secret key (gpg --armor --export-secret-keys ID), and holds {len(listings)}"
            )
        public = _exported(gpg, gpg.list_keys(keys=listings[0]["fingerprint"])[0])
        public = _require_fit(public, allow) if must_be_fit else public
        if passphrase:
            # In a rollover, one passphrase is given for several keys, and not all need have one.
            with suppress(UnusableKey):
                return _export_secret(gpg, public, "")
            with gpg.file(f"{passphrase}\n".encode() + b"\n" * 8) as answers, gpg.file() as nothing:
                gpg.stream(["--command-fd=0", "--passwd", public.fingerprint], answers, nothing)
        return _export_secret(gpg, public, "the passphrase is wrong" if passphrase else "it needs a passphrase")


@lru_cache(maxsize=256)
def plain(key: SecretKey) -> SecretKey:
    """As a hub should show it: inviting no AEAD, which many partners send wrongly and GnuPG opens only in part."""
    if not preferences.invites_aead(key.public.material):
        return key
    public, secret = (preferences.without_aead(each, key.material) for each in (key.public.material, key.material))
    return SecretKey(replace(key.public, material=public), secret)


def generate(name: str, bits: int = 3072) -> SecretKey:
    with private_gnupg() as gpg:
        parameters = gpg.gen_key_input(
            key_type="RSA",
            key_length=bits,
            key_usage="sign",
            subkey_type="RSA",
            subkey_length=bits,
            subkey_usage="encrypt",
            name_real=text.one_line(name),
            name_email="ebt@localhost",
            preferences=_PREFERENCES,
            no_protection=True,
        )
        gpg.encoding = "utf-8"
        if not gpg.gen_key(parameters).fingerprint:
            raise HubError("GnuPG could not make a key; is gpg-agent installed?")
        return _export_secret(gpg, _exported(gpg, gpg.list_keys()[0]), "GnuPG would not export it")


def armoured(keys: Collection[PublicKey] | SecretKey) -> str:
    is_secret = isinstance(keys, SecretKey)
    material = keys.material if isinstance(keys, SecretKey) else b"".join(key.material for key in keys)
    armour.write(io.BytesIO(material), written := io.BytesIO(), f"{'PRIVATE' if is_secret else 'PUBLIC'} KEY BLOCK")
    return written.getvalue().decode()


def read_file(path: Path) -> bytes:
    if path.is_file() and path.stat().st_size > _LARGEST_FILE:
        raise UnusableKey(f"{path} is over 1 MB, too large for a key; export it with --export-options export-minimal")
    return text.read_bytes(path)


def as_exported(data: bytes) -> bytes:
    """As binary, whatever an editor, a mail program or PowerShell's `>` did to its armour. It must be of version 4."""
    narrow = data.replace(b"\0", b"")
    if found := re.findall(rb"-----BEGIN PGP [A-Z]+ KEY BLOCK-----.*?(?:-----END PGP [A-Z ]+-----|\Z)", narrow, re.S):
        bare = io.BytesIO()
        for block in found:
            try:
                armour.read(io.BytesIO(re.sub(rb"(?m)^(> ?)+", b"", block)), bare, framing.HEAD)
            except packets.Malformed as error:
                raise UnusableKey(f"the key is damaged: {error}") from None
        data = bare.getvalue()
    for tag, body in _packets_in(data):
        if tag in packets.PRIMARY_KEYS and body[:1] in (b"\2", b"\3", b"\5", b"\6"):
            origin = {5: "LibrePGP", 6: "RFC 9580"}.get(body[0], "PGP 2")
            raise UnusableKey(f"this is a version {body[0]} key ({origin}), which cannot be used; {_ASK_FOR}")
    return data


def _packets_in(data: bytes) -> list[tuple[int, bytes]]:
    found = []
    with suppress(packets.Malformed):
        for each in packets.split(data):
            found.append(each)
    return found


def _why_unread(data: bytes) -> str | None:
    """GnuPG passes over what it cannot use, and says only that it found nothing."""
    if b"-----BEGIN CERTIFICATE" in data or data.startswith((b"ssh-", b"ecdsa-", b"\x30\x82")):
        return "this is a TLS certificate or an SSH key, not an OpenPGP key (gpg --armor --export writes one)"
    found = _packets_in(data)
    if not found or found[0][0] not in packets.PRIMARY_KEYS:
        return None
    if (algorithm := int.from_bytes(found[0][1][5:6])) not in _KNOWN_ALGORITHMS:
        return f"its algorithm (number {algorithm}) is newer than GnuPG knows; {_ASK_FOR}"
    if not any(tag == packets.Tag.USER_ID for tag, _ in found):
        return "the key has no user id, as when a key server has stripped it; ask its owner for an export"
    return None


def _export_secret(gpg: GnuPG, public: PublicKey, locked: str) -> SecretKey:
    with gpg.file() as nothing, gpg.file() as exported:
        report = gpg.stream(["--passphrase", "", "--export-secret-keys", public.fingerprint], nothing, exported)
        material = exported.read()
    if not report.succeeded or report.has("ERROR") or not material:
        raise UnusableKey(f"key {public.fingerprint} cannot be unlocked: {locked}")
    return SecretKey(public, material)


def _exported(gpg: GnuPG, listing: Mapping[str, Any]) -> PublicKey:
    """A minimal export leaves out the false signatures over user ids, but also old subkeys, which we still need."""
    fingerprint = listing["fingerprint"]
    least, whole = (gpg.export_keys([fingerprint], armor=False, minimal=each) for each in (True, False))
    material = least[: _first_subkey(least)] + whole[_first_subkey(whole) :]
    if listing["trust"] != "r" and (revokers := validity.revokers(material)):
        raise UnusableKey(
            f"key {fingerprint} carries a revocation by key {min(revokers).hex().upper()}, which cannot be verified; "
            "put the revoker's public key into the same file, or remove the revoked key with `ebthub key remove`"
        )
    return described(material, _describe(listing))


def _first_subkey(material: bytes) -> int:
    source, end = io.BytesIO(material), 0
    for tag, body in packets.stream(source):
        if tag == packets.Tag.PUBLIC_SUBKEY:
            break
        body.read(len(material))
        end = source.tell()
    return end


def _require_fit(key: PublicKey, allow: Collection[Legacy]) -> PublicKey:
    if fault := key.fault(time.time(), allow):
        raise UnusableKey(f"key {key.fingerprint} is unusable: {fault}")
    return require_strong(key, allow)


def require_strong(key: PublicKey, allow: Collection[Legacy]) -> PublicKey:
    for part in validity.parts(key.material, now := time.time()):
        if part.weakness and not part.is_revoked and now < part.ends and Legacy.WEAK_KEY not in allow:
            raise UnusableKey(f"key {key.fingerprint} is unusable: {part.weakness}")
    return key


def _describe(part: Mapping[str, Any]) -> str:
    algorithm = _ALGORITHMS.get(part["algo"])
    return f"{algorithm}-{part['length']}" if algorithm else part.get("curve") or "elliptic curve"
