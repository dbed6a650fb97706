"""One function says which key may be used. GnuPG is the reference, for keys of any shape on any day."""

import io
import itertools
import os
import random
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from ebthub.basics.stamps import DAY
from ebthub.pgp import keys, packets, portable_keys, validity
from ebthub.pgp.faults import CannotSeal, NotVerified
from ebthub.pgp.keyring import Correspondent, lazy_keyring
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.signatures import Kind, Signing
from ebthub.pgp.validity import Unfit, Use
from tests.support.keys import CERTIFIES, ENCRYPTS, SIGNS, Written
from tests.support.partner import TEXT, partner_gnupg

START = 1_500_000_000
SHAPES = int(os.environ.get("KEY_SHAPES", 150))
PRIMARIES = ("ed25519", "ed25519", "p256", "p384", "rsa2048/0", "rsa1024/0")
SUBKEYS = ("cv25519", "cv25519", "ed25519", "p256dh", "p384dh", "p256", "rsa2048/1", "rsa1024/1")


def drawn(dice, number):
    """A key with a random history, all of it in its first 100 days. Its parts end in the 1,000 days after those."""

    def moment():
        return START + 1000 + dice.randrange(100 * DAY)

    def end():
        return dice.choice((None, START + dice.randrange(101, 1100) * DAY))

    key = Written(START + number, dice.choice(PRIMARIES))
    usages = (CERTIFIES, CERTIFIES | SIGNS, CERTIFIES | SIGNS, CERTIFIES | SIGNS | ENCRYPTS, None)
    for name in range(dice.choice((1, 1, 2, 3))):
        which = key.add_user_id(f"User {name}")
        for _ in range(dice.choice((1, 1, 2, 3))):
            key.certify(which, moment(), dice.choice(usages), end())
        if name and dice.random() < 0.5:
            key.certify(which, moment(), kind=Kind.USER_ID_REVOCATION)
    if dice.random() < 0.15:
        key.state(moment(), dice.choice(usages), end())
    if dice.random() < 0.08:
        key.revoke(moment())
    for place in range(dice.choice((0, 1, 2, 2, 3, 4))):
        which = key.add_subkey(dice.choice(SUBKEYS), START + number + place + 1)
        for _ in range(dice.choice((1, 1, 2))):
            key.bind(which, moment(), dice.choice((SIGNS, ENCRYPTS, SIGNS | ENCRYPTS, 0x20, None)), end())
        if dice.random() < 0.2:
            key.revoke_subkey(which, moment())
        if dice.random() < 0.1:
            signature = key.subkeys[which][1]
            key.subkeys[which][1] = signature[:-1] + bytes([signature[-1] ^ 1])
    return key


def gnupgs_answers(gpg, at):
    """By primary key and use: the parts that GnuPG lists as valid for that use."""
    listing = gpg.run(f"--faked-system-time={at}!", "--with-colons", "--list-keys").stdout.decode()
    found, rows = {}, [line.split(":") for line in listing.splitlines()]
    for row, following in itertools.pairwise(rows):
        if row[0] == "pub":
            found[row[4]] = own = {Use.SIGN: set(), Use.ENCRYPT: set()}
            is_dead = row[1] in "rei"
        if row[0] in ("pub", "sub") and not (is_dead or row[1] in "rei"):
            assert following[0] in ("fpr", "rvk")
            for use, letter in ((Use.SIGN, "s"), (Use.ENCRYPT, "e")):
                own[use] |= {row[4]} if letter in row[11] else set()
    for key_id, own in found.items():
        # GnuPG encrypts to a primary key only if no subkey will do.
        own[Use.ENCRYPT] = own[Use.ENCRYPT] - {key_id} or own[Use.ENCRYPT]
    return found


def our_answer(key, use, at):
    with suppress(Unfit):
        return {part.fingerprint[-16:] for part in validity.usable(key, use, at)}
    return set()


def test_it_agrees_with_gnupg_on_keys_of_any_shape_on_any_day(monkeypatch):
    dice = random.Random(24)
    written = [drawn(dice, number) for number in range(SHAPES)]
    on_a_hub = keys.read_unjudged(everything := b"".join(each.public_bytes for each in written))
    on_a_spoke = []
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        for each in written:
            with suppress(keys.UnusableKey):
                on_a_spoke += portable_keys.read_public(each.public_bytes)
    assert len(on_a_hub) == SHAPES and len(on_a_spoke) > SHAPES * 0.7
    usable = 0
    with partner_gnupg() as gpg:
        gpg.run("--import", data=everything)
        for at in (START + days * DAY + DAY // 2 for days in (100, *dice.sample(range(101, 1100), 8), 1200)):
            theirs = gnupgs_answers(gpg, at)
            for key in (*on_a_hub, *on_a_spoke):
                ours = {use: our_answer(key, use, at) for use in (Use.SIGN, Use.ENCRYPT)}
                assert ours == theirs[key.fingerprint[-16:]], (at, keys.armoured([key]))
                usable += all(ours.values())
    assert 0.15 < usable / (10 * len(on_a_hub + on_a_spoke)) < 0.85


@pytest.fixture
def clock():
    return [time.time()]


@pytest.fixture(params=[True, False], ids=["in this process", "by GnuPG"])
def keyring(request, clock):
    with lazy_keyring(in_process=request.param, now=lambda: clock[0]) as keyring:
        yield keyring


def sealed_by(keyring, signer, recipient, *allow):
    keyring.hold([signer])
    return keyring.seal(io.BytesIO(TEXT), Correspondent([recipient], allow), signer.public.fingerprint, keyring.now())


def readers(sealed):
    return {body[1:9] for tag, body in packets.split(sealed.read()) if tag == packets.Tag.SESSION_KEY}


@pytest.mark.parametrize("allow", [(), (Legacy.NO_MDC,)], ids=["in this process", "by GnuPG"])
def test_no_answer_outlives_its_second(clock, allow):
    key, own = Written.usual(now := int(clock[0]) - 10), Written.usual(now).secret
    key.bind(0, now + 1, ENCRYPTS, now + 2000)
    key.bind(key.add_subkey("cv25519", now + 1), now + 1, ENCRYPTS, now + 1000)
    older, newer = key.subkey(0).key_id, key.subkey(1).key_id
    with lazy_keyring(now=lambda: clock[0]) as keyring:
        for clock[0], wanted in ((now + 999, {older, newer}), (now + 1000, {older}), (now + 999, {older, newer})):
            assert readers(sealed_by(keyring, own, key.public, *allow)) & {older, newer} == wanted
        clock[0] = now + 2000
        with pytest.raises(CannotSeal, match="cannot encrypt"):
            sealed_by(keyring, own, key.public, *allow)


def test_a_signature_counts_until_its_key_expires_and_again_once_it_is_extended(keyring, clock):
    key = Written.usual(now := int(clock[0]) - 10, ends=now + 1000)
    sealed = sealed_by(keyring, key.secret, key.public)
    assert keyring.open(sealed, Correspondent([key.public]), 100).content.read() == TEXT
    clock[0] = now + 1000
    with pytest.raises(NotVerified, match="expired key"):
        keyring.open(sealed, Correspondent([key.public]), 100)
    with pytest.raises(CannotSeal, match="expired on"):
        sealed_by(keyring, key.secret, key.public)
    key.extend(now + 1, now + 2000)
    assert keyring.open(sealed_by(keyring, key.secret, key.public), Correspondent([key.public]), 100)


def test_a_retired_key_counts_only_for_what_it_signed_before(keyring, clock):
    key = Written.usual(now := int(clock[0]) - 100, ends=now + 1000)
    sealed = sealed_by(keyring, key.secret, key.public)
    clock[0] = now + 5000
    assert keyring.open(sealed, Correspondent([replace(key.public, retired_at=now + 500)]), 100)
    with pytest.raises(NotVerified, match="retired on"):
        keyring.open(sealed, Correspondent([replace(key.public, retired_at=now + 50)]), 100)
    with pytest.raises(Unfit, match="retired on"):
        validity.usable(replace(key.public, retired_at=now + 500), Use.ENCRYPT, now + 1)


def test_an_expired_subkey_is_never_used_where_the_valid_one_is_bound_with_sha1(ends, gpg):
    long_ago = ("--faked-system-time", "20200101T000000!")
    fingerprint = gpg.make_key("rsa2048", None, *long_ago)
    gpg.run(*long_ago, "--passphrase", "", "--quick-add-key", fingerprint, "cv25519", "encr", "1d")
    gpg.run("--cert-digest-algo=SHA1", "--passphrase", "", "--quick-add-key", fingerprint, "cv25519", "encr")
    listing = gpg.run("--with-colons", "--list-keys", fingerprint).stdout.decode()
    expired, valid = (line.split(":")[4] for line in listing.splitlines() if line.startswith("sub"))
    for read in (keys.read_public, portable_keys.read_public):
        assert gpg.recipients(ends.seal(read(gpg.public(fingerprint)))) & {expired, valid} == {valid}


@pytest.mark.parametrize(("digest", "counts"), [(8, False), (9, True)])
def test_a_p384_signature_needs_a_digest_as_long_as_its_curve(ends, digest, counts):
    key = Written(now := time.time() - 10, "p384")
    key.certify(key.add_user_id("Key"), now, SIGNS | CERTIFIES)
    (signing := Signing(key.primary, digest)).update(TEXT)
    signed = signing.announcement() + packets.packet(packets.Tag.LITERAL, b"b" + bytes(5) + TEXT) + signing.finish()
    if counts:
        assert ends.open(ends.encrypt(signed), known=[key.public]) == TEXT
    else:
        with pytest.raises(NotVerified, match="algorithm"):
            ends.open(ends.encrypt(signed), known=[key.public])
