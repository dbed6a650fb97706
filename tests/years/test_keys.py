"""Keys that age and are revoked, on a hub whose clock the test holds."""

import pytest

from ebthub.basics.stamps import DAY
from ebthub.core.parties import hub_keys, party_keys, registration, rollovers
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.pgp.faults import NotVerified
from ebthub.pgp.keyring import lazy_keyring
from ebthub.pgp.signatures import field
from ebthub.pgp.trust import succession
from tests.support.documents import DISTRIBUTOR, document
from tests.support.keys import CERTIFIES, ENCRYPTS, SIGNS, Written


def enrol(rig, party, key):
    given = Particulars(party, party, "password", "it@localhost")
    registration.add(rig.hub, "tester", Role.SUBSCRIBER, party, given, [key.public_bytes])


def add(rig, party, data, code=0):
    (file := rig.box.folder / "key.gpg").write_bytes(data)
    return rig.command("key", "add", party, file, code=code)


def sent_by(rig, party, secret):
    return rig.settled(rig.accept(rig.gpg.seal(document(sender=party), secret, rig.key), party))


def with_signing_subkey(now):
    key = Written(now)
    key.certify(key.add_user_id("Key"), now, CERTIFIES)
    key.bind(key.add_subkey("cv25519", now), now, ENCRYPTS)
    key.bind(key.add_subkey("ed25519", now), now, SIGNS)
    return key


def test_a_revoked_subkey_signs_for_no_party_that_has_its_key(rig):
    key = with_signing_subkey(now := rig.time - 100)
    before, stolen = key.public_bytes, key.secret
    for party in ("ONE", "TWO"):
        enrol(rig, party, key)
    key.revoke_subkey(1, now + 1)
    key.bind(key.add_subkey("ed25519", now + 1), now + 1, SIGNS)
    add(rig, "ONE", key.public_bytes)
    add(rig, "TWO", before)
    add(rig, DISTRIBUTOR, before)
    assert all("revoked key" in sent_by(rig, party, stolen).cause for party in ("ONE", "TWO", DISTRIBUTOR))
    assert sent_by(rig, "TWO", key.secret).verdict == "Accept"


def test_a_designated_revokers_word_is_applied_once_it_can_be_verified(rig):
    key, revoker = Written.usual(now := rig.time - 100), Written.usual(now)
    key.state(now, more=field(12, b"\x80\x16" + revoker.primary.fingerprint))
    enrol(rig, "OWN", key)
    secret = key.secret
    key.revoke(now + 1, revoker.primary)
    assert "put the revoker's public key into the same file" in add(rig, "OWN", key.public_bytes, code=1)
    assert "is revoked" in add(rig, "OWN", key.public_bytes + revoker.public_bytes)
    assert [each.fingerprint for each in rig.read(party_keys.of, "OWN")] == [key.fingerprint]
    assert "revoked key" in sent_by(rig, "OWN", secret).cause


def test_doctor_fails_for_a_party_that_can_be_written_to_but_cannot_sign(rig):
    key = with_signing_subkey(now := rig.time - 100)
    key.bind(1, now + 1, SIGNS, now + DAY)
    enrol(rig, "OWN", key)
    assert "ok       key of OWN" in rig.command("doctor")
    rig.time += DAY
    assert "failing  key of OWN: its signatures would be refused" in rig.command("doctor", code=1)


def test_a_party_catches_up_through_keys_that_have_all_expired(rig):
    def rotate(ends):
        (file := rig.box.folder / "key.gpg").write_bytes((key := Written.usual(start, ends)).secret_bytes)
        rig.command("key", "rotate", "--secret-key", file)
        rig.command("key", "activate")
        return key

    start = rig.time - 100
    known, made = succession.Known([rotate(start + 400 * DAY).public]), []
    for year in range(1, 7):
        rig.time += 365 * DAY
        made.append(rotate(start + (year * 365 + 400) * DAY))
    followed = []
    with lazy_keyring(now=rig.hub.now) as keyring:
        while statement := rig.read(rollovers.next_statement, known.trusted, known.number):
            known = succession.follow(keyring, known, statement, "ER")
            followed.append(statement)
        assert known.trusted == [made[-1].fingerprint] and len(followed) == 6
        with pytest.raises(NotVerified, match="old statement"):
            succession.follow(keyring, known, followed[-2], "ER")
        keyring.hold([retired := rig.read(hub_keys.secret_of, rig.read(hub_keys.states)[0].fingerprint)])
        forged = succession.make(keyring, retired.public.fingerprint, succession.Known([retired.public], 99), [], start)
        with pytest.raises(NotVerified):
            succession.follow(keyring, known, forged, "ER")
