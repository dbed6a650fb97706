"""What we seal, as GnuPG and Sequoia read it."""

import io
import random
import re
import time

import pysequoia
import pytest

from ebthub.pgp import keys
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.legacy import Legacy
from tests.support.partner import TEXT

LARGE = TEXT * 10_000


@pytest.fixture
def gpg_calls(ends, monkeypatch):
    calls, stream = [], ends.keyring.gpg.stream
    monkeypatch.setattr(ends.keyring.gpg, "stream", lambda *arguments: calls.append(1) or stream(*arguments))
    return calls


def packets_of(gpg, sealed):
    return gpg.run("--list-packets", data=sealed).stdout.decode()


def key_of(gpg, *kinds, **options):
    return keys.read_secret(gpg.secret(gpg.make_key(*kinds, **options)))


def test_the_usual_keys_need_no_gpg_and_the_others_get_it(ends, gpg, gpg_calls):
    # Its own signatures are SHA-1, which GnuPG accepts and Sequoia's policy does not.
    dated = key_of(gpg, "rsa2048", "cv25519", "--cert-digest-algo=SHA1")
    for key, allow, by_gnupg in [
        (ends.partner, (), False),
        (key_of(gpg), (), False),
        (ends.partner, (Legacy.SHA1,), True),
        (dated, (), False),
        (key_of(gpg, "nistp256", "nistp256"), (), False),
        (key_of(gpg, "nistp521", "nistp384"), (), False),
        (key_of(gpg, "brainpoolP256r1", "brainpoolP256r1"), (), True),
    ]:
        for content, armoured in ((TEXT, False), (LARGE, True)):
            gpg_calls.clear()
            sealed = ends.seal([key.public], *allow, content=content, armoured=armoured)
            assert (gpg.open(sealed, key, ends.hub.public), bool(gpg_calls)) == (content, by_gnupg)
            listed = packets_of(gpg, sealed)
            assert "mdc_method: 2" in listed and "notation" not in listed and "aead" not in listed
            assert "NOTATION" not in gpg.run("--status-fd=2", "--decrypt", data=sealed).stderr.decode()


@pytest.mark.parametrize("size", [0, 1, 185, 186, 8377, 8378, 128 * 1024, 128 * 1024 + 1, 700_000])
def test_every_form_of_length_is_read_by_gnupg(ends, gpg, size):
    content = random.Random(size).randbytes(size)
    sealed = ends.seal([ends.partner.public], content=content, armoured=size % 2 == 1)
    assert gpg.open(sealed, ends.partner, ends.hub.public) == content
    assert "partial" not in packets_of(gpg, sealed)


@pytest.mark.parametrize("subkey", ["cv25519", "nistp256"], ids=["in process", "by GnuPG"])
@pytest.mark.parametrize(
    ("wishes", "cipher", "digest", "compression"),
    [
        ("AES SHA384 ZIP", 7, 9, 1),
        ("CAST5 AES192 AES256 SHA1 SHA256 Uncompressed", 8, 8, None),
        ("3DES SHA1 ZLIB", 7, 8, 2),
    ],
)
def test_the_recipients_preferences_are_honoured(ends, gpg, subkey, wishes, cipher, digest, compression):
    key = key_of(gpg, "ed25519", subkey, f"--default-preference-list={wishes}")
    sealed = ends.seal([key.public], content=LARGE)
    assert gpg.open(sealed, key, ends.hub.public) == LARGE
    status = gpg.run("--status-fd=2", "--decrypt", data=sealed).stderr.decode()
    assert f"DECRYPTION_INFO 2 {cipher}" in status
    assert re.search(r"VALIDSIG( \S+){7} (\d+)", status)[2] == str(digest)
    found = re.search(r"compressed packet: algo=(\d)", packets_of(gpg, sealed))
    assert (found and int(found[1])) == compression


def test_the_recipients_newest_valid_subkey_comes_first(ends, gpg):
    long_ago = ("--faked-system-time", "20200101T000000!")
    fingerprint = gpg.make_key("ed25519", "cv25519", *long_ago)
    gpg.run(*long_ago, "--passphrase", "", "--quick-add-key", fingerprint, "cv25519", "encr", "1d")
    gpg.run("--passphrase", "", "--quick-add-key", fingerprint, "cv25519", "encr")
    listing = gpg.run("--with-colons", "--list-keys", fingerprint).stdout.decode()
    old, _expired, new = (line.split(":")[4] for line in listing.splitlines() if line.startswith("sub"))
    sealed = ends.seal(keys.read_public(gpg.public(fingerprint)))
    assert re.findall(r"pubkey enc packet.*keyid (\w+)", packets_of(gpg, sealed))[:-1] == [new, old]


@pytest.mark.parametrize("suite", ["Cv25519", "RSA2k", "P256", "P521"])
def test_a_hub_key_from_sequoia_signs_and_invites_only_what_the_hub_opens(ends, gpg, suite):
    made = pysequoia.Tsk.generate("Hub <hub@localhost>", cipher_suite=getattr(pysequoia.CipherSuite, suite))
    own, partner = keys.plain(keys.read_secret(str(made).encode())), pysequoia.Tsk.from_bytes(ends.partner.material)
    published = pysequoia.Cert.from_bytes(keys.armoured([own.public]).encode())
    with private_gnupg() as private:
        (keyring := Keyring(private)).hold([own])
        # A partner that had the key before gets the same result once it has imported it again.
        for certificate in (published, made.extract_certificate().merge(published)):
            sealed = io.BytesIO(pysequoia.encrypt(TEXT, [certificate], partner.signer()))
            with keyring.open(sealed, Correspondent([ends.partner.public]), 1000).content as content:
                assert content.read() == TEXT
        answer = keyring.seal(
            io.BytesIO(TEXT), Correspondent([ends.partner.public]), own.public.fingerprint, time.time()
        )
        with answer:
            sealed = answer.read()
    assert gpg.open(sealed, ends.partner, own.public) == TEXT
    assert pysequoia.decrypt(sealed, partner.decryptor(), lambda _ids: [published]).valid_sigs


def test_a_detached_signature_is_plain_too(ends, gpg, gpg_calls, tmp_path):
    (tmp_path / "signature").write_bytes(signature := ends.keyring.sign_detached(TEXT, gpg.learn(ends.hub.public)))
    assert b"VALIDSIG" in gpg.run("--status-fd=1", "--verify", tmp_path / "signature", "-", data=TEXT).stdout
    assert "notation" not in packets_of(gpg, signature) and not gpg_calls
