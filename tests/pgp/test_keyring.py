import io
import os
import random
import time

import pytest

from ebthub.basics.errors import HubError
from ebthub.pgp import framing, keys
from ebthub.pgp.faults import NotDecrypted, NotVerified, TooLarge
from ebthub.pgp.framing import Framing
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import Correspondent, Keyring
from ebthub.pgp.legacy import Legacy
from tests.support.partner import TEXT

LONG_AGO = ("--faked-system-time", "20200101T000000!")


@pytest.mark.parametrize("options", [(), ("--armor",), ("-z0",), ("--compress-algo=bzip2",), ("--throw-keyids",)])
def test_the_usual_forms_open(ends, options):
    sealed = ends.from_partner(*options)
    assert (framing.recognise(sealed), ends.open(sealed)) == (Framing.ENCRYPTED, TEXT)


def test_armour_as_notepad_saves_it_opens_now_and_from_the_archive(ends):
    sealed = b"\xef\xbb\xbf" + ends.from_partner("--armor").replace(b"\n", b"\r\n")
    with ends.keyring.gpg.file(sealed) as file:
        unsealed = ends.keyring.unseal(file, 10**6)
    with unsealed.signed, unsealed.content:
        assert ends.open(sealed) == unsealed.content.read() == TEXT


@pytest.mark.parametrize("how", [("--sign",), ("--sign", "--armor"), ("--sign", "-z0"), ("--clearsign",)])
def test_signing_and_encrypting_in_two_steps(ends, gpg, how):
    signed = gpg.run("--local-user", gpg.learn(ends.partner), *how, data=TEXT).stdout
    assert framing.recognise(signed) is Framing.SIGNED
    assert ends.open(gpg.seal(signed, None, ends.hub.public)) == TEXT
    with pytest.raises(NotDecrypted, match="not encrypted"):
        ends.open(signed)


def test_only_the_partys_own_signature_counts(ends, gpg):
    for signer, cause in ((None, "not signed"), (ends.stranger, "not registered"), (ends.hub, "not registered")):
        with pytest.raises(NotVerified, match=cause):
            ends.open(gpg.seal(TEXT, signer, ends.hub.public))


def test_a_key_used_for_one_party_is_not_remembered_for_the_next(ends, gpg):
    sealed = gpg.seal(TEXT, ends.stranger, ends.hub.public)
    assert ends.open(sealed, known=[ends.stranger.public]) == TEXT
    with pytest.raises(NotVerified):
        ends.open(sealed)


@pytest.mark.parametrize("wrapping", [("--no-literal", "-z0"), ()], ids=["one step", "two steps"])
def test_altered_content_is_refused(ends, gpg, wrapping):
    forged = gpg.seal(TEXT, ends.partner, None, "-z0").replace(b"a line", b"a lie!")
    with pytest.raises(NotVerified, match="does not match"):
        ends.open(gpg.seal(forged, None, ends.hub.public, *wrapping))


def test_unsigned_text_cannot_ride_along_with_a_signed_message(ends, gpg):
    stuffed = gpg.run("--store", "-z0", data=b"<evil/>").stdout + gpg.seal(TEXT, ends.partner, None, "-z0")
    with pytest.raises((NotVerified, NotDecrypted)):
        ends.open(gpg.seal(stuffed, None, ends.hub.public, "--no-literal", "-z0"))


def test_damage_anywhere_is_refused(ends):
    sealed = ends.from_partner("-z0", data=TEXT * 500)
    for place in (5, 300, len(sealed) // 2, len(sealed) - 3):
        for damaged in (sealed[:place], sealed[:place] + bytes([sealed[place] ^ 1]) + sealed[place + 1 :]):
            with pytest.raises((NotDecrypted, NotVerified)):
                ends.open(damaged)


def test_the_wrong_recipient_is_named(ends, gpg):
    with pytest.raises(NotDecrypted, match="which is not ours"):
        ends.open(gpg.seal(TEXT, ends.partner, ends.stranger.public))


def test_expansion_is_cut_off_at_the_limit(ends):
    assert len(ends.open(ends.from_partner(data=bytes(1000)), limit=1000)) == 1000
    for size in (1001, 20_000_000):
        with pytest.raises(TooLarge, match="1,000 bytes"):
            ends.open(ends.from_partner(data=bytes(size)), limit=1000)


@pytest.mark.parametrize(
    ("options", "legacy"),
    [
        (("--digest-algo=SHA1",), Legacy.SHA1),
        (("--cipher-algo=3DES",), Legacy.OLD_CIPHER),
        (("--cipher-algo=CAST5",), Legacy.OLD_CIPHER),
        (("--rfc2440", "--cipher-algo=AES", "--digest-algo=SHA256"), Legacy.NO_MDC),
    ],
)
def test_outdated_forms_are_refused_with_the_option_that_allows_them(ends, gpg, options, legacy):
    newer = b"allow-old-cipher-algos" in gpg.run("--dump-options").stdout
    sealed = ends.from_partner(*options, *(["--allow-old-cipher-algos"] if newer else []))
    with pytest.raises(HubError, match=f"--allow {legacy}"):
        ends.open(sealed)
    assert ends.open(sealed, legacy) == TEXT


@pytest.mark.parametrize(("primary", "subkey"), [("rsa1024", "rsa1024"), ("dsa1024", "elg1024")])
def test_a_weak_key_works_both_ways_once_allowed(ends, gpg, primary, subkey):
    fingerprint = gpg.make_key(primary, subkey)
    with pytest.raises(keys.UnusableKey, match="--allow weak-key"):
        keys.read_public(gpg.public(fingerprint))
    weak = keys.read_secret(gpg.secret(fingerprint), allow=[Legacy.WEAK_KEY])
    assert ends.open(gpg.seal(TEXT, weak, ends.hub.public), Legacy.SHA1, known=[weak.public]) == TEXT
    assert gpg.open(ends.seal([weak.public]), weak, ends.hub.public) == TEXT


def test_a_partner_may_need_its_primary_key_used(ends, gpg):
    (public,) = keys.read_public(gpg.public(gpg.make_key("rsa2048", usage="sign,encr")), [Legacy.PRIMARY_KEY])
    large = TEXT * 10_000
    assert public.fingerprint[-16:] not in gpg.recipients(ends.seal([public], content=large))
    assert public.fingerprint[-16:] in gpg.recipients(ends.seal([public], Legacy.PRIMARY_KEY, content=large))


def test_what_we_seal_has_an_integrity_packet_and_no_aead(ends, gpg):
    gpg.learn(ends.partner)
    packets = gpg.run("--list-packets", data=ends.seal([ends.partner.public]), check=False).stdout
    assert b"mdc_method: 2" in packets and b"aead" not in packets


def test_a_signature_by_a_key_that_has_since_expired_is_refused(ends, gpg):
    fingerprint = gpg.make_key("ed25519", "cv25519", *LONG_AGO, expires="1d")
    signed = gpg.run(*LONG_AGO, "--local-user", fingerprint, "--sign", data=TEXT).stdout
    expired = keys.PublicKey(fingerprint, gpg.run("--export", fingerprint).stdout, "", None)
    with pytest.raises(NotVerified, match="expired key"):
        ends.open(gpg.seal(signed, None, ends.hub.public), known=[expired])


def test_an_unusable_key_is_refused_with_the_reason(gpg):
    revoked = gpg.make_key()
    with io.FileIO(f"{gpg.home}/openpgp-revocs.d/{revoked}.rev") as certificate:
        gpg.run("--import", data=certificate.read().replace(b":-----BEGIN", b"-----BEGIN"))
    for data, reason in [
        (b"not a key", "no OpenPGP public key"),
        (b"", "no OpenPGP public key"),
        (gpg.secret(gpg.make_key()), "this is a secret key"),
        (gpg.public(gpg.make_key(subkey=None)), "cannot encrypt"),
        (gpg.public(gpg.make_key(usage="cert")), "cannot sign"),
        (gpg.public(gpg.make_key("ed25519", "cv25519", *LONG_AGO, expires="1d")), "expired on 2020-01-01"),
        (gpg.public(revoked), "revoked"),
    ]:
        with pytest.raises(keys.UnusableKey, match=reason):
            keys.read_public(data)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_key_as_windows_saves_it(gpg, encoding):
    fingerprint = gpg.make_key(expires="1y")
    (public,) = keys.read_public(gpg.public(fingerprint).decode().replace("\n", "\r\n").encode(encoding))
    assert public.fingerprint == fingerprint
    assert public.expires_at == pytest.approx(time.time() + 365 * 86400, abs=600)


def test_a_passphrase_is_taken_off_once(gpg):
    locked = gpg.secret(gpg.make_key(passphrase="sesame"), "sesame")
    for passphrase, reason in ((None, "needs a passphrase"), ("barley", "passphrase is wrong")):
        with pytest.raises(keys.UnusableKey, match=reason):
            keys.read_secret(locked, passphrase)
    unlocked = keys.read_secret(locked, "sesame")
    assert keys.read_secret(unlocked.material).public == keys.read_secret(unlocked.material, "needless").public


def test_gpg_is_killed_at_its_deadline(tmp_path):
    os.mkfifo(never := tmp_path / "never")
    with private_gnupg() as own, own.file() as source, own.file() as target:
        own.deadline = 0.2
        with pytest.raises(HubError, match="did not finish"):
            own.stream(["--decrypt", str(never)], source, target)


def test_a_deep_folder_still_gets_an_agent_and_loses_it_afterwards(ends, tmp_path):
    (deep := tmp_path / ("d" * 120)).mkdir()
    with private_gnupg(deep) as own:
        Keyring(own).hold([ends.hub])
        assert (own.folder / "private-keys-v1.d").exists()
    assert list(deep.iterdir()) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_clear_text_is_recognised(encoding):
    assert framing.recognise('<?xml version="1.0"?><a>é</a>'.encode(encoding)) is Framing.PLAIN
    assert framing.recognise("Émile,2\r\n".encode("cp1252")) is Framing.PLAIN


def test_noise_and_damaged_armour_are_left_for_decryption_to_judge():
    noise = [random.Random(seed).randbytes(300) for seed in range(300)]
    for data in [*noise, b"-----BEGIN PGP MESSAGE-----\n\nnot base64 at all!\n-----END PGP MESSAGE-----\n"]:
        assert framing.recognise(data) in (Framing.UNKNOWN, Framing.ENCRYPTED)


def test_a_sender_is_not_blamed_when_our_agent_has_lost_its_keys(ends):
    with private_gnupg() as own, own.file(ends.from_partner("--throw-keyids")) as sealed:
        (keyring := Keyring(own)).hold([ends.hub])
        for file in (own.folder / "private-keys-v1.d").iterdir():
            file.unlink()
        with pytest.raises(HubError, match="gpg-agent"):
            keyring.open(sealed, Correspondent([ends.partner.public]), 1000)
