"""Which parts of a key may be used, for what, at a given time. Hub and spoke both ask `usable`, and nothing else.

The rules for dates and flags are GnuPG's. No signature is verified here: a key is stored only after GnuPG or Sequoia
has removed its false self-signatures. Only the parsing is cached, because no date can change its result.
"""

import hashlib
import io
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from typing import NamedTuple, Protocol

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.pgp import packets, signatures
from ebthub.pgp.key_packets import DIGESTS, ECDH, ECDSA, EDDSA
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.packets import Tag, take, take_number
from ebthub.pgp.signatures import Claim, Kind

_SIGNS, _ENCRYPTS = 0x02, 0x0C
# By an algorithm's number: its name, and what it can do.
_ALGORITHMS = {
    1: ("RSA", _SIGNS | _ENCRYPTS),
    2: ("RSA", _ENCRYPTS),
    3: ("RSA", _SIGNS),
    16: ("ElGamal", _ENCRYPTS),
    17: ("DSA", _SIGNS),
    ECDH: ("ECDH", _ENCRYPTS),
    ECDSA: ("ECDSA", _SIGNS),
    EDDSA: ("EdDSA", _SIGNS),
}


class Use(Enum):
    # To make a signature, and to have a signature count.
    SIGN = "sign"
    ENCRYPT = "encrypt"
    # No date or revocation ends this use, because the archive and late senders must still be read.
    DECRYPT = "decrypt"


class Key(Protocol):
    @property
    def material(self) -> bytes: ...
    @property
    def revoked(self) -> bool: ...
    @property
    def retired_at(self) -> float | None: ...


class Unfit(HubError):
    """Says why a key cannot be used."""


class Part(NamedTuple):
    """A primary key or a subkey."""

    fingerprint: str
    algorithm: int
    bits: int
    created: int
    is_primary: bool
    flags: int = 0
    ends: float = math.inf
    is_revoked: bool = False

    @property
    def key_id(self) -> bytes:
        return bytes.fromhex(self.fingerprint[-16:])

    @property
    def weakness(self) -> str | None:
        """This is asked when a key is registered, so that a later change of `--allow` stops no traffic."""
        name = _ALGORITHMS.get(self.algorithm, ("",))[0]
        is_weak = name in ("DSA", "ElGamal") or (name == "RSA" and self.bits < 2048)
        return f"{name}-{self.bits} is outdated; {Legacy.WEAK_KEY.hint}" if is_weak else None

    def digest(self, wished: int) -> int:
        """The wished digest, or a longer one. ECDSA takes no digest that is shorter than its curve."""
        least = min(self.bits // 16, 64) if self.algorithm == ECDSA else 0
        return next(each for each in (wished, *DIGESTS) if DIGESTS[each].digest_size >= least)


def usable(key: Key, use: Use, at: float, allow: Collection[Legacy] = (), signed_at: float | None = None) -> list[Part]:
    """The parts that may be used, best first. Raises Unfit if there is none.

    `signed_at` is the date of a signature that is being verified. A retired key is judged as of that date, so that the
    mail that it signed can still be collected.
    """
    if use is Use.DECRYPT:
        return [part for part in parts(key.material, -math.inf) if part.flags & _ENCRYPTS]
    if key.retired_at is not None:
        if signed_at is None or signed_at > key.retired_at:
            raise Unfit(f"it was retired on {stamp(key.retired_at)}")
        at = min(at, signed_at)
    if not (found := parts(key.material, at)):
        raise Unfit("it has no valid signature of its own")
    primary, *subkeys = found
    if key.revoked or primary.is_revoked:
        raise Unfit("it is revoked")
    if at >= primary.ends:
        raise Unfit(f"it expired on {stamp(primary.ends)}")
    if use is Use.ENCRYPT and Legacy.PRIMARY_KEY in allow:
        if not primary.flags & _ENCRYPTS:
            raise Unfit(f"`--allow {Legacy.PRIMARY_KEY}` is set, but its primary key cannot encrypt")
        subkeys = []
    wanted = _SIGNS if use is Use.SIGN else _ENCRYPTS
    ranked = [*sorted(subkeys, key=lambda part: -part.created), primary]
    live = [part for part in ranked if part.flags & wanted and not part.is_revoked and at < part.ends]
    if not live:
        which = "signing key" if use is Use.SIGN else "encryption subkey"
        raise Unfit(f"it cannot {use.value} (its {which} is missing, expired or revoked)")
    return [part for part in live if not (use is Use.ENCRYPT and part.is_primary)] or live


def parts(material: bytes, at: float) -> list[Part]:
    """The primary key and then its subkeys, each with the flags and the end that its self-signatures give it."""
    keys, user_ids = _parsed(material)
    if not keys:
        return []
    (primary, own), *subkeys = keys
    # A user id's latest signature counts, unless that is a revocation or has expired.
    latest = (max(reversed(claims), key=lambda claim: claim.created) for claims in user_ids if claims)
    named = [each for each in latest if each.kind != Kind.USER_ID_REVOCATION and at < each.ends]
    claims = [*_newest_first(own, Kind.DIRECT, at)[:1], *sorted(named, key=lambda claim: -claim.created)]
    if not claims:
        return []
    found = [primary := _bound(primary, claims, any(each.kind == Kind.KEY_REVOCATION for each in own))]
    for subkey, signed in subkeys:
        if binding := _newest_first(signed, Kind.SUBKEY_BINDING, at)[:1]:
            bound = _bound(subkey, binding, any(each.kind == Kind.SUBKEY_REVOCATION for each in signed))
            found.append(bound._replace(ends=min(bound.ends, primary.ends)))
    return found


def revokers(material: bytes) -> set[bytes]:
    """The ids of the other keys that claim to have revoked this key."""
    keys, _ = _parsed(material)
    claims = (each for _, signed in keys[:1] for each in signed if each.kind == Kind.KEY_REVOCATION)
    return {issuer for each in claims for issuer in each.issuers if issuer != keys[0][0].key_id}


def _newest_first(claims: Sequence[Claim], kind: Kind, at: float) -> list[Claim]:
    live = (each for each in reversed(claims) if each.kind == kind and at < each.ends)
    return sorted(live, key=lambda claim: -claim.created)


def _bound(part: Part, claims: Sequence[Claim], is_revoked: bool) -> Part:
    """For the flags and for the lifetime, the first claim that states a value counts."""
    possible = _ALGORITHMS.get(part.algorithm, ("", 0))[1]
    flags = next((each.flags for each in claims if each.flags is not None), possible)
    lifetime = next((each.lifetime for each in claims if each.lifetime), math.inf)
    return part._replace(flags=flags & possible, ends=part.created + lifetime, is_revoked=is_revoked)


@lru_cache(maxsize=1024)
def _parsed(material: bytes) -> tuple[list[tuple[Part, list[Claim]]], list[list[Claim]]]:
    """Each part and each user id, with the signatures that the primary key has made over it."""
    keys: list[tuple[Part, list[Claim]]] = []
    user_ids: list[list[Claim]] = []
    claims: list[Claim] = []
    for tag, body in _packets(material):
        if tag != Tag.SIGNATURE:
            claims = []
            if tag in (Tag.PUBLIC_KEY, Tag.PUBLIC_SUBKEY):
                with suppress(packets.Malformed):
                    keys.append((_part(tag, body), claims))
            elif tag == Tag.USER_ID:
                user_ids.append(claims)
        elif keys and (claim := signatures.claim_of(body)):
            # Another key's revocation counts too. A key that carries a false one is refused when it is read.
            claims += [claim] * (claim.issuers == {keys[0][0].key_id} or claim.kind == Kind.KEY_REVOCATION)
    return (keys, user_ids) if keys and keys[0][0].is_primary else ([], [])


def _packets(material: bytes) -> Iterator[tuple[int, bytes]]:
    with suppress(packets.Malformed):
        yield from packets.split(material)


def _part(tag: int, body: bytes) -> Part:
    source = io.BytesIO(body)
    version, *_, algorithm = take(source, 6)
    if version != 4:
        raise packets.Malformed
    if algorithm in (ECDH, ECDSA, EDDSA):
        take(source, take(source, 1)[0])
    fingerprint = hashlib.sha1(b"\x99" + len(body).to_bytes(2) + body).hexdigest().upper()
    bits = int.from_bytes(take_number(source)).bit_length()
    return Part(fingerprint, algorithm, bits, int.from_bytes(body[1:5]), tag == Tag.PUBLIC_KEY)
