"""Messages and keys as other people's tools leave them: the clean result, or the true cause."""

import base64
import io
import random
import re
import textwrap

import pysequoia
import pytest

from ebthub.pgp import armour, framing, keys, packets
from ebthub.pgp.faults import NotDecrypted, TooLarge
from ebthub.pgp.framing import Framing
from tests.support.partner import TEXT

ROWS = b"A,B\r\n1,x\ry \r\n\r\n2,z"
ARMOUR = {
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "CRs doubled": lambda text: text.replace("\n", "\r\r\n").encode(),
    "no blank line": lambda text: text.replace("\n\n", "\n").encode(),
    "headers": lambda text: text.replace("\n\n", "\nVersion: BCPG v1.46\nComment: à côté\n\n").encode(),
    "indented": lambda text: textwrap.indent(text, "    ").encode(),
    "one line": lambda text: text.replace("\n", "").encode(),
    "no checksum": lambda text: re.sub(r"\n=....\n", "\n", text).encode(),
    "words around": lambda text: f"Here it is:\n{text}Regards\n".encode(),
}


@pytest.mark.parametrize("habit", ARMOUR)
def test_armour_opens_as_it_is_left(ends, gpg, habit):
    for content in (TEXT, random.Random(1).randbytes(600_000)):
        sealed = ARMOUR[habit](ends.from_partner("--armor", data=content).decode())
        assert framing.recognise(sealed) is Framing.ENCRYPTED and not framing.is_cut_short(io.BytesIO(sealed))
        assert ends.open(sealed) == content
    fingerprint = gpg.learn(ends.partner)
    assert keys.read_public(ARMOUR[habit](gpg.public(fingerprint).decode()))[0].fingerprint == fingerprint


def test_base64_with_no_frame_opens(ends):
    assert (
        ends.open(base64.encodebytes(ends.from_partner())) == ends.open(base64.b64encode(ends.from_partner())) == TEXT
    )


@pytest.mark.parametrize("size", [*range(7), 47, 48, 49, 5000, 300_001])
def test_our_armour_is_gnupgs(gpg, size):
    data = random.Random(size).randbytes(size)
    armour.write(io.BytesIO(data), ours := io.BytesIO())
    theirs = gpg.run("--enarmor", data=data).stdout
    assert ours.getvalue().partition(b"\n\n")[2].split()[:-3] == theirs.partition(b"\n\n")[2].split()[:-4]
    armour.read(io.BytesIO(theirs), back := io.BytesIO(), framing.HEAD)
    assert back.getvalue() == data


def test_what_cannot_be_opened_gets_its_true_cause(ends, gpg):
    armoured, binary = ends.from_partner("--armor"), ends.from_partner()
    inviting = pysequoia.Tsk.generate("Old <old@localhost>").extract_certificate()
    for sealed, cause in [
        (armoured * 2, "more than one armoured message"),
        (armoured[:-200], "cut short"),
        (re.sub(rb"\n=....\n", b"\n=AAAA\n", armoured), "checksum"),
        (armoured[:200] + b"%2B" + armoured[200:], "characters that do not belong"),
        (binary.decode("cp437").encode("utf-16"), "saved or sent as text"),
        (binary.decode(errors="replace").encode(), "saved or sent as text"),
        (binary.decode("latin-1").encode(), "saved or sent as text"),
        (gpg.public(gpg.learn(ends.partner)), "an OpenPGP key, not a message"),
        (gpg.run("--passphrase", "p", "--symmetric", data=TEXT).stdout, "with a passphrase"),
        (pysequoia.encrypt(TEXT, [inviting]), "SEIPDv2"),
    ]:
        with pytest.raises(NotDecrypted, match=cause):
            ends.open(sealed)


@pytest.mark.parametrize("options", [(), ("-z0",), ("--armor", "--compress-algo=zip"), ("--compress-algo=bzip2",)])
def test_text_mode_keeps_the_line_ends_that_were_signed(ends, gpg, options):
    for content in (ROWS, ROWS * 30_000):
        two_steps = gpg.seal(gpg.seal(content, ends.partner, None, "--textmode", *options), None, ends.hub.public)
        for sealed in (ends.from_partner("--textmode", *options, data=content), two_steps):
            with ends.keyring.gpg.file(sealed) as file:
                unsealed = ends.keyring.unseal(file, 10**6)
            with unsealed.signed, unsealed.content:
                assert ends.open(sealed) == unsealed.content.read() == content
                assert framing.recognise(unsealed.signed.read()) is Framing.SIGNED


def test_line_ends_count_towards_the_limit(ends):
    with pytest.raises(TooLarge):
        ends.open(ends.from_partner("--textmode", data=b"\r\n" * 600), limit=1000)


def test_a_key_of_another_version_or_kind_is_named(ends):
    modern = pysequoia.Tsk.generate("New <new@localhost>", profile=pysequoia.Profile.RFC9580)
    version_3 = packets.packet(6, b"\3" + bytes(6) + b"\1" + packets.number(b"\xc1" * 128) + packets.number(b"\x11"))
    parts = list(packets.split(ends.partner.public.material))
    for data, cause in [
        (str(modern.extract_certificate()).encode(), "version 6 key.*ask its owner for a version 4 key"),
        (version_3 + packets.packet(13, b"Old"), "version 3 key.*ask its owner for a version 4 key"),
        (
            packets.packet(6, b"\4" + bytes(4) + b"\x1b" + bytes(32)) + packets.packet(13, b"N"),
            r"algorithm \(number 27",
        ),
        (packets.packet(*parts[0]), "no user id"),
        (b"ssh-ed25519 AAAAC3 someone\n", "SSH key"),
    ]:
        with pytest.raises(keys.UnusableKey, match=cause):
            keys.read_public(data)
    with pytest.raises(keys.UnusableKey, match="version 6 key"):
        keys.read_secret(str(modern).encode())
