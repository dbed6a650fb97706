"""Without a hub, over real TLS."""

import http.client
import json
import ssl
import threading

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import pkcs12

from ebthub.markets.isone import client
from ebthub.markets.isone.trials.demo import ASSIGNMENT, BID, CONTRACT
from ebthub.markets.isone.trials.sms import Reply, StandIn
from ebthub.web import form_writing
from ebthub.web.tls import write_self_signed
from tests.support.commands import ebthub

FILES = {"ibt": CONTRACT, "lfr-assets": ASSIGNMENT, "lfr-bids": BID}
JUNE = ["--from", "2027-06-01", "--to", "2027-06-30"]
DOWNLOADS = {"ibt": ["--contract-type", "Energy"], "lfr-assets": []}


def upload(sms, app="lfr-bids", *more, content=None, code=0, options=None):
    file = sms.ca.with_name("the file.xml")
    file.write_bytes(FILES[app] if content is None else content)
    return ebthub("isone", "upload", file, "--app", app, *(options or sms.options), *more, code=code)


def download(sms, app, *more, code=0):
    return ebthub("isone", "download", "--app", app, *JUNE, *DOWNLOADS[app], *sms.options, *more, code=code)


def lapse_at(sms, wanted):
    def meddle(asked, honest):
        if wanted(asked):
            sms.sessions.clear()
            sms.meddle = None
        return honest(asked)

    sms.meddle = meddle


@pytest.mark.parametrize(
    ("app", "outcome", "label", "number"),
    [
        ("ibt", "accepted with warnings", "Contract ID", "1001"),
        ("lfr-assets", "accepted", "Asset ID", "321"),
        ("lfr-bids", "accepted", "Offer ID", "5001"),
    ],
)
def test_each_application_accepts_and_rejects(sms, app, outcome, label, number, tmp_path):
    result = json.loads(upload(sms, app, "--json", "--page", tmp_path / "page").stdout)
    assert (result["outcome"], result["records"][0][label], sms.uploads) == (outcome, number, [FILES[app]])
    assert number in (tmp_path / "page").read_text()
    assert "rejected\n  The file is not well-formed" in upload(sms, app, content=b"<a", code=3).stdout


def test_downloads_have_what_was_uploaded_for_the_period(sms, tmp_path):
    assert "found: none" in download(sms, "ibt").stderr
    for app in DOWNLOADS:
        upload(sms, app)
        upload(sms, app, content=FILES[app].replace(b"-06-", b"-07-"))
    assert download(sms, "ibt", "-o", tmp_path / "out").stderr == "Contracts found: 1001\n"
    assert (tmp_path / "out").read_text().count("<Contract ") == 1
    assert download(sms, "lfr-assets").stdout == "321,7000,TMOR,2027-06-01,10\n"


def test_a_lapsed_session_is_renewed_before_an_upload(sms):
    lapse_at(sms, lambda asked: asked.path.endswith("fileUpload"))
    upload(sms)
    places = [asked.path.rpartition("/")[2] for asked in sms.asked]
    assert places == ["biddingHome", "fileUpload", "biddingHome", "fileUpload", "submit"]


def test_a_lapse_between_search_and_download_repeats_the_search(sms):
    upload(sms, "ibt")
    lapse_at(sms, lambda asked: "fileFormat" in asked.fields)
    assert 'id="1001"' in download(sms, "ibt").stdout
    assert sum("contractTypeSelect" in asked.fields for asked in sms.asked) == 2


@pytest.mark.parametrize("app", DOWNLOADS)
def test_a_page_is_not_saved_as_a_download(sms, app, tmp_path):
    sms.meddle = lambda asked, honest: Reply(200, "<html>Sorry</html>") if asked.fields else honest(asked)
    assert "nothing was downloaded" in download(sms, app, "-o", tmp_path / "out", code=1).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("app", ["ibt", "lfr-bids"])
@pytest.mark.parametrize(
    "reply",
    [None, Reply(200, "Thanks"), Reply(500), Reply(403), Reply(307, headers={"Location": "main"})],
    ids=["dropped", "strange", "500", "403", "redirect"],
)
def test_an_upload_in_doubt_is_unknown_and_is_not_sent_again(sms, app, reply):
    sms.after_upload(reply)
    assert ": unknown" in upload(sms, app, code=4).stdout
    assert sms.uploads == [FILES[app]]


def test_silence_and_an_endless_page_are_unknown(sms):
    sms.after_upload(Reply(200, "x" * (client.LARGEST_PAGE + 1)))
    assert "over the limit" in upload(sms, code=4).stdout
    over = threading.Event()
    sms.meddle = lambda asked, honest: (over.wait(30) and None) if asked.files else honest(asked)
    assert "no answer within" in upload(sms, "lfr-bids", "--timeout", 1, code=4).stdout
    over.set()


def test_a_redirect_to_another_server_is_not_followed(sms, tmp_path):
    with StandIn(tmp_path / "other") as other:
        for place in (other.url, sms.url.replace("https", "http"), sms.url.replace("127.0.0.1", "localhost")):
            sms.meddle = lambda *_, place=place: Reply(302, headers={"Location": f"{place}/main;id=secret"})
            said = upload(sms, "ibt", code=1).stderr
            assert "only the same host and port" in said and "secret" not in said
        assert (other.asked, len(sms.asked)) == ([], 3)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (Reply(200), "no SMS_STL_SESSIONID"),
        (Reply(403), "login was refused"),
        (Reply(302, headers={"Location": "again"}), "more than 5 times"),
        (Reply(200, headers={"Set-Cookie": "SMS_STL_SESSIONID=1"}), "no CSRF token"),
    ],
)
def test_a_bad_login_submits_nothing(sms, reply, cause):
    sms.meddle = lambda *_: reply
    assert cause in upload(sms, code=1).stderr and not sms.uploads


def test_each_side_must_trust_the_other(sms, tmp_path):
    cert, key = tmp_path / "stranger.pem", tmp_path / "stranger.key"
    write_self_signed(cert, key, "Stranger")
    assert "not trusted" in upload(sms, "ibt", "--ca", cert, code=1).stderr
    assert "not trusted" in upload(sms, options=sms.options[:-2], code=1).stderr
    assert "nothing was submitted" in upload(sms, "ibt", "--cert", cert, "--key", key, code=1).stderr
    assert sms.asked == []


def test_tls_1_2_is_used_only_with_a_modern_cipher(sms):
    sms.tls.maximum_version = ssl.TLSVersion.TLSv1_2
    upload(sms)
    sms.tls.set_ciphers("ECDHE-ECDSA-AES128-SHA")
    assert "TLS failed" in upload(sms, code=1).stderr


@pytest.mark.parametrize("kind", ["pkcs12", "pem"])
def test_a_locked_key_needs_its_password(sms, kind, tmp_path):
    key = serialization.load_pem_private_key(sms.key.read_bytes(), None)
    lock, file, password = serialization.BestAvailableEncryption(b"sesame"), tmp_path / "own", tmp_path / "password"
    if kind == "pkcs12":
        own, issuer = (x509.load_pem_x509_certificate(each.read_bytes()) for each in (sms.cert, sms.ca))
        file.write_bytes(pkcs12.serialize_key_and_certificates(b"own", key, own, [issuer], lock))
    else:
        locked = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
        file.write_bytes(locked + sms.cert.read_bytes())
    options = ["--url", sms.url, "--ca", sms.ca, "--cert", file]
    assert "--password-file" in upload(sms, options=options, code=1).stderr
    options += ["--password-file", password]
    password.write_text("barley\n")
    assert "password does not open" in upload(sms, options=options, code=1).stderr
    password.write_text("sesame\n")
    assert "accepted" in upload(sms, options=options).stdout


def test_bad_input_is_named_before_any_call(sms, tmp_path, monkeypatch):
    write_self_signed(old := tmp_path / "old.pem", old_key := tmp_path / "old.key", "Old", days=0)
    with monkeypatch.context() as patch:
        patch.setattr(ec, "generate_private_key", lambda _: rsa.generate_private_key(65537, 1024))
        write_self_signed(weak := tmp_path / "weak.pem", weak_key := tmp_path / "weak.key", "Weak")
    for more, cause in [
        (["--cert", weak, "--key", weak_key], "too weak"),
        (["--url", sms.url.replace("https", "http")], "must be like https"),
        (["--url", f"{sms.url}/sms_oper_contract/main"], "server's base"),
        (["--key", old_key], "does not belong"),
        (["--key", old], "no PEM private key"),
        (["--cert", old, "--key", old_key], "valid only from"),
        (["--ca", old_key], "no PEM certificate"),
    ]:
        assert cause in upload(sms, "ibt", *more, code=1).stderr
    assert "is empty" in upload(sms, content=b"", code=1).stderr
    assert "--url" in upload(sms, options=sms.options[2:], code=2).stderr
    assert "before it starts" in download(sms, "ibt", "--to", "2027-01-01", code=1).stderr
    assert sms.asked == []


def test_the_stand_in_demands_the_certificate_the_cookie_and_the_token(sms):
    context = ssl.create_default_context(cafile=sms.ca)

    def ask(method, place, body=None, **headers):
        connection = http.client.HTTPSConnection(sms.url.removeprefix("https://"), context=context)
        try:
            connection.request(method, f"/sms_oper_lfrbidding/{place}", body, headers)
            return connection.getresponse()
        finally:
            connection.close()

    with pytest.raises(OSError):
        ask("GET", "biddingHome")
    context.load_cert_chain(sms.cert, sms.key)
    cookie = ask("GET", "biddingHome").headers["Set-Cookie"].partition(";")[0]
    assert (ask("GET", "fileUpload").status, ask("GET", "fileUpload", Cookie=cookie).status) == (302, 200)
    form = form_writing.form({"_csrf": "guess"}, "browseFile")
    posted = ask("POST", "fileUpload/submit", form.body(BID), Cookie=cookie, **{"Content-Type": form.content_type})
    assert (posted.status, sms.books.offers) == (403, [])


def test_the_page_cannot_replace_the_file_and_an_issuer_may_be_der(sms):
    assert "would overwrite" in upload(sms, "lfr-bids", "--page", sms.ca.with_name("the file.xml"), code=2).output
    (der := sms.ca.with_suffix(".cer")).write_bytes(ssl.PEM_cert_to_DER_cert(sms.ca.read_text()))
    upload(sms, "lfr-bids", "--ca", der)
    assert sms.uploads == [BID]
