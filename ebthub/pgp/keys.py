"""Read, judge and make OpenPGP keys."""

import hashlib
import io
import re
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ebthub.basics import text
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.pgp import armour, framing, packets, preferences
from ebthub.pgp.gpg import GnuPG, private_gnupg
from ebthub.pgp.legacy import Legacy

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
    expires_at: float | None
    # The key itself, or a subkey that it cannot do without.
    revoked: bool = False

    def current(self, now: float) -> bool:
        return not self.revoked and (self.expires_at is None or now < self.expires_at)


@dataclass(frozen=True)
class SecretKey:
    public: PublicKey
    material: bytes


def read_public(data: bytes, allow: Collection[Legacy] = ()) -> list[PublicKey]:
    """Every key in an exported file, each fit to verify with and to encrypt to."""
    with private_gnupg() as gpg:
        data = as_exported(data)
        if any(listing["type"] == "sec" for listing in gpg.scan_keys_mem(data)):
            raise UnusableKey("this is a secret key; give the public one (gpg --armor --export)")
        gpg.import_keys(data)
        listings = gpg.list_keys()
        if not listings:
            raise UnusableKey(
                _why_unread(data) or "no OpenPGP public key was found in it (gpg --armor --export writes one)"
            )
        return [_judge(gpg, listing, allow) for listing in listings]


def read_update(data: bytes, known: Collection[PublicKey], allow: Collection[Legacy] = ()) -> list[PublicKey]:
    """The same, where some keys are `known`. For those, a revocation is news and no fault, and is never undone.

    The file may be a bare revocation certificate.
    """
    data = as_exported(data)
    found = _packets_in(data)
    given = {_fingerprint(body) for tag, body in found if tag == packets.Tag.PUBLIC_KEY}
    is_bare = bool(found) and all(tag == packets.Tag.SIGNATURE for tag, _ in found)
    related = [key for key in known if is_bare or key.fingerprint in given]
    if not (related and _has_revocation(data + b"".join(key.material for key in related))):
        return read_public(data, allow)
    with private_gnupg() as gpg:
        gpg.import_keys(b"".join(key.material for key in related))
        before = {listing["fingerprint"]: listing["trust"] for listing in gpg.list_keys()}
        gpg.import_keys(data)
        news = [each for each in gpg.list_keys() if not is_bare or each["trust"] != before[each["fingerprint"]]]
        if not news:
            raise UnusableKey("this revocation is for none of the party's keys, or is known already")
        return [_judge(gpg, listing, allow, may_be_revoked=listing["fingerprint"] in before) for listing in news]


def _fingerprint(key_packet: bytes) -> str:
    return hashlib.sha1(b"\x99" + len(key_packet).to_bytes(2) + key_packet).hexdigest().upper()


def _has_revocation(data: bytes) -> bool:
    return any(tag == packets.Tag.SIGNATURE and body[1:2] in (b"\x20", b"\x28") for tag, body in _packets_in(data))


def read_secret(data: bytes, passphrase: str | None = None, allow: Collection[Legacy] = ()) -> SecretKey:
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
        public = _judge(gpg, gpg.list_keys(keys=listings[0]["fingerprint"])[0], allow)
        if passphrase:
            # In a rollover, one passphrase is given for several keys, and not all need have one.
            with suppress(UnusableKey):
                return _export_secret(gpg, public, "")
            with gpg.file(f"{passphrase}\n".encode() + b"\n" * 8) as answers, gpg.file() as nothing:
                gpg.stream(["--command-fd=0", "--passwd", public.fingerprint], answers, nothing)
        return _export_secret(gpg, public, "the passphrase is wrong" if passphrase else "it needs a passphrase")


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
        return _export_secret(gpg, _judge(gpg, gpg.list_keys()[0], ()), "GnuPG would not export it")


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


def _judge(
    gpg: GnuPG, listing: Mapping[str, Any], allow: Collection[Legacy], *, may_be_revoked: bool = False
) -> PublicKey:
    fingerprint = listing["fingerprint"]

    def refuse(reason: str) -> UnusableKey:
        return UnusableKey(f"key {fingerprint} is unusable: {reason}")

    parts = [listing, *listing.get("subkey_info", {}).values()]
    live = [part for part in parts if part["trust"] not in ("r", "e", "i", "d")]
    encrypting = [part for part in live if "e" in part["cap"]]
    signing = [part for part in live if "s" in part["cap"]]
    material = gpg.export_keys([fingerprint], armor=False, minimal=True)
    if may_be_revoked and any(part["trust"] == "r" for part in parts) and not (encrypting and signing):
        return PublicKey(fingerprint, material, _describe(listing), time.time(), revoked=True)
    if listing["trust"] == "r":
        raise refuse("it is revoked")
    if listing["trust"] == "e":
        raise refuse(f"it expired on {stamp(float(listing['expires']))}")
    if not encrypting:
        raise refuse("it cannot encrypt (its encryption subkey is missing, expired or revoked)")
    if not signing:
        raise refuse("it cannot sign (its signing key is missing, expired or revoked)")
    if Legacy.PRIMARY_KEY in allow and listing not in encrypting:
        raise refuse(f"`--allow {Legacy.PRIMARY_KEY}` is set, but its primary key cannot encrypt")
    for part in live:
        algorithm = _ALGORITHMS.get(part["algo"])
        weak = algorithm in ("DSA", "ElGamal") or (algorithm == "RSA" and int(part["length"]) < 2048)
        if weak and Legacy.WEAK_KEY not in allow:
            raise refuse(f"{_describe(part)} is outdated; {Legacy.WEAK_KEY.hint}")

    # The key serves until its primary, its last encrypting part or its last signing part runs out.
    ends = min(max(float(part["expires"] or "inf") for part in use) for use in ([listing], encrypting, signing))
    return PublicKey(fingerprint, material, _describe(listing), None if ends == float("inf") else ends)


def _describe(part: Mapping[str, Any]) -> str:
    algorithm = _ALGORITHMS.get(part["algo"])
    return f"{algorithm}-{part['length']}" if algorithm else part.get("curve") or "elliptic curve"
