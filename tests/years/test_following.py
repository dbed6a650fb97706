"""Spokes and peers follow a hub's keys and certificate, with real daemons. The spokes have no GnuPG."""

import json
import time

import pytest

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY
from ebthub.client import Mailbox, Spoke, settings
from ebthub.core.custody import messages, payloads
from ebthub.pgp import keys, portable_keys
from ebthub.pgp.signatures import Kind
from ebthub.pgp.trust import renewals
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from ebthub.web import tls
from tests.support.commands import ebthub
from tests.support.documents import document
from tests.support.keys import CERTIFIES, ENCRYPTS, SIGNS, Written
from tests.support.peer import tls_server
from tests.years.traffic import both_ways, carry, keys_of, post, readers


def rotate(spoke, key, *, activate=True):
    (file := spoke.path.with_suffix(".key")).write_bytes(key.secret_bytes)
    said = spoke.operator("key", "rotate", "--secret-key", file)
    return said + (spoke.operator("key", "activate") if activate else "")


def fresh(ends=None):
    return Written.usual(time.time() - 100, ends)


def last_from(local, party_id):
    with local.hub.read() as tx:
        number = max(row.id for row in tx.rows(tables.messages.select().filter_by(party_id=party_id)))
        return b"".join(payloads.read(tx, messages.get(tx, number).payload))


def opened(spoke):
    given = settings.read(spoke.path / "spoke.toml")
    mailbox = Mailbox(given["url"], spoke.id, spoke.id, given["password_file"].read_text().strip(), ca=given["ca"])
    return Spoke(mailbox, given["secret_key"], given["hub_key"])


def test_nothing_new_is_encrypted_to_a_retired_key(market):
    old, new = fresh(), fresh()
    rotate(market.one, old)
    both_ways(market)
    rotate(market.one, new)
    wait_for("the peer", lambda: keys_of(market.far, "HUB-A").get(old.fingerprint) == "retired")
    with opened(market.one) as spoke:
        spoke.send(document(sender=market.one.id, recipient=market.other.id))
    sent = last_from(market.near, market.one.id)
    carry(market.other, market.one)
    for sealed in (sent, last_from(market.near, "HUB-B")):
        assert readers(sealed) & {old.subkey(0).key_id, new.subkey(0).key_id} == {new.subkey(0).key_id}


def test_a_spoke_that_missed_rotations_gets_the_mail_of_keys_that_have_since_expired(market, monkeypatch):
    one, waiting = market.one, []
    for ends in (time.time() + DAY, time.time() + 2 * DAY, None):
        rotate(one, fresh(ends))
        waiting.append(post(market.other, one))
        wait_for("its arrival", lambda: one.run("list").count("PIPEDocument") == len(waiting))
    with monkeypatch.context() as patch:
        real = time.time
        patch.setattr(time, "time", lambda: real() + 3 * DAY)
        patch.setenv("PATH", "")
        one.run("sync")
        carry(one, one)
    assert set(waiting) < set(one.documents())


def test_an_extension_is_followed_even_after_the_key_has_expired_for_the_spoke(market, monkeypatch):
    rotate(market.one, key := fresh(time.time() + DAY))
    both_ways(market)
    assert "is updated" in rotate(market.one, key.extend(time.time() - 50, time.time() + 9 * DAY), activate=False)
    with pytest.raises(AssertionError, match="nothing newer"):
        rotate(market.one, key, activate=False)

    def expiry_at_the_peer():
        rows = json.loads(market.other.operator("key", "list", "--json"))
        return next(row["expires"] for row in rows if row["fingerprint"] == key.fingerprint)

    wait_for("the peer", lambda: expiry_at_the_peer()[:10] > time.strftime("%F", time.gmtime(time.time() + 7 * DAY)))
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + 3 * DAY)
    carry(market.one, market.one)


@pytest.mark.parametrize("shape", ["p256", "p384", "revoked user id"])
def test_a_spoke_with_no_gnupg_follows(market, monkeypatch, shape):
    now, is_nist = time.time() - 100, shape.startswith("p")
    key = Written(now, shape if is_nist else "ed25519")
    key.certify(key.add_user_id("Hub"), now, SIGNS | CERTIFIES)
    key.bind(key.add_subkey(f"{shape}dh" if is_nist else "cv25519", now), now, ENCRYPTS)
    key.certify(former := key.add_user_id("Its former name"), now, SIGNS | CERTIFIES)
    key.certify(former, now + 1, kind=Kind.USER_ID_REVOCATION)
    assert "Warning" not in rotate(market.one, key)
    monkeypatch.setenv("PATH", "")
    both_ways(market)


def test_a_key_that_needs_gnupg_is_warned_of_and_doctor_fails_where_traffic_would(market, gpg, monkeypatch, tmp_path):
    one = market.one
    (tmp_path / "key.asc").write_bytes(gpg.secret(gpg.make_key("ed25519", "brainpoolP256r1")))
    assert "without GnuPG cannot" in one.operator("key", "rotate", "--secret-key", tmp_path / "key.asc")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        carry(one, one)
        one.run("doctor")
    one.operator("key", "activate")
    carry(one, one)
    monkeypatch.setenv("PATH", "")
    assert "failing  a trial" in one.run("doctor", code=1)


def test_a_statement_counts_once_and_brings_back_no_removed_key(market, monkeypatch):
    one, posted, ask = market.one, [], Mailbox.ask_own

    def recording(mailbox, request_type, **given):
        posted.extend([given] * (request_type == "NewKey"))
        return ask(mailbox, request_type, **given)

    monkeypatch.setattr(Mailbox, "ask_own", recording)
    second = portable_keys.generate("Second").public
    with opened(one) as spoke:
        spoke.tell_keys(keys=keys.armoured([second]))
        one.operator("key", "remove", one.id, second.fingerprint)
        with pytest.raises(HubError, match="old statement"):
            ask(spoke.mailbox, "NewKey", **posted[0])
        with pytest.raises(HubError, match="only the hub's operator"):
            spoke.tell_keys(keys=keys.armoured([second]))
    assert second.fingerprint not in keys_of(market.near, one.id)


def test_a_spoke_that_was_off_follows_new_keys_and_a_new_certificate_at_once(market):
    one = market.one
    for _ in range(2):
        rotate(one, fresh())
        one.operator("certificate", "renew")
    assert "empty" in one.run("list")
    both_ways(market)


def test_an_impostor_gets_no_password_and_is_not_followed(market, tmp_path):
    one, heard, files = market.one, [], (tmp_path / "c.pem", tmp_path / "k.pem")
    tls.write_self_signed(*files, "Impostor")
    pinned = (one.path / "hub.pem").read_text()
    with opened(one) as spoke:
        asked = {"trusted": [], "number": 0, "nonce": "old", "pinned": renewals.digests(pinned)}
        replayed = json.dumps(spoke.mailbox.ask_untrusted("Certificate", **asked)).encode()
    assert b'"certificate": "' in replayed
    with tls_server(files, lambda _request, body: heard.append(body) or replayed) as url:
        assert "not trusted" in one.run("sync", "--url", f"{url}/mailbox", code=1)
    assert len(heard) == 1 and (one.path / "password.txt").read_bytes().strip() not in heard[0]
    assert (one.path / "hub.pem").read_text() == pinned


def test_a_list_of_authorities_is_not_replaced(market):
    one = market.one
    (one.path / "hub.pem").write_text(both := market.near.certificate.read_text() + market.far.certificate.read_text())
    ebthub("certificate", "renew", "--home", market.near.home)
    assert "not trusted" in one.run("sync", code=1)
    assert (one.path / "hub.pem").read_text() == both
