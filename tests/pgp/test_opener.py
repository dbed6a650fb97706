"""Opening in this process, against GnuPG on the same bytes."""

import io
import os
import random
import time

import pytest

from ebthub.pgp import keys, opener, packets, portable_keys
from ebthub.pgp.faults import NotVerified, Unopenable
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.keys import UnusableKey
from ebthub.pgp.trust import statements
from ebthub.pgp.verifier import Declined
from tests.support.partner import TEXT

# OPENER_TRIALS=20000 makes a soak of it.
TRIALS = int(os.environ.get("OPENER_TRIALS", 400))


def opened(sealed, own, sender):
    try:
        return opener.open_message(
            io.BytesIO(sealed), opener.readers_in(own.material), [sender], 10**6, io.BytesIO, time.time()
        )[0].read()
    except Declined:
        return None


@pytest.mark.parametrize(
    "options", [(), ("-z0",), ("--compress-algo=zip",), ("--compress-algo=bzip2",), ("--cipher-algo=AES",)]
)
def test_it_opens_what_gnupg_commonly_sends(ends, options):
    for content in (b"", TEXT, os.urandom(700_000)):
        assert opened(ends.from_partner(*options, data=content), ends.hub, ends.partner.public) == content


def test_a_locked_curve_key_from_gnupg_is_read_and_used_without_it(ends, gpg, monkeypatch):
    exported = gpg.secret(gpg.make_key(passphrase="pässword"), "pässword")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        own = portable_keys.read_secret(exported, "pässword")
        with pytest.raises(UnusableKey, match="passphrase is wrong"):
            portable_keys.read_secret(exported, "another")
    assert opened(gpg.seal(TEXT, ends.partner, own.public), own, ends.partner.public) == TEXT


def test_an_old_key_says_that_it_needs_gnupg(gpg, monkeypatch):
    exported = gpg.secret(gpg.make_key("dsa2048", "elg2048"))
    assert portable_keys.read_secret(exported).public.description == "DSA-2048"
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UnusableKey, match="needs GnuPG"):
        portable_keys.read_secret(exported)


def test_a_signing_subkey_that_has_since_expired_is_declined(ends, gpg):
    then = f"--faked-system-time={int(time.time()) - 3 * 86400}!"
    fingerprint = gpg.make_key("ed25519", "cv25519", then)
    gpg.run(then, "--passphrase", "", "--quick-add-key", fingerprint, "ed25519", "sign", "1d")
    signed = gpg.run(then, "--sign", "--local-user", fingerprint, "-z0", data=TEXT).stdout
    assert opened(ends.encrypt(signed), ends.hub, keys.read_public(gpg.public(fingerprint))[0]) is None


def mutated(data, chance):
    data, at = (
        bytearray(data),
        chance.choice([chance.randrange(len(data)), chance.randrange(40), -chance.randrange(1, 330)]),
    )
    match chance.randrange(6):
        case 0 | 1:
            data[at] ^= 1 << chance.randrange(8)
        case 2:
            data[at] = chance.choice([0, 1, 255, 0xE0, 0xA3, 0xCB])
        case 3:
            data[at:at] = chance.choice([b"\0", b"\xca\3PGP", data[:15]])
        case 4:
            del data[at : at + chance.choice([1, 2, 1000])]
        case 5:
            parts = [packets.packet(*each) for each in packets.split(bytes(data))]
            return b"".join(chance.choices(parts, k=chance.randint(2, 4)))
    return bytes(data)


def test_it_never_accepts_what_gnupg_refuses(ends, gpg):
    """Changed both outside the encryption and inside it, where the integrity packet is no help."""
    chance, sender, taken = random.Random(1), Correspondent([ends.partner.public]), 0
    signed = [gpg.seal(chance.randbytes(200), ends.partner, None, *each) for each in (["-z0"], ["-z0"], [])]
    whole = gpg.seal(TEXT, ends.partner, ends.hub.public, "--recipient", gpg.learn(ends.stranger))
    with private_gnupg() as private:
        (reference := Keyring(private, in_process=False)).hold([ends.hub])
        for _ in range(TRIALS):
            sealed = (
                mutated(whole, chance)
                if chance.random() < 0.3
                else ends.encrypt(mutated(chance.choice(signed), chance))
            )
            if (content := opened(sealed, ends.hub, ends.partner.public)) is None:
                continue
            taken += 1
            try:
                with private.file(sealed) as file, reference.open(file, sender, 10**6).content as theirs:
                    assert theirs.read() == content
            except Unopenable as refusal:
                pytest.fail(f"GnuPG refuses it ({refusal}): {sealed.hex()}")
    assert 0 < taken < TRIALS / 2


def test_a_document_that_the_hub_has_signed_is_no_statement(ends):
    author, signer = Correspondent([ends.hub.public]), ends.hub.public.fingerprint
    statement = statements.make(ends.keyring, signer, "hub keys", to="A")
    assert statements.read(ends.keyring, statement, author, "hub keys", to="A")
    text = statements.base64.b64decode(statement.split(".")[0])
    forged = b".".join(map(statements.base64.b64encode, (text, ends.keyring._sign(text, signer, 0)))).decode()
    for each, by, to in (
        (forged, author, "A"),
        (statement, author, "B"),
        (statement, Correspondent([ends.partner.public]), "A"),
    ):
        with pytest.raises(NotVerified):
            statements.read(ends.keyring, each, by, "hub keys", to=to)
