import json
import random
import shutil
import time

import pytest

from ebthub.basics.errors import HubError
from ebthub.client import Mailbox, Unreachable
from ebthub.core.parties import invitations
from ebthub.pgp import keys, portable_keys
from ebthub.sandbox.process import wait_for
from tests.support.commands import ebthub
from tests.support.documents import document, enrolment


def test_from_joining_to_an_answer_with_no_gnupg_and_no_unix_module(spokes):
    one, other = spokes("ER", joined=False), spokes("ED", "far")
    one.bare("spoke", "join", one.invitation, "--folder", one.path)
    noise = random.Random(1).randbytes(3 * 2**20).hex()
    large = document(enrolment(), f"<!--{noise}-->", sender=other.id, recipient=one.id)
    other.drop("large.xml", large)
    other.run("sync")
    (sheets := one.path / "enrolments").mkdir()
    (sheets / "march.csv").write_text(
        "Account Number;Consumer Name;Postal Code;Effective Date;Billing Method\n0012;Émile;K1A 0A1;1-Feb-2026;Split\n",
        "cp1252",
    )
    with (one.path / "spoke.toml").open("a") as file:
        file.write(f'[[convert]]\nfolder = "enrolments"\ntype = "EnrollRequest"\nrecipient = "{other.id}"\n')
    wait_for("its arrival", lambda: one.run("list").count("PIPEDocument"))
    one.bare("spoke", "rotate-key", *one.config)
    wait_for("its new seal", lambda: one.run("list").count("PIPEDocument"))
    one.bare("spoke", "sync", *one.config)
    assert one.documents() == [large]

    wait_for("the sheet", lambda: other.run("sync") and other.documents())
    assert ">0012<" in (arrived := other.documents()[0].decode()) and "Émile" in arrived
    wait_for("its fate", lambda: one.status("march.csv")[0]["fate"] == "accepted")
    assert "accepted" in one.bare("spoke", "status", *one.config)
    assert {each["standing"] for each in json.loads(one.bare("spoke", "doctor", "--json", *one.config))} == {"ok"}


def test_an_invitation_works_once_and_its_use_is_told(spokes, tmp_path):
    spoke = spokes("ER")
    assert "has joined" in spoke.join()
    assert "has been used" in ebthub("spoke", "join", spoke.invitation, "--folder", tmp_path / "thief", code=1).stderr
    fingerprint = portable_keys.read_secret((spoke.path / "secret.asc").read_bytes()).public.fingerprint
    mails = [each for each in json.loads(spoke.operator("alerts", "mail", "--json")) if fingerprint in each["body"]]
    assert [each["to"] for each in mails] == ["operator@localhost"]
    assert "invitation.used" in spoke.operator("archive", "audit")
    secret = spoke.invitation.read_text().split('secret = "')[1].split('"')[0]
    assert not any(secret.encode() in each.read_bytes() for each in spoke.local.home.glob("ebthub.db*"))
    with (
        Mailbox(spoke.local.url(), spoke.id, spoke.id, secret, ca=spoke.local.certificate) as mailbox,
        pytest.raises(HubError, match="403"),
    ):
        mailbox.ask_own("Status")


def test_one_that_is_withdrawn_or_has_expired_is_refused(spokes, monkeypatch):
    withdrawn, late = (spokes(name, joined=False) for name in ("ER", "ED"))
    withdrawn.operator("subscriber", "withdraw", withdrawn.id)
    assert "withdrawn" in withdrawn.join(code=1)
    hub, key = late.local.hub, keys.armoured([portable_keys.generate("Late").public]).encode()
    monkeypatch.setattr(hub, "now", lambda: time.time() + 15 * 86400)
    with hub.read() as tx, pytest.raises(HubError, match="expired"):
        invitations.redeem(hub, invitations.find(tx, late.id), key, "p" * 20)


def test_a_join_whose_answer_is_lost_can_be_run_again(spokes, monkeypatch):
    spoke, ask = spokes("ER", joined=False), Mailbox.ask_own

    def lose(*arguments, **given):
        ask(*arguments, **given)
        raise Unreachable("the connection broke off")

    with monkeypatch.context() as patch:
        patch.setattr(Mailbox, "ask_own", lose)
        spoke.join(code=1)
    spoke.join()
    spoke.run("doctor")


@pytest.mark.parametrize(
    ("check", "spoil"),
    [
        (
            "URL",
            lambda path, _: (file := path / "spoke.toml").write_text(
                file.read_text().replace("127.0.0.1", "127.0.0.9")
            ),
        ),
        ("certificate", lambda path, other: shutil.copy(other / "hub.pem", path)),
        ("login", lambda path, _: (path / "password.txt").write_text("wrong")),
        ("your key", lambda path, other: shutil.copy(other / "secret.asc", path)),
        ("the hub's key", lambda path, other: shutil.copy(other / "hub.asc", path)),
        ("folders", lambda path, _: (path / "inbox").rmdir()),
    ],
)
def test_doctor_names_the_one_thing_that_is_wrong(spokes, check, spoil):
    spoke = spokes("ER")
    spoil(spoke.path, spokes("ED", "far").path)
    failing = [each for each in json.loads(spoke.run("doctor", "--json", code=1)) if each["standing"] == "failing"]
    assert [(each["check"], bool(each["remedy"])) for each in failing] == [(check, True)]


def test_spokes_and_peers_follow_the_hubs_new_key_and_the_rest_get_a_mail(
    spokes, hubs, module_box, key_maker, tmp_path
):
    early, late, far = spokes("ER"), spokes("ES"), spokes("ED", "far")
    module_box.subscriber(hubs.near, "BY-CURL")
    (tmp_path / "new.gpg").write_bytes(module_box.make_key("new").material)
    early.operator("key", "rotate", "--secret-key", tmp_path / "new.gpg")
    early.run("sync")

    def holders():
        return {each["id"] for each in json.loads(early.operator("key", "holders", "--json")) if each["has_key"]}

    wait_for("the peer", lambda: holders() == {early.id, "HUB-B"})
    assert late.id in early.operator("key", "activate")
    mailed = [
        each["to"] for each in json.loads(early.operator("alerts", "mail", "--json")) if "BEGIN PGP" in each["body"]
    ]
    assert (mailed.count("by-curl@localhost"), mailed.count(f"{early.id}@localhost")) == (2, 0)
    late.drop("a.xml", content := document(sender=late.id, recipient=far.id))
    assert ".fa.xml" in late.run("sync")
    wait_for("its arrival", lambda: far.run("sync") and far.documents() == [content])
