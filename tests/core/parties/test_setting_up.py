"""Slips that an operator makes while setting up."""

import pytest

from ebthub.pgp import keys
from ebthub.web import tls
from tests.support.commands import ebthub


@pytest.fixture
def local(box):
    return box.hub("HUB-A")


def test_the_hubs_own_key_and_an_id_in_another_case_are_refused(box, local, tmp_path):
    def add(party_id, public):
        (key := tmp_path / "key.asc").write_text(keys.armoured(public))
        particulars = "--name", "N", "--user", "u", "--email", "n@localhost", "--key", key, "--home", local.home
        return ebthub("subscriber", "add", party_id, *particulars, stdin="x\nx\n", code=1).stderr

    member = box.subscriber(local, "ER-1")
    assert "is this hub's own" in add("ER-2", local.public_keys())
    assert "already a subscriber ER-1" in add("er-1", [member.key.public])


def test_a_renewed_certificate_keeps_its_names(local):
    for more in (("--tls-name", "hub.localhost"), ()):
        ebthub("certificate", "renew", *more, "--home", local.home)
    assert tls.names_in(local.certificate) == ["127.0.0.1", "::1", "localhost", "hub.localhost"]


def test_a_wrong_vault_key_is_not_blamed_on_a_setting(local):
    local.hub.home.vault_key_file.write_text("00" * 32)
    said = ebthub("doctor", "--home", local.home, code=1).stdout
    assert "vault.key is not this database's" in said and "database.url" not in said


def test_a_missing_folder_is_named_as_it_was_typed(local, tmp_path):
    target = tmp_path / "nowhere" / "hub.backup"
    assert f"{target}: No such file" in ebthub("backup", target, "--home", local.home, code=1).stderr
