"""A twistd process, with curl and gpg as the partner."""

import base64
import itertools
import re
import time

import pytest

from ebthub.archive import trace
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import push_queue
from ebthub.core.work import jobs
from ebthub.markets.naesb.details import Post
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import codes, elements, reports
from ebthub.sandbox.process import wait_for
from ebthub.web import form_writing
from tests.markets.naesb.files import DICTIONARY, OURS, THEIRS, interchange, their_997
from tests.markets.naesb.partner import Partner, report, said
from tests.support import wire
from tests.support.commands import ebthub
from tests.support.documents import RETAILER
from tests.support.rig import Rig

controls = itertools.count(1)
SIGNED = "signed-receipt-protocol=required, pgp-signature; signed-receipt-micalg=required, md5"


@pytest.fixture(scope="module")
def running(module_box, gpg):
    partner = Partner(Rig(module_box, gpg))
    partner.rig.hub.now = time.time
    partner.rig.local.start()
    yield partner
    assert "#error" not in partner.rig.local.log.read_text()


@pytest.fixture
def partner(running):
    yield running
    settle(running)
    running.posts.clear()
    running.rig.collect_sealed(RETAILER, "naesb")


def settle(partner):
    wait_for(
        "quiet",
        lambda: partner.rig.read(
            lambda tx: not (jobs.waiting(tx) or push_queue.lanes_due(tx, "naesb") or jobs.waiting(tx))
        ),
    )


def fresh():
    return interchange(control=next(controls))


def arrived(partner):
    settle(partner)
    return partner.rig.collect(RETAILER, "naesb")


def test_a_package_gets_its_receipt_its_delivery_and_its_997(partner):
    receipt = partner.post(partner.sealed(content := fresh()))
    assert re.search(
        rb"time-c=\d{14}\*\r\nrequest-status=ok\*\r\nserver-id=HUB-A\*\r\ntrans-id=\d+\*\r\ntime-c-qualifier=-05\*",
        receipt,
    )
    settle(partner)
    assert partner.rig.collect(RETAILER) == []
    assert arrived(partner) == [content]
    (post,) = partner.posts
    order = [
        "from",
        "to",
        "version",
        "receipt-disposition-to",
        "receipt-report-type",
        "input-format",
        "input-data",
        "refnum",
    ]
    assert (list(post)[:8], post["from"], post["to"], post["login"]) == (order, OURS, THEIRS, "Basic dXM6c2VzYW1l")
    assert b"~AK9*A*2*2*2~" in partner.opened(post)
    assert "997 sent to 111111111" in ebthub("trace", said(receipt)["trans-id"], *partner.home).stdout

    partner.post(partner.sealed(content))
    partner.post(partner.sealed(fresh()))
    assert len(arrived(partner)) == 1
    numbers = sorted(partner.opened(post)[90:99] for post in partner.posts)
    assert numbers[0] == numbers[1] < numbers[2]


def test_time_c_is_that_of_the_last_byte_and_the_package_is_stored_by_then(partner):
    required, _ = elements.to_send(Post(sender=THEIRS, format="X12"), OURS, Terms(), "", "")
    body = wire.form({**required, elements.FILE: partner.sealed(fresh())})
    login = "Authorization: {Authorization}\r\n".format(**form_writing.basic_login("them", "sesame"))
    with wire.connect(partner.rig.local) as connection:
        connection.sendall(wire.head(len(body), "POST /naesb/inbound HTTP/1.1", further=login) + body[:-10])
        # The daemon has its own clock, and time-c is to the second.
        last_byte = int(time.time()) + 2
        wait_for("a later second", lambda: time.time() >= last_byte)
        connection.sendall(body[-10:])
        receipt = said(wire.Reply(connection).body)
    assert last_byte <= reports.moment_of(receipt).timestamp() <= time.time()
    stored = [each.message for each in partner.rig.read(trace.journeys, receipt["trans-id"])]
    assert reports.time_c(stored[-1].received_at) == receipt["time-c"]


@pytest.mark.parametrize("armour", [("--armor",), ()])
def test_pgp_mime_and_the_inner_content_type_line(partner, armour):
    sealed = partner.sealed(b"Content-type: application/EDI-X12\r\n\r\n" + (content := fresh()), *armour)
    wrapped = b"--8760\r\nContent-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n\r\n"
    wrapped += b"--8760\r\nContent-Type: application/octet-stream\r\n\r\n"
    receipt = partner.post(wrapped + sealed + b"\r\n--8760--", "multipart/encrypted; boundary=8760")
    assert arrived(partner) == [content]
    doc_id = re.search(r"as (\S+)", ebthub("trace", said(receipt)["trans-id"], *partner.home).stdout)[1]
    assert "SAMPLE CONSUMER" in ebthub("archive", "show", doc_id, *partner.home).stdout


def test_a_login_is_needed_for_the_form_and_for_a_post(partner):
    for login in ((), ("--user", "them:wrong"), ("--user", "nobody:sesame")):
        for request in ((), ("--form", "from=1")):
            assert b'www-authenticate: basic realm="naesb"' in partner.curl("-i", *login, *request).lower()
    assert b'name="input-data"' in partner.curl("--user", "them:sesame")
    assert said(partner.curl("--user", "them:sesame", "--data", ""))["request-status"].startswith("EEDM109")


def test_a_login_in_either_encoding(partner, tmp_path):
    (tmp_path / "password").write_text("clé", encoding="utf-8")
    partner.agree("--password-file", tmp_path / "password")
    logins = [base64.b64encode("them:clé".encode(each)).decode() for each in ("utf-8", "latin-1")]
    pages = [partner.curl("--header", f"Authorization: basic {each}") for each in logins]
    partner.agree("--password-file", partner.folder / "password")
    assert all(b'name="input-data"' in page for page in pages)


def test_a_refused_request_stores_nothing(partner):
    for changes, code in (({"from_": "333333333"}, "EEDM105"), ({"to": THEIRS}, "EEDM106")):
        assert said(partner.post(partner.sealed(fresh()), **changes))["request-status"].startswith(code)
    assert said(partner.post(None))["request-status"].startswith("EEDM103")
    assert (arrived(partner), partner.posts) == ([], [])


GOOD = {
    "from": THEIRS,
    "to": OURS,
    "version": "1.6",
    "receipt-disposition-to": THEIRS,
    "receipt-report-type": elements.RECEIPT,
    "input-format": "X12",
}
CASES = [
    *((f"EEDM{code}", {name: ""}, {}) for name, code in zip(GOOD, (100, 101, 111, 114, 116, 102), strict=True)),
    *((f"EEDM{code}", {name: "9"}, {}) for name, code in zip(GOOD, (105, 106, 110, 115, 117, 107), strict=True)),
    ("EEDM110", {}, {"version": "2.2"}),
    ("EEDM104", {}, {"transaction_set": "required"}),
    ("EEDM108", {"transaction-set": "OTHER"}, {"transaction_sets": ["G873NMST"]}),
    ("EEDM112", {elements.SECURITY: SIGNED}, {"signed_receipts": "off", "strict": True}),
    ("EEDM113", {elements.SECURITY: "please"}, {}),
    ("EEDM118", {}, {"signed_receipts": "required", "strict": True}),
    ("EEDM119", {}, {"refnum": "required"}),
    ("EEDM120", {"version": "4.0", "refnum": "1"}, {"version": "4.0"}),
    ("WEDM100", {"transaction-set": "ANY"}, {"transaction_set": "off"}),
    ("WEDM102", {elements.SECURITY: SIGNED}, {"signed_receipts": "off"}),
    ("WEDM103", {}, {"signed_receipts": "required"}),
    ("WEDM104", {"refnum": "1"}, {"refnum": "off"}),
    ("WEDM105", {"refnum": "2", "refnum-orig": "1"}, {}),
    ("ok", {"version": "3.0", "refnum": "2", "refnum-orig": "2"}, {"version": "3.0"}),
    *(("ok", {"version": each}, {"version": "3.0"}) for each in ("3", "3.00", "03.0", "V3.0")),
    ("EEDM110", {"version": "30"}, {}),
    ("ok", {"receipt-report-type": "GISB-Acknowledgment-Receipt"}, {}),
    ("ok", {"transaction-set": "g873nmst"}, {"transaction_sets": ["G873NMST"]}),
    ("ok", {elements.SECURITY: SIGNED + ", SHA-1, rsa-md5, ripemd160;"}, {}),
    ("ok", {elements.SECURITY: ";".join(reversed(SIGNED.replace("pgp-", "pkcs7-signature,pgp-").split(";")))}, {}),
    ("EEDM113", {elements.SECURITY: SIGNED.replace("pgp", "pkcs7")}, {}),
    ("ok", {elements.SECURITY: SIGNED, "refnum": "9" * 40, "transaction-set": "ANY"}, {}),
]


@pytest.mark.parametrize(("code", "changes", "terms"), CASES, ids=lambda value: value if isinstance(value, str) else "")
def test_each_code_in_its_proper_case(code, changes, terms):
    fields = GOOD | changes
    try:
        status = elements.judge(fields, True, THEIRS, fields["to"] == OURS, Terms(**terms))
    except codes.Fault as fault:
        status = fault.status
    assert codes.code_of(status) == code


@pytest.mark.parametrize("option", ["--sign-headers", "--no-sign-headers"])
def test_a_signed_receipt_verifies_with_gpg(partner, tmp_path, option):
    partner.agree(option)
    receipt = partner.post(partner.sealed(fresh()), receipt_security_selection=SIGNED)
    part, signature = (b"\r\n" + receipt).split(b"\r\n" + receipt.split(b"\r\n")[0] + b"\r\n")[1:]
    (tmp_path / "signature").write_bytes(signature)
    partner.gpg.run(
        "--verify",
        tmp_path / "signature",
        "-",
        data=part if option == "--sign-headers" else part.split(b"\r\n\r\n", 1)[1],
    )


def test_a_repeated_refnum_is_refused_unless_the_first_try_failed(partner):
    def status(data, **fields):
        told = said(partner.post(data, **fields))
        settle(partner)
        return told["request-status"][:7], told["trans-id"]

    assert status(partner.sealed(fresh())[:-50], refnum="0" * 39 + "1")[0] == "ok"
    assert [status(partner.sealed(fresh()), refnum="0" * 39 + "1")[0] for _ in range(2)] == ["ok", "EEDM121"]
    partner.agree("--version", "4.0")
    first, resend = (
        status(partner.sealed(fresh()), version="4.0", refnum=number, refnum_orig="70") for number in ("70", "71")
    )
    partner.agree("--version", "1.6")
    assert (first, len(arrived(partner))) == (resend, 2)


def test_each_later_failure_gets_its_own_notification(partner):
    gpg, rig, good = partner.gpg, partner.rig, partner.sealed(fresh(), "-z0")
    armoured = partner.sealed(fresh(), "--armor")
    (partner.folder / "dictionary.toml").write_text(DICTIONARY)
    ebthub("naesb", "dictionary", partner.folder / "dictionary.toml", *partner.home)
    partner.agree("--signed-notifications", "--usage", "test")
    cases = [
        ("EEDM601", gpg.seal(fresh(), partner.key, partner.key.public), {}),
        ("EEDM602", fresh(), {}),
        ("EEDM602", gpg.seal(fresh(), partner.key, None), {}),
        ("EEDM603", good[:-30], {}),
        ("EEDM603", armoured[:-100], {}),
        ("EEDM604", gpg.seal(fresh(), None, rig.key), {}),
        ("EEDM604", gpg.seal(fresh(), rig.members[RETAILER].key, rig.key), {}),
        ("EEDM699", good[:-5] + bytes(5), {}),
        ("EEDM701", partner.sealed(interchange(sender="333333333")), {}),
        ("EEDM702", partner.sealed(b"Dear hub"), {}),
        ("EEDM702", partner.sealed(b"AcctNo,Start\r\n12,20260101\r\n"), {"input_format": "FF"}),
        ("EEDM703", partner.sealed(fresh().replace(b"*T*>", b"*P*>")), {}),
    ]
    expected = {said(partner.post(data, **fields))["trans-id"]: code for code, data, fields in cases}
    assert arrived(partner) == []
    told = [said(post["raw"]) for post in partner.posts]
    assert {each["resp-trans-id"]: each["request-status"][:7] for each in told} == expected
    assert all(post["input-format"] == "error" and b"BEGIN PGP SIGNATURE" in post["raw"] for post in partner.posts)
    assert "row 2, column 1 (AcctNo)" in "".join(each["comments"] for each in told)
    partner.agree("--no-signed-notifications")
    assert b"SAMPLE CONSUMER" not in b"".join(path.read_bytes() for path in rig.local.home.glob("*.db*"))


def test_flat_files_and_xml_pass_and_only_accepted_sets_go_on(partner):
    flat, xml = b"AcctNo,Start\r\n0012,20260101\r\n", b"<anything/>"
    partner.post(partner.sealed(flat), input_format="FF")
    partner.post(partner.sealed(xml), input_format="XML")
    partner.post(partner.sealed(fresh().replace(b"SE*4*0001", b"SE*9*0001")))
    *passed, partial = arrived(partner)
    assert (passed, partial.count(b"ST*814"), b"AK9*P*2*2*1" in partner.opened(*partner.posts)) == (
        [flat, xml],
        1,
        True,
    )


def test_an_upload_its_outcome_its_997_and_a_notification_with_the_same_client(partner, tmp_path):
    rig = partner.rig
    spoke = rig.box.spoke(rig.members[RETAILER], "/naesb/mailbox")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "one.x12").write_bytes(content := interchange(OURS, THEIRS, 900))
    spoke.sync(tmp_path / "out", tmp_path / "in")
    spoke.send(b"<other/>", {"to": THEIRS})
    settle(partner)
    partner.post(partner.sealed(their_997(900)))
    settle(partner)
    assert sorted(map(partner.opened, partner.posts)) == [b"<other/>", content]
    assert f"{THEIRS} answered Accept" in ebthub("trace", "000000900", *partner.home).stdout
    spoke.sync(tmp_path / "out", tmp_path / "in")
    received = [path.read_bytes() for path in (tmp_path / "in").glob("*.txt")]
    assert their_997(900) in received

    about = next(said(each) for each in received if b"reference=000000900*" in each)
    assert about["outcome"] == "delivered"
    notification = report("EEDM604:Encrypted file not signed", **{"resp-trans-id": about["trans-id"]})
    assert said(partner.post(notification, input_format="error", version=None))["request-status"] == "ok"
    (outcome,) = map(said, arrived(partner))
    assert (outcome["outcome"], outcome["doc_id"]) == ("refused", about["doc_id"])
    assert (Kind.REFUSED, THEIRS) in rig.alerts()
    ebthub("archive", "export", "000000900", "-o", tmp_path / "bundle", *partner.home)
    ebthub("archive", "verify", *partner.home)


def test_the_worksheet(partner):
    sheet = ebthub("naesb", "worksheet", THEIRS, *partner.home).stdout
    assert (
        all(text in sheet for text in (OURS, THEIRS, "/naesb/inbound", partner.key.public.fingerprint))
        and "sesame" not in sheet
    )
