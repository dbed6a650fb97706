"""Each block of docs/secrets.md, run by a shell as it stands there."""

import os
import re
import subprocess
import sysconfig

import pytest

from ebthub.client import Mailbox, Refused, Unreachable
from ebthub.pgp import keys
from ebthub.sandbox.process import wait_for
from tests.support.documents import ROOT
from tests.years.traffic import await_arrival, both_ways, keys_of, post


def test_every_procedure_works_as_written(market, box, tmp_path):
    one, near = market.one, market.near
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "secrets.md").read_text(), re.S)
    names = {"PARTY": one.id, "PEER": "HUB-B", "HUB": "HUB-A", "OLD_FINGERPRINT": next(iter(keys_of(near, "HUB-A")))}
    (tmp_path / "passphrase.txt").write_text("a passphrase")
    (tmp_path / "new-password.txt").write_text("a new password")

    def run(expected, hub=near):
        block = blocks.pop(0)
        assert expected in block
        places = {"EBTHUB_HOME": str(hub.home), "EBTHUB_SPOKE": str(one.path / "spoke.toml")}
        path = {"PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"}
        done = subprocess.run(
            ["sh", "-ec", block], cwd=tmp_path, env=os.environ | names | places | path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    both_ways(market)
    run("vault rotate")
    run("key rotate")
    run("key activate")
    run("key revoke")
    both_ways(market)
    assert names["OLD_FINGERPRINT"] not in keys_of(market.far, "HUB-A")

    old_certificate = (one.path / "hub.pem").read_text()
    run("certificate renew")
    both_ways(market)
    assert [(one.path / name).read_text() for name in ("hub.pem", "hub.pem~")] == [
        near.certificate.read_text(),
        old_certificate,
    ]
    with pytest.raises(Unreachable, match="not trusted"):
        Mailbox(near.url(), one.id, one.id, "", ca=one.path / "hub.pem~").directory()

    run("spoke rotate-key")
    waiting, new = post(market.other, one), box.make_key("new")
    wait_for("its arrival at the hub", lambda: "PIPEDocument" in one.run("list"))
    (names["PARTYS_OLD_FINGERPRINT"],) = keys_of(near, one.id)
    (tmp_path / "new-key.asc").write_text(keys.armoured([new.public]))
    run("key add")
    settings = one.path / "spoke.toml"
    (one.path / "new.asc").write_text(keys.armoured(new))
    settings.write_text(re.sub(r"(?m)^secret_key = .*", 'secret_key = "new.asc"', settings.read_text()))
    await_arrival(waiting, one)

    run("subscriber password")
    with pytest.raises(Refused, match="403"):
        password = (one.path / "password.txt").read_text().strip()
        Mailbox(near.url(), one.id, one.id, password, ca=near.certificate).directory()
    (one.path / "password.txt").write_text("a new password")
    run("peer password")
    run("peer edit", market.far)
    both_ways(market)
    assert "went to the hub and back" in one.run("doctor")
    assert "work both ways" in one.operator("doctor")
    assert blocks == []
