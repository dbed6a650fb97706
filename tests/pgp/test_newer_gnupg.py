"""What GnuPG 2.4 writes. The files in data/gnupg-2.4 were made with GnuPG 2.4.5, for these tests alone."""

import io
from pathlib import Path

import pytest

from ebthub.pgp import keys, portable_keys
from ebthub.pgp.faults import Unopenable
from ebthub.pgp.keyring import Correspondent, lazy_keyring
from tests.support.partner import TEXT

FILES = Path(__file__).parents[1] / "data" / "gnupg-2.4"


def test_its_default_key_with_a_passphrase_works_with_no_gnupg(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert not portable_keys.needs_gnupg(portable_keys.read_secret((FILES / "secret.asc").read_bytes(), "sesame"))


def test_a_message_in_ocb_mode_is_opened_unless_it_is_damaged():
    key, sealed = keys.read_secret((FILES / "secret.asc").read_bytes(), "sesame"), (FILES / "ocb.gpg").read_bytes()
    with lazy_keyring() as keyring:
        keyring.hold([key])
        with keyring.open(io.BytesIO(sealed), Correspondent([key.public]), 100).content as content:
            assert content.read() == TEXT
        for damaged in (sealed[:-1], sealed[:-1] + bytes([sealed[-1] ^ 1]), sealed[:-60] + b"x" + sealed[-59:]):
            with pytest.raises(Unopenable, match="damaged"):
                keyring.open(io.BytesIO(damaged), Correspondent([key.public]), 100)
